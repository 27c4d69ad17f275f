"""A column such as `device_id` names a vehicle, unless it is seen in two places at one time."""

from typing import Any

from stream_agg._formats.problems import shown
from stream_agg._formats.records.columns import Columns
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.names import NAMES_OF_VEHICLES, FieldSource, plain_key

_GUESSES = frozenset(NAMES_OF_VEHICLES)


def keys_of_sensors(columns: Columns) -> frozenset[str]:
    """Of such columns in a file, those that turn out to name a sensor, or a type."""
    guesses = list(filter(_is_guess, columns.sources["track"]))
    if not guesses or not columns.sources["time"]:
        return frozenset()
    moments = _moments(columns)
    return frozenset(
        source.keys[0]
        for source in guesses
        if 10 * len(_in_two_places(source.pull(columns.records), moments)) > len(moments)
    )


def read_tracks(columns: Columns) -> list[str | None]:
    sources = columns.sources["track"]
    sources[:] = [source for source in sources if source.keys[0] not in columns.dialect.not_tracks]
    tracks = columns.names("track")
    if sources and _is_guess(sources[0]) and any(tracks):
        columns.dialect.warnings.once(
            f"{shown(str(sources[0]))} is read as the name of the vehicle; "
            "mapping.fields.track names another column, or is false for none"
        )
    if sources and all(source.around and _is_guess(source) for source in sources):
        # A document is read whole, also from Kafka, so its own records can tell.
        documents = [id(record.get(Mark.AROUND)) for record in columns.records]
        sensors = {documents[row] for row in _in_two_places(documents, _moments(columns))}
        return [None if at in sensors else name for at, name in zip(documents, tracks, strict=True)]
    return tracks


def _is_guess(source: FieldSource) -> bool:
    return source.guessed and plain_key(source.keys[0]) in _GUESSES


def _moments(columns: Columns) -> list[tuple[str, str]]:
    """Each record's time and place, as they are written."""

    def written(*fields: str) -> list[str]:
        cells = [cells for field in fields for _, cells in columns.values(field)]
        return [shown([column[row] for column in cells]) for row in range(len(columns.records))]

    return list(zip(written("time"), written("lat", "lon", "position"), strict=True))


def _in_two_places(names: list[Any], moments: list[tuple[str, str]]) -> list[int]:
    first: dict[tuple[str, str], str] = {}
    return [
        row
        for row, (name, (time, place)) in enumerate(zip(names, moments, strict=True))
        if name not in (None, "") and first.setdefault((shown(name), time), place) != place
    ]
