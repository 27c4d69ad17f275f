from stream_agg import load_config
from stream_agg._web.playback import Playback
from stream_agg._web.source import MapSource
from stream_agg._web.store import ShownArea
from tests.web.forces import picture


class Clock:
    """Stands in for the stop event too, so that waiting only moves the time."""

    def __init__(self, on_wait=lambda now: None):
        self.now, self._on_wait = 0.0, on_wait

    def is_set(self):
        return False

    def wait(self, seconds):
        self.now += seconds and max(seconds, 1e-6)
        self._on_wait(self.now)


def shown_at(pictures, source, clock):
    pace = Playback(source, clock, lambda: clock.now)
    return [round(clock.now) for each in pictures if pace.wait_for(each)]


def recording(**settings):
    return MapSource("recording", tick_s=5, **settings)


def test_pictures_come_at_the_chosen_speed_and_long_gaps_are_cut():
    pictures = [picture([], tick) for tick in (0, 1, 2, 100_000, 100_001)]
    assert shown_at(pictures, recording(speed=5), Clock()) == [0, 1, 2, 4, 5]


def test_areas_play_side_by_side_whatever_their_clocks_say():
    pictures = [
        picture([], tick + ahead, area)
        for tick in range(3)
        for area, ahead in (("a", 0), ("b", 10**6))
    ]
    assert shown_at(pictures, recording(), Clock()) == [0, 0, 5, 5, 10, 10]


def test_pause_stops_the_clock():
    source = recording()
    clock = Clock(lambda now: setattr(source, "paused", 2 <= now < 102))
    assert shown_at([picture([], 0), picture([], 1)], source, clock) == [0, 105]


def test_live_pipe_is_not_stale_between_its_ticks():
    area = ShownArea(picture([]), [], load_config())
    area.arrived -= 60
    stale = [
        MapSource("recording", 600, speed=600, can_rewind=is_file).freshness(area)["stale"]
        for is_file in (True, False)
    ]
    assert stale == [True, False]


def test_rewind_breaks_into_a_pause():
    source = recording(paused=True)
    clock = Clock(lambda now: setattr(source, "rewind", now > 1))
    assert shown_at([picture([])], source, clock) == []
