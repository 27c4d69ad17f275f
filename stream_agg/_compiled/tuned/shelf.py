"""The file that keeps a kernel's machine code."""

import fcntl
import os
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from stream_agg._compiled.cache import folder_of
from stream_agg._compiled.tuned.machine_code import MachineCode, processor


class Shelf:
    """One that is missing, damaged or cannot be written only means that the kernel is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        machine = f"{zlib.crc32(repr(processor()).encode()):08x}.{sys.implementation.cache_tag}"
        folder = folder_of(function)
        self._path = folder and folder / f"{function.__module__}.{function.__name__}.{machine}"

    def read(self) -> list[MachineCode]:
        with suppress(OSError):
            data = self._path.read_bytes() if self._path else b""
            if data[:4] == _checksum(body := memoryview(data)[4:]):
                return pickle.loads(body)
        return []

    def write(self, codes: list[MachineCode]) -> None:
        if self._path:
            body, draft = pickle.dumps(codes), self._path.with_name(f"{self._path.name}.draft")
            with suppress(OSError):
                draft.write_bytes(_checksum(body) + body)
                os.replace(draft, self._path)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Another process that needs the kernel waits for it, and does not compile it too."""
        with ExitStack() as held:
            if self._path:
                with suppress(OSError):
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    fcntl.flock(held.enter_context(open(f"{self._path}.lock", "w")), fcntl.LOCK_EX)
            yield


def _checksum(body: bytes | memoryview) -> bytes:
    return zlib.crc32(body).to_bytes(4)
