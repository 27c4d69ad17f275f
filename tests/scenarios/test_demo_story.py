import math
from itertools import takewhile

from stream_agg import load_config
from stream_agg._sim.story import demo_feed
from tests.scenarios.runs import pictures_of

START = 1_800_000_000


def test_the_radar_is_registered_and_falls_quiet_and_a_company_is_lost_and_regained():
    config = load_config()
    arrivals = takewhile(lambda arrival: arrival[0] < START + 600, demo_feed(config, 1, START))
    pictures = list(pictures_of(config, [report for _, report in arrivals]))
    radar = [s for picture in pictures for s in picture["sensors"] if s["sensor"] == "radar"]
    assert 20 < math.hypot(*radar[-1]["offset_m"]) < 60
    assert "quiet" in {each["status"] for each in radar} and radar[-1]["status"] == "ok"
    unseen = {u["id"] for picture in pictures for u in picture["unseen"] if u["level"] == "company"}
    assert unseen & {e["id"] for picture in pictures for e in picture["events"] if "regained" in e}
