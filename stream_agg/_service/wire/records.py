"""A record as it is written, and the topic that it has to fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from aiokafka.partitioner import murmur2

Headers = Sequence[tuple[str, bytes]]
Record = tuple[bytes | None, bytes | None, Headers]


# The header of a record that stands for a batch which could not be unpacked. It says why.
UNREADABLE = "stream-agg-unreadable"


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int
    record_bytes: int  # the largest batch of records that it takes
    id: str = ""  # "CLUSTER/TOPIC", or empty where the brokers give topics no id
    needs_keys: bool = False

    @property
    def batch_bytes(self) -> int:
        """Less than `record_bytes`, because a codec makes random bytes a little longer."""
        return self.record_bytes - self.record_bytes // 64 - 128

    def value_bytes(self, key_bytes: int = 0) -> int:
        """The longest value that fits beside such a key and a few short headers."""
        return max(self.batch_bytes - key_bytes - 256, 256)

    def partition_of(self, area: str) -> int:
        """Where Java's producer puts a record that has the area as its key."""
        return _hash(area) % self.partitions


def was_recreated(id_before: str, id_now: str) -> bool:
    """A topic that was copied to another cluster with its offsets is still the same one."""
    (cluster, topic), (cluster_now, topic_now) = (
        each.rpartition("/")[::2] for each in (id_before, id_now)
    )
    return cluster == cluster_now and topic != topic_now


@lru_cache(maxsize=2**15)
def _hash(area: str) -> int:
    return murmur2(area.encode()) & 0x7FFFFFFF
