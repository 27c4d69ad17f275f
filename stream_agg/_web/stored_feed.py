"""Shows the database's newest pictures of the areas that no other source has given."""

import asyncio
import math
from functools import partial

from stream_agg._history.reader import HistoryReader
from stream_agg._model.picture import Picture
from stream_agg._service.background import in_daemon_thread
from stream_agg._web.archive import Archive
from stream_agg._web.store import PictureStore

_LOOK_S = 1.0
_MOST_TICKS = 10  # at one look; a map that is further behind skips to them


async def follow_archive(archive: Archive, store: PictureStore | None) -> None:
    """With no `store`, it only keeps track of how far the database reaches."""
    while True:
        await in_daemon_thread(partial(_look, archive, store))[1]
        await asyncio.sleep(_LOOK_S)


def _look(archive: Archive, store: PictureStore | None) -> None:
    archive.refresh()
    if not store:
        return
    for area, span in list(archive.spans.items())[-store.config.limits.areas :]:
        shown = store.area(area)
        if not shown or (shown.is_stored and shown.picture.time < span.newest):
            after, most = (shown.picture.time, _MOST_TICKS) if shown else (-math.inf, 1)
            for picture in archive.ask(partial(_newest, area, after, most)) or ():
                store.publish(picture, is_stored=True)


def _newest(area: str, after: float, most: int, reader: HistoryReader) -> list[Picture]:
    found = (reader.picture_at(area, time) for time in reader.last_times(area, after, most))
    return [picture for picture in found if picture]
