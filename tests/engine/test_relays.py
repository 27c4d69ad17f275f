"""Old fixes that a relay sends again under new times, and tracks that only look like that."""

import pytest

from stream_agg import Engine
from tests.engine.feeds import config, members, report, run, vehicles


def track(easts, step_s=10):
    return [report(n * step_s, east, track="a", id=f"{n}") for n, east in enumerate(easts)]


def relayed(speed, delay_s):
    fixes = track([speed * second for second in range(0, 300, 10)])
    copies = [f | {"time": f["time"] + delay_s, "id": f"copy {f['id']}"} for f in fixes[:12]]
    return fixes, sorted(fixes + copies, key=lambda fix: fix["time"])


@pytest.mark.parametrize(("speed", "delay_s"), [(15, 35), (3, 45), (15, 155)])
def test_copies_change_nothing(speed, delay_s):
    fixes, with_copies = relayed(speed, delay_s)
    assert run(with_copies) == run(fixes)


def test_copies_are_still_known_after_a_restore():
    fixes, with_copies = relayed(15, 35)
    engine = Engine(config())
    engine.push(with_copies[:4])
    engine = Engine.restore(engine.save(), config())
    pictures = engine.push(with_copies[4:]) + engine.flush()
    assert [picture.to_dict() for picture in pictures] == run(fixes)[0][-len(pictures) :]


@pytest.mark.parametrize(
    "easts",
    [[0, 100, 200, 100, 0], [0, 10, 0, 10, 0], [0, 0, 9000, 0, 0]],
    ids=["a shuttle", "a coarse grid", "a spike"],
)
def test_a_track_may_come_back_to_where_it_was(easts):
    last = run(track(easts))[0][-1]
    assert members(last) >= {"3", "4"} and len(vehicles(last)) == 1
