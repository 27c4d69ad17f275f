"""A feed that resumes after a quiet, with times that the pictures have already passed."""

import pytest

from tests.engine.feeds import config, platoon
from tests.engine.watch import Watch


def ids_in(pictures):
    return {entity["id"] for picture in pictures for entity in picture["entities"]}


@pytest.mark.parametrize("types", [["tank"], ["truck", "howitzer"]])
def test_a_delayed_feed_goes_on_from_the_last_picture(types):
    watch = Watch(config(length_s=120))
    watch.push(*platoon([1, 6, 11], types=types))
    watch.idle(140)
    before = len(watch.pictures)
    watch.push(*platoon(range(16, 170, 5), north=3_000, name="u"))
    times = [picture["time"] for picture in watch.pictures]
    assert times == sorted(set(times))
    assert len(watch.entities("vehicle")) == 4
    assert not ids_in(watch.pictures[:before]) & ids_in(watch.pictures[before:])


@pytest.mark.parametrize("quiet_s", [400, 100_000])
def test_a_feed_that_starts_again_says_so_and_reuses_no_id(quiet_s):
    watch, seen = Watch(), set()
    for turn in range(3):
        before = len(watch.pictures)
        watch.push(*platoon(range(1, 300, 20), north=50_000 * turn))
        first, own = watch.pictures[before], ids_in(watch.pictures[before:])
        assert ({"id": "default", "change": "restarted"} in first["changes"]) == (turn > 0)
        assert own and not own & seen
        seen |= own
        watch.idle(quiet_s)
