"""Reading and printing beside the engine, whose kernels leave the interpreter free."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue
from typing import Any, TypeVar

Item = TypeVar("Item")

_END: Any = object()
_WAITING = 4  # items between two threads


def read_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The same items, and then the same exception, made by another thread."""
    made: Queue[Any] = Queue(_WAITING)
    unwanted, failures = threading.Event(), list[BaseException]()

    def make() -> None:
        try:
            for item in items:
                made.put(item)
                if unwanted.is_set():
                    return
        except BaseException as error:
            failures.append(error)
        made.put(_END)

    # A daemon, as a pipe may never end.
    threading.Thread(target=make, daemon=True).start()
    try:
        while (item := made.get()) is not _END:
            yield item
        if failures:
            raise failures[0]
    finally:
        unwanted.set()
        with suppress(Empty):
            while True:
                made.get_nowait()


@contextmanager
def done_behind(work: Callable[[Item], None]) -> Iterator[Callable[[Item], None]]:
    """Gives `work` as done by another thread, in order. A later call raises what it raised."""
    waiting: Queue[Any] = Queue(_WAITING)
    failures: list[BaseException] = []

    def follow() -> None:
        while (item := waiting.get()) is not _END:
            try:
                if not failures:
                    work(item)
            except BaseException as error:
                failures.append(error)

    def hand_over(item: Item) -> None:
        if failures:
            raise failures[0]
        waiting.put(item)

    def finish() -> None:
        waiting.put(_END)
        thread.join()

    # A daemon, and not waited for after Ctrl-C, as the reader of a pipe may never read.
    (thread := threading.Thread(target=follow, daemon=True)).start()
    try:
        yield hand_over
    except Exception:
        finish()
        raise
    finish()
    if failures:
        raise failures[0]
