"""Which of the lines on standard output have reached their reader, for `watch --group`."""

import fcntl
import os
import select
import stat
import struct
import termios
import time
from collections import deque

from stream_agg._service.clients.bookmarks import Bookmark

# A reader that still lives this long after it took a line from the pipe has dealt with it.
_SETTLE_S = 1.0


class Delivery:
    """What waits in a pipe is lost when its reader dies, so writing a line is not enough."""

    def __init__(self, output: int) -> None:
        self._output, self._written = output, 0
        self._is_pipe = stat.S_ISFIFO(os.fstat(output).st_mode)
        self._unread: deque[tuple[int, int, Bookmark]] = deque()  # each with the bytes up to it
        self._read: deque[tuple[float, int, Bookmark]] = deque()  # each with when it counts

    def wrote(self, size: int, partition: int, bookmark: Bookmark) -> None:
        self._written += size
        self._unread.append((self._written, partition, bookmark))

    @property
    def is_read(self) -> bool:
        return not self._unread

    def take(self, settled: bool = True) -> dict[int, Bookmark]:
        """The bookmarks that have come due. Raises `BrokenPipeError` if the reader has gone."""
        now, gone = time.monotonic(), self._written - self._waiting()
        while self._unread and self._unread[0][0] <= gone:
            self._read.append((now + _SETTLE_S * self._is_pipe, *self._unread.popleft()[1:]))
        due = {}
        while self._read and (self._read[0][0] <= now or not settled):
            _, partition, due[partition] = self._read.popleft()
        return due

    def _waiting(self) -> int:
        if not self._is_pipe:
            return 0
        poll = select.poll()
        poll.register(self._output, select.POLLERR)
        if poll.poll(0):
            raise BrokenPipeError
        return int(struct.unpack("i", fcntl.ioctl(self._output, termios.FIONREAD, bytes(4)))[0])
