"""A vehicle directly under a company: a correction that could not be obeyed is refused."""

import pytest

from stream_agg import Config, Engine
from stream_agg._model.reports import Correction
from stream_agg._web.corrections import RefusedCorrectionError, hold_against
from tests.engine.feeds import report

LEVELS = [
    {"name": "platoon", "span_m": 400, "templates": {"line": {"tank": 4}}},
    {"name": "company", "span_m": 1800, "templates": {"squadron": {"line": 2, "command": 1}}},
]
CONFIG = Config.from_dict({"vehicles": {"types": ["tank", "command"]}, "levels": LEVELS})


def test_it_cannot_be_detached_though_a_platoon_and_its_vehicles_can():
    refused = []
    engine = Engine(CONFIG, on_reject=refused.append)
    force = {east + 60 * n: "tank" for east in (0, 600) for n in range(4)} | {1200: "command"}
    picture = engine.push(
        [
            report(time, east, 0) | {"id": f"{east}@{time}", "sensor": "drone", "types": [kind]}
            for time in range(1, 60, 5)
            for east, kind in force.items()
        ]
    )[-1]
    ids = {entity.type: entity.id for entity in picture.entities}
    assert next(e.parent for e in picture.entities if e.type == "command") == ids["squadron"]
    for kind in ("tank", "line"):
        hold_against(Correction("detach", entity=ids[kind]), picture, CONFIG, True)
    with pytest.raises(RefusedCorrectionError, match="cannot be detached from a company"):
        hold_against(Correction("detach", entity=ids["command"]), picture, CONFIG, True)
    detach = {"time": report(57, 0, 0)["time"], "correction": "detach"}
    engine.push([detach | {"entity": ids[kind]} for kind in ("tank", "line", "command")])
    engine.flush()
    assert [f"{ids['command']!r} is in no platoon" in each.message for each in refused] == [True]
