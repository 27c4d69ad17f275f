"""A STAC item, the catalogue's record of one image, as a look."""

from typing import Any

from stream_agg._formats.records.marks import Mark


def is_item(feature: dict[Any, Any]) -> bool:
    return "stac_version" in feature


def as_look(item: dict[Any, Any], properties: dict[Any, Any]) -> dict[Any, Any] | None:
    """None for an item with no footprint. A mapping reaches the rest as `properties.NAME`."""
    if item["geometry"] is None:
        return None
    names = (properties.get("platform"), properties.get("constellation"), item.get("collection"))
    return {
        **{key: item.get(key) for key in ("id", "collection", "properties")},
        **{key: properties.get(key) for key in ("sensor", "area", "detects")},
        "time": properties.get("datetime") or properties.get("start_datetime"),
        "coverage": item["geometry"],
        Mark.SENDER: next((name[:200] for name in names if name and isinstance(name, str)), "stac"),
        Mark.SYSTEM: "EPSG:4326",
    }
