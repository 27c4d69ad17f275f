"""Printing beside the engine, whose kernels leave the interpreter free.

Reading stays with the engine: it is mostly Python, and on a thread it saves no time.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Queue
from typing import Any, TypeVar

Item = TypeVar("Item")

_END: Any = object()
_WAITING = 4  # items between two threads


@contextmanager
def done_behind(work: Callable[[Item], None]) -> Iterator[Callable[[Item, bool], None]]:
    """Gives `work`, done in order: by another thread if the second argument says so.

    A later call raises what that thread raised.
    """
    waiting: Queue[Any] = Queue(_WAITING)
    failures: list[BaseException] = []

    def follow() -> None:
        while (item := waiting.get()) is not _END:
            try:
                if not failures:
                    work(item)
            except BaseException as error:
                failures.append(error)
            waiting.task_done()

    def hand_over(item: Item, behind: bool) -> None:
        if not behind:
            waiting.join()
        if failures:
            raise failures[0]
        (waiting.put if behind else work)(item)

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
