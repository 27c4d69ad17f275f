"""Ends a process that is stuck. Compose and systemd restart one that exits, and no other."""

import asyncio
import faulthandler

from stream_agg._service.errors import RefusedError
from stream_agg._service.monitoring.health import Health

GRACE_S = 20.0  # for which /healthz fails first, so that a scrape sees it

_LOOK_EVERY_S = 1.0
_LAST_RESORT_S = 28.0  # after SIGTERM; Kubernetes kills a process after 30 s


async def exit_on_stall(health: Health, stopping: asyncio.Event) -> None:
    """It never returns. If the event loop itself stands still, a thread that needs no interpreter
    prints every stack and exits 1.
    """
    while not stopping.is_set():
        faulthandler.dump_traceback_later(health.stall_s + GRACE_S, exit=True)
        if stalls := health.stalls(beyond_s=GRACE_S):
            raise RefusedError(f"stalled, and exiting so as to be restarted: {'; '.join(stalls)}")
        await asyncio.sleep(_LOOK_EVERY_S)
    faulthandler.dump_traceback_later(_LAST_RESORT_S - _LOOK_EVERY_S, exit=True)
    await asyncio.Event().wait()
