import subprocess

import numpy as np
import pytest

from stream_agg import Config, Picture, load_config
from stream_agg._model.outcome import LevelStats, Outcome, Tick
from stream_agg._model.picture import Change, SensorStatus
from stream_agg._model.reports import Cause, Rejection
from stream_agg._service.monitoring.metrics import Metrics
from tests.support.metrics_page import samples


def tick(area, time, platoons, fit, reports=100, **picture):
    levels = [
        LevelStats("vehicle", 4 * platoons, sweeps=7, mean_conflict=0.1, mean_fit=None, bounded=0),
        LevelStats("platoon", platoons, sweeps=3, mean_conflict=0.2, mean_fit=fit, bounded=1),
    ]
    return Tick(Picture(area, time, [], [], **picture), levels, window_reports=reports, closed_by=0)


@pytest.fixture
def metrics():
    made = Metrics(load_config())
    outcome = Outcome(
        ticks=[tick("north", 5, 9, 0.1), tick("north", 10, 3, 1.0), tick("south", 20, 1, 0.6)],
        rejections=[Rejection(0, Cause.LATE, "time", "too old")] * 2,
        accepted=4,
        duplicates=1,
        lateness=[np.array([0.0, 1.0]), np.array([1.5, 1e5])],
    )
    made.record(outcome, seconds=0.3)
    return made


def test_counts_add_up_and_gauges_follow_each_areas_latest_tick(metrics):
    page = samples(metrics.page())
    assert page["reports_accepted_total"] == 4
    assert page["reports_duplicate_total"] == 1
    assert page["reports_rejected_total{late}"] == 2
    assert page["reports_rejected_total{malformed}"] == 0
    assert page["sweeps_total{vehicle}"] == 21
    assert page["work_bounded_total{platoon}"] == 3
    assert page["tick_duration_seconds_count"] == 3
    assert page["tick_duration_seconds_sum"] == pytest.approx(0.3)
    assert page["entities{platoon}"] == 4
    assert page["entities{company}"] == 0
    assert page["mean_fit_ratio{platoon}"] == pytest.approx(0.9)
    assert page["window_reports"] == 200
    assert page["oldest_clock_timestamp_seconds"] == 10
    assert page["newest_clock_timestamp_seconds"] == 20


def test_held_entities_and_changes_are_counted(metrics):
    changes = [Change("a", "halted"), Change("b", "halted"), Change("c", "gone")]
    levels = [LevelStats("vehicle", 9, 1, 0.0, None, 0, held=5)]
    metrics.record(Outcome([Tick(Picture("east", 5, [], [], changes=changes), levels, 0, 0)]), 0.1)
    page = samples(metrics.page())
    assert (page["held_entities{vehicle}"], page["held_entities{platoon}"]) == (5, 0)
    assert [page[f"changes_total{{{kind}}}"] for kind in ("halted", "moved_off", "gone")] == [
        2,
        0,
        1,
    ]


def test_lateness_buckets_include_their_upper_bound(metrics):
    page = samples(metrics.page())
    bounds = ("0.0", "0.5", "1.0", "2.5", "3600.0", "+Inf")
    assert [page[f"report_lateness_seconds_bucket{{{le}}}"] for le in bounds] == [1, 1, 2, 3, 3, 4]
    assert page["report_lateness_seconds_sum"] == 100_002.5


def test_a_forgotten_area_leaves_the_gauges(metrics):
    metrics.forget_area("north")
    assert samples(metrics.page())["entities{platoon}"] == 1
    metrics.forget_area("south")
    page = samples(metrics.page())
    assert page["areas"] == page["entities{platoon}"] == 0
    assert "newest_clock_timestamp_seconds" not in page
    assert "mean_fit_ratio{platoon}" not in page


def test_sensors_are_counted_and_the_worst_is_shown_without_its_name(metrics):
    before = set(samples(metrics.page()))
    radar = SensorStatus("radar", "ok", "", 90, (-30.0, 40.0), 0.5, 2.5, 0.1)
    drone = SensorStatus("drone", "quiet", "", 10, (1.0, 0.0), -8.0, 1.0, 0.3)
    ticks = [
        tick("north", 15, 1, 1.0, sensors=[radar, drone], unexplained=0.6),
        tick("south", 25, 1, 1.0, reports=290, sensors=[radar]),
        tick("nearly empty", 25, 0, None, reports=10, unexplained=1.0),
    ]
    metrics.record(Outcome(ticks=ticks), 1.0)
    page = samples(metrics.page())
    assert set(page) == before
    assert (page["sensors{ok}"], page["sensors{quiet}"]) == (2, 1)
    assert page["largest_sensor_offset_meters"] == 50
    assert page["largest_sensor_clock_error_seconds"] == 8
    assert page["largest_sensor_error_scale_ratio"] == 2.5
    assert page["largest_sensor_false_share_ratio"] == 0.3
    assert page["unexplained_ratio"] == pytest.approx(70 / 400)
    assert page["largest_unexplained_ratio"] == 0.6


def test_more_areas_make_no_more_series(metrics):
    before = set(samples(metrics.page()))
    metrics.record(Outcome(ticks=[tick(f"area-{i}", 30, 1, 1.0) for i in range(500)]), 1.0)
    assert set(samples(metrics.page())) == before


def test_promtool_accepts_the_page_whatever_a_level_is_called():
    config = Config.from_dict(
        {
            "vehicles": {"types": ["a"]},
            "levels": [{"name": 'x"}\n\\', "span_m": 1, "templates": {"pair": {"a": 2}}}],
        }
    )
    page = Metrics(config).page()
    assert samples(page)['entities{x"}\n\\}'] == 0
    subprocess.run(["promtool", "check", "metrics"], input=page, check=True)
