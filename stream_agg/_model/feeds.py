"""The `[feeds]` table: sources that each have their own topic, mapping and ids."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from stream_agg._model.mapping import FeedMapping, read_mapping
from stream_agg._model.table import Table

TOPIC_NAME = re.compile(r"(?!\.\.?$)[\w.-]{1,240}", re.ASCII)
TOPIC_RULE = "up to 240 letters, digits, '.', '_' and '-'"


@dataclass(frozen=True)
class Feed:
    topic: str
    mapping: FeedMapping


def read_feeds(
    root: Table, types: Collection[str], templates: Mapping[str, Collection[str]]
) -> dict[str, Feed]:
    tables, feeds = root.table("feeds"), dict[str, Feed]()
    for name in tables.values:
        if not TOPIC_NAME.fullmatch(name):
            raise tables.error(name, f"a feed's name may have {TOPIC_RULE}")
        table = tables.table(name, ("topic", "mapping"))
        topic = table.text("topic", name)
        if not TOPIC_NAME.fullmatch(topic):
            raise table.error("topic", f"Kafka takes {TOPIC_RULE}, not {topic!r}")
        for other, feed in feeds.items():
            if feed.topic == topic:
                raise table.error("topic", f"the feed {other!r} reads {topic!r} already")
        feeds[name] = Feed(topic, replace(read_mapping(table, types, templates), feed=name))
    return feeds
