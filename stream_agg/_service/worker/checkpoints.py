"""When a partition is checkpointed. As a rule that is done beside its ticks, and delays none."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from stream_agg._service.worker.areas import Areas

_WORK_SHARE = 0.1  # of --checkpoint-every: the most work that a restore should have to do again
_SAVING_SHARE = 0.05  # of the time: the most that checkpoints may take

_encoder = ThreadPoolExecutor(1)


class SavedPartition(NamedTuple):
    data: bytes
    position: int  # in the routed partition: all before it is in the data


class Checkpoints:
    def __init__(self, areas: Areas, every_s: float) -> None:
        self._areas, self._every_s = areas, every_s
        self.owed = True  # the next transaction must hold one of its own position
        self.position = -1  # of the last that was handed out
        self.unsaved_work_s = 0.0
        self._begun_at, self._cost_s = time.monotonic(), 0.0
        self._draft: Future[SavedPartition] | None = None

    def is_due(self) -> bool:
        age_s = time.monotonic() - self._begun_at
        wanted = age_s > self._every_s or self.unsaved_work_s > _WORK_SHARE * self._every_s
        return wanted and self._draft is None and self._cost_s < _SAVING_SHARE * age_s

    def is_ready(self) -> bool:
        return self.owed or (self._draft is not None and self._draft.done())

    def begin(self, position: int) -> None:
        began = self._start_timing()
        try:
            finish = self._areas.draft()
        except Exception:
            self.owed = True  # `save` finds the area that is at fault
            return
        copying_s = time.thread_time() - began

        def encode() -> SavedPartition:
            began = time.thread_time()
            data = finish()
            self._cost_s = copying_s + time.thread_time() - began
            return SavedPartition(data, position)

        self._draft = _encoder.submit(encode)

    def take(self, position: int) -> SavedPartition | None:
        """The one for the transaction that ends at this position, if any."""
        if not self.is_ready():
            return None
        draft, self._draft = self._draft, None
        if draft and not self.owed and not draft.exception():
            saved = draft.result()
        else:
            began = self._start_timing()
            saved = SavedPartition(self._areas.save(), position)
            self._cost_s = time.thread_time() - began
        self.owed, self.position = False, saved.position
        return saved

    def _start_timing(self) -> float:
        self._begun_at, self.unsaved_work_s = time.monotonic(), 0.0
        return time.thread_time()
