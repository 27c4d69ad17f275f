"""A feed through two engines, of which one is saved and restored at every step. They must agree."""

from stream_agg import Engine
from tests.engine.feeds import START, config, report


class Watch:
    def __init__(self, settings=None):
        self.config, self.second = settings or config(), 1
        self.pictures, self.rejections = [], []
        self._steady = Engine(self.config, on_reject=self.rejections.append)
        self._restless = Engine(self.config, on_reject=lambda _: None)

    def _both(self, step):
        self._restless = Engine.restore(
            self._restless.save(), self.config, on_reject=lambda _: None
        )
        steady, restless = (
            [picture.to_dict() for picture in step(engine)]
            for engine in (self._steady, self._restless)
        )
        assert restless == steady
        self.pictures += steady

    def push(self, *records):
        self._both(lambda engine: engine.push(list(records)))

    def idle(self, seconds):
        self._both(lambda engine: engine.idle(seconds))

    def see(self, vehicles, seconds=15, east_mps=0.0, also=None):
        """Report each `name: (type, east, north, fields)` every five seconds, on its own track."""
        for _ in range(seconds // 5):
            self.second += 5
            scan = [
                report(self.second, east + east_mps * self.second, north)
                | {"id": f"{name}@{self.second}", "sensor": "drone", "track": name}
                | {"types": [kind], **fields}
                for name, (kind, east, north, fields) in vehicles.items()
            ]
            self.push(*scan, *(also(self.second) if also else ()))

    def correct(self, kind, **fields):
        self.push({"correction": kind, "time": START + self.second, "by": "ops", **fields})

    def entities(self, level=None):
        return [e for e in self.pictures[-1]["entities"] if level in (None, e["level"])]

    def entity(self, id_):
        [found] = (entity for entity in self.entities() if entity["id"] == id_)
        return found

    def vehicle(self, name):
        [found] = (v for v in self.entities("vehicle") if v["members"][-1].startswith(f"{name}@"))
        return found

    def above(self, name, levels=1):
        entity = self.vehicle(name)
        for _ in range(levels):
            entity = entity["parent"] and self.entity(entity["parent"])
        return entity

    def events(self, since=0):
        return [event for picture in self.pictures[since:] for event in picture["events"]]


def row(prefix, kinds, east=0.0, north=0.0, **fields):
    """Vehicles 60 m apart, called `prefix` and a number."""
    return {f"{prefix}{n}": (kind, east + 60 * n, north, fields) for n, kind in enumerate(kinds)}


def company(prefix, kind="tank", north=0.0, **fields):
    """Three platoons, called `prefix` and a, b or c."""
    a, b, c = (
        row(prefix + letter, [kind] * 4, 450 * n, north, **fields) for n, letter in enumerate("abc")
    )
    return a | b | c
