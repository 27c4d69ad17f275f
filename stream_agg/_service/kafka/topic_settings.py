"""The settings that each topic is given, and those under which it would lose data."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

NEEDS: dict[str, dict[str, str]] = {
    "reports": {"cleanup.policy": "delete"},
    "feed": {"cleanup.policy": "delete"},
    "picture": {"cleanup.policy": "compact"},
    "rejected": {"cleanup.policy": "delete"},
    # Workers delete what their checkpoints cover, so nothing else needs to.
    "routed": {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"},
    "state": {"cleanup.policy": "compact"},
}
SAFE_REPLICAS = 3

# The segment being written is never compacted or deleted, so it is kept small.
_OWN_SEGMENTS = {"segment.bytes": str(64 * 2**20), "segment.ms": "600000"}
_HOUR_MS = 3_600_000  # a backlog that cannot wait this long would not outlast a small outage
_PREFERRED = {
    "routed": _OWN_SEGMENTS,
    "state": _OWN_SEGMENTS,
    # Ticks wait here for a recorder or a group. Longer would slow the start of every reader.
    "picture": {"min.compaction.lag.ms": str(_HOUR_MS)},
}


class SettingFault(NamedTuple):
    """`fatal` if data is lost in ordinary running; otherwise it takes a mishap too."""

    setting: str
    wanted: str
    fatal: bool


def for_new_topic(role: str, replicas: int) -> list[dict[str, str]]:
    """What to ask for, and what to settle for: managed clusters forbid some settings."""
    wanted = NEEDS[role] | {"unclean.leader.election.enable": "false"}
    if replicas >= SAFE_REPLICAS:
        wanted["min.insync.replicas"] = "2"
    return [wanted | _PREFERRED.get(role, {}), NEEDS[role]]


def soon_compacted(config: Mapping[str, str]) -> bool:
    """Whether records that wait in the topic would not outlast a small outage."""
    lag_ms = int(config.get("min.compaction.lag.ms", 0))
    return "compact" in config.get("cleanup.policy", "") and lag_ms < _HOUR_MS


def faults(role: str, config: Mapping[str, str], replicas: int) -> Iterator[SettingFault]:
    """`config` is empty where it may not be read."""
    if not config:
        return
    policy = {word.strip() for word in config.get("cleanup.policy", "").split(",")}
    keep_ms, keep_bytes = (int(config.get(f"retention.{unit}", -1)) for unit in ("ms", "bytes"))
    wanted = NEEDS[role]["cleanup.policy"]
    if wanted == "compact":
        if "delete" in policy or "compact" not in policy:
            expires = "delete" in policy and max(keep_ms, keep_bytes) >= 0
            yield SettingFault("cleanup.policy", wanted, expires)
    elif "compact" in policy:
        # Reports share their keys, so compaction is a retention time for those not yet read.
        spared = role == "reports" and int(config.get("min.compaction.lag.ms", 0)) >= _HOUR_MS
        spared |= role == "feed"  # which is somebody else's to set
        yield SettingFault("cleanup.policy", wanted, not spared)
    if role == "routed":
        if keep_bytes >= 0:
            yield SettingFault("retention.bytes", "-1", True)
        if keep_ms >= 0:
            yield SettingFault("retention.ms", "-1", keep_ms < _HOUR_MS)
    if replicas > 1 and config.get("unclean.leader.election.enable") == "true":
        yield SettingFault("unclean.leader.election.enable", "false", False)
    if replicas >= SAFE_REPLICAS and config.get("min.insync.replicas") == "1":
        yield SettingFault("min.insync.replicas", "2", False)
