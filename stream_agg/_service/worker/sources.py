"""The records behind the reports that an area's engine holds back, and may yet refuse.

The engine knows only where a report came from. If each carried its record, a checkpoint would hold
a long list once for every report in it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from stream_agg._model.outcome import Outcome
from stream_agg._service.wire.rejected import SourceRecord

_MOST_BYTES = 4 * 2**20


@dataclass
class HeldSources:
    undecided: int = 0  # reports that have been neither accepted, dropped nor refused
    sources: list[SourceRecord] = field(default_factory=list)

    def find(
        self, origins: Sequence[Sequence[int]], fresh: Iterable[SourceRecord]
    ) -> list[SourceRecord]:
        """One that had to make room is still named, but has no key or value."""
        known = {source[:2]: source for source in (*self.sources, *fresh)}
        return [
            known.get((p, offset)) or SourceRecord(p, offset, None, None) for p, offset in origins
        ]

    def settle(self, pushed: int, outcome: Outcome, fresh: Iterable[SourceRecord]) -> None:
        self.undecided += pushed - outcome.accepted - outcome.duplicates - len(outcome.rejections)
        if self.undecided <= 0:
            self.undecided, self.sources = 0, []
        elif pushed:
            self.sources += fresh
            size = 0
            for index in reversed(range(len(self.sources))):
                if size > _MOST_BYTES:
                    del self.sources[: index + 1]
                    break
                size += len(self.sources[index].value or b"")
