"""The pictures that `export` is asked for."""

import argparse
import select
import sys
from collections.abc import Iterator
from itertools import chain

from stream_agg._cli.failure import CommandError
from stream_agg._cli.inputs import counted, say
from stream_agg._formats.readers.pictures import read_pictures
from stream_agg._model.picture import Picture
from stream_agg._model.table import suggestion

_NAMED_LINES = 10


class PictureSource:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._path, self._only_last = arguments.file, arguments.last
        self._areas, self._levels = arguments.area, arguments.level
        self._seen: dict[str, set[str]] = {"area": set(), "level": set()}
        self._bad = self._good = 0

    def pictures(self) -> Iterator[Picture]:
        """Waits for the first, so that bad input leaves an existing output file alone."""
        found = self._last() if self._only_last else chain.from_iterable(self._pieces())
        first = next(found, None)
        return chain([first] if first else [], found)

    def latest(self) -> Iterator[list[Picture]]:
        """Each area's last picture, whenever a pipe pauses, and at the end."""
        last: dict[str, Picture] = {}
        for pictures in self._pieces():
            last |= {picture.area: picture for picture in pictures}
            if pictures and self._path == "-" and not select.select([sys.stdin], [], [], 0.2)[0]:
                yield [last[area] for area in sorted(last)]
        yield [last[area] for area in sorted(last)]

    def _last(self) -> Iterator[Picture]:
        last = {picture.area: picture for pictures in self._pieces() for picture in pictures}
        return (last[area] for area in sorted(last))

    def _pieces(self) -> Iterator[list[Picture]]:
        for pictures in read_pictures(self._path, self._complain):
            self._good += len(pictures)
            yield [chosen for picture in pictures if (chosen := self._chosen(picture))]
        if not self._good:
            raise CommandError("no picture in the input; export reads what replay or watch prints")

    def _chosen(self, picture: Picture) -> Picture | None:
        if self._areas:
            self._seen["area"].add(picture.area)
            if picture.area not in self._areas:
                return None
        if not self._levels:
            return picture
        self._seen["level"].update(entity.level for entity in picture.entities)
        entities = [entity for entity in picture.entities if entity.level in self._levels]
        unseen = [unit for unit in picture.unseen if unit.level in self._levels]
        return Picture(
            picture.area, picture.time, entities, [], unseen, picture.sensors, picture.unexplained
        )

    def _complain(self, problem: str) -> None:
        self._bad += 1
        if self._bad <= _NAMED_LINES:
            say(f"skipped: {problem}")

    def finish(self) -> None:
        for flag, names in (("area", self._areas), ("level", self._levels)):
            for name in sorted(set(names or ()) - self._seen[flag]):
                hint = suggestion(name, sorted(self._seen[flag]))
                say(f"warning: no picture has the {flag} {name!r}; {hint}")
        say(f"{counted(self._good, 'picture')} read, {counted(self._bad, 'line')} skipped")
