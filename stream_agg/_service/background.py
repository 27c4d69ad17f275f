"""What runs beside a command's main task: threads, other tasks, and an HTTP server."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from aiohttp import web

Result = TypeVar("Result")

_HEAD_START_S = 0.5


def in_daemon_thread(work: Callable[[], Result]) -> tuple[threading.Thread, asyncio.Future[Result]]:
    """Not in the loop's pool, whose threads are waited for: a compiler or a pipe may take long."""
    ended: Future[Result] = Future()
    ended.set_running_or_notify_cancel()

    def run() -> None:
        try:
            ended.set_result(work())
        except BaseException as error:
            ended.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread, asyncio.wrap_future(ended)


async def first_of(*works: Coroutine[Any, Any, Any]) -> None:
    """Ends as the first one does, after cancelling the rest."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


async def first_answer(attempts: Sequence[Callable[[], Awaitable[Result]]]) -> Result:
    """Each attempt begins when the one before has failed or is slow. Raises only if all fail."""
    waiting, tasks = list(attempts), list[asyncio.Future[Result]]()
    try:
        while waiting or not all(task.done() for task in tasks):
            if waiting:
                tasks.append(asyncio.ensure_future(waiting.pop(0)()))
            await asyncio.wait(
                [task for task in tasks if not task.done()],
                timeout=_HEAD_START_S if waiting else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            for task in tasks:
                if task.done() and task.exception() is None:
                    return task.result()
        return tasks[0].result()
    finally:
        for task in tasks:
            if not task.cancel() and not task.cancelled():
                task.exception()  # or asyncio would log that nobody looked at it


@contextlib.asynccontextmanager
async def serving(app: "web.Application", host: str, port: int) -> AsyncIterator[int]:
    """Serves until the block ends. Gives the port, which the system picks if asked for 0."""
    from aiohttp import web  # `send` and `watch` need not wait for it to load

    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
