"""Each fault does what the manual says, measured against where the vehicles really were."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._model import geo
from stream_agg._sim.faults import FAULTS, SENSORS, Fault
from stream_agg._sim.feed import SimulatedFeed, simulate
from stream_agg._sim.mix import draw_mix
from stream_agg._sim.scenario import Scenario
from stream_agg._sim.sensors.partial import PARTIAL_SENSORS
from tests.support.scales import CONFIGS, GROUND

START = Scenario.start_time


class Seen:
    """One sensor's true reports. `miss` is where each lies from its vehicle: east + i north."""

    def __init__(self, *faults, sensor="radar", duration_s=200):
        faults = tuple(map(Fault.parse, faults))
        scenario = Scenario(vehicles=50, duration_s=duration_s, sensors=sensor, faults=faults)
        feed = SimulatedFeed(GROUND, scenario)
        arrivals = list(feed.arrivals())
        self.world, self.truth = feed.world, feed.truth
        self.false = [report for _, report, source in arrivals if not source]
        self.arrival, self.reports, self.sources = zip(*(a for a in arrivals if a[2]), strict=True)

    def __getitem__(self, field):
        return np.array([report[field] for report in self.reports])

    @property
    def place(self):
        return place_of(self.reports)

    @property
    def miss(self):
        row = {vehicle.id: vehicle.row for vehicle in self.world.vehicles}
        rows = np.array([row[source] for source in self.sources])
        return self.place - self.world.motion.position(rows, self["time"] - START)

    def by_source(self):
        found = defaultdict(list)
        for source, report in zip(self.sources, self.reports, strict=True):
            found[source].append(report)
        return found


def sigma(misses):
    return np.sqrt(np.mean(np.abs(misses) ** 2) / 2)


@pytest.mark.parametrize("fault", ["sweep=6", "jitter=6"])
def test_each_plot_has_its_own_time_and_is_true_at_it(fault):
    seen = Seen(fault, "scan", "error=1")
    assert len(set(seen["time"])) > 0.9 * len(seen.reports)
    assert 5 < np.ptp(seen["time"][seen["scan"] == 3]) <= 6.001
    assert sigma(seen.miss) == pytest.approx(1, abs=0.1)
    assert len(set(zip(seen["scan"], seen.sources, strict=True))) == len(seen.reports)


def test_an_offset_is_the_one_in_the_truth():
    seen = Seen("offset=80")
    note = seen.truth.faults["radar"]
    assert seen.miss.mean() == pytest.approx(note["offset-east"] + 1j * note["offset-north"], abs=2)
    assert abs(seen.miss.mean()) == pytest.approx(80, abs=2)


def test_an_ellipse_is_stated_truly():
    seen = Seen("ellipse=8")
    turned = seen.miss / np.exp(1j * np.radians(90 - seen["error_bearing_deg"]))
    sigmas = np.std(turned.real / seen["error_m"]), np.std(turned.imag / seen["error_minor_m"])
    assert sigmas == pytest.approx((1, 1), abs=0.1)
    assert np.median(seen["error_m"] / seen["error_minor_m"]) == pytest.approx(8, rel=0.15)


def test_an_error_can_be_misstated_or_left_out():
    seen = Seen("error=30", "stated-error=0.5")
    assert (sigma(seen.miss), *set(seen["error_m"])) == pytest.approx((30, 15), rel=0.05)
    assert "error_m" not in Seen("stated-error=0", "ellipse").reports[0]


def test_times_can_be_off_coarse_or_late():
    plain = Seen()
    assert set(Seen("clock=-45")["time"] - plain["time"]) == {-45}
    assert list(Seen("coarse-times=30")["time"]) == list(plain["time"] // 30 * 30)
    late = Seen("late=20")
    assert 15 < max(late.arrival - late["time"]) <= 20


def test_revisit_detection_and_false_alarms():
    seen = Seen("revisit=20", "uneven=0.2", "detection=0.5", "false-alarms=0.4", sensor="camera")
    gaps = np.diff(np.unique(seen["time"]))
    assert 16 <= gaps.min() < gaps.max() - 3 <= 21
    looks = (len(gaps) + 1) * len(seen.world.vehicles)
    assert (len(seen.reports) / looks, len(seen.false) / looks) == pytest.approx((0.5, 0.4), 0.15)


def test_stated_motion_can_be_wrong_or_missing():
    plain, wrong = Seen(), Seen("speed=3.6", "stuck-course")
    assert wrong["speed_mps"] == pytest.approx(3.6 * plain["speed_mps"], rel=0.01, abs=0.01)
    assert set(wrong["course_deg"]) == set(Seen("speed=0")["speed_mps"]) == {0}
    assert not {"speed_mps", "course_deg"} & set().union(*Seen("no-velocity").reports)


def test_types_can_be_wrong_missing_or_each_with_its_own_mass():
    seen = Seen("wrong-types=0.5", "varied-mass", sensor="camera")
    true = [seen.truth.entities[source].type for source in seen.sources]
    assert np.mean(seen["types"][:, 0] == true) == pytest.approx(0.5, abs=0.05)
    assert len(set(seen["mass"])) > 0.9 * len(true)
    assert not {"types", "mass"} & set().union(*Seen("no-types", "varied-mass").reports)


def test_spikes_lie_far_off():
    far = np.abs(Seen("spikes=0.1").miss) > 400
    assert far.mean() == pytest.approx(0.1, abs=0.03)


def test_a_frozen_position_repeats_under_new_times_and_then_catches_up():
    seen = Seen("frozen=0.05", sensor="tracker")
    pairs = [pair for own in seen.by_source().values() for pair in pairwise(own)]
    same = [all(a[key] == b[key] for key in ("lat", "lon", "speed_mps")) for a, b in pairs]
    assert np.mean(same) == pytest.approx(0.2 / 1.2, abs=0.05)
    assert np.median(np.abs(seen.miss)) < 20 < 150 < np.abs(seen.miss).max() < 500


@pytest.mark.parametrize(("chance", "numbers"), [(0, 1), (0.1, 4.7)])
def test_a_track_number_is_never_another_vehicles(chance, numbers):
    seen = Seen(f"renumber={chance}", "false-alarms", sensor="tracker")
    owners = set(zip(seen["track"], seen.sources, strict=True))
    assert len(owners) == len(set(seen["track"]) - {report["track"] for report in seen.false})
    assert len(owners) / len(set(seen.sources)) == pytest.approx(numbers, rel=0.15)


def test_a_fault_strikes_only_its_sensor():
    plain, faulty = (
        simulate(GROUND, Scenario(duration_s=60, sensors=("scans", "radar"), faults=faults)).reports
        for faults in ((), (Fault("offset", "radar-2"),))
    )
    assert {a["sensor"] for a, b in zip(plain, faulty, strict=True) if a != b} == {"radar-2"}


def test_a_sighting_counts_a_platoon_to_within_one():
    seen, counts = Seen(sensor="spot", duration_s=1200), Counter()
    for source, report in zip(seen.sources, seen.reports, strict=True):
        counts[source, report["sensor"], report["time"], report["lat"]] += report["count"]
        assert report.get("course_deg", 0) % 45 == 0
        assert "speed_mps" not in report
    sizes = Counter(fact.parent for fact in seen.truth.entities.values())
    wrong = Counter(count - sizes[source] for (source, *_), count in counts.items())
    assert set(wrong) == {-1, 0, 1}
    assert wrong[0] / len(counts) == pytest.approx(0.8, abs=0.06)


def test_a_report_of_a_whole_unit_names_its_level_and_template():
    seen = Seen("whole-units=1", "wrong-types=0", sensor="spot")
    for source, report in zip(seen.sources, seen.reports, strict=True):
        fact = seen.truth.entities[source]
        assert (report["level"], fact.type in report["types"]) == (fact.level, True)
    assert set(seen["level"]) == {"platoon", "company"}


def place_of(reports, prefix=""):
    origin = np.array([Scenario.origin]).T
    east, north = geo.east_and_north(*origin)
    degrees = np.array([(r[f"{prefix}lat"], r[f"{prefix}lon"]) for r in reports])
    points = geo.to_cartesian(*degrees.T) - geo.to_cartesian(*origin)
    return points @ east[0] + 1j * points @ north[0]


@pytest.mark.parametrize("sensor", ["radar", "mti"])
def test_a_rotation_turns_bearings_clockwise_about_the_stated_place_and_keeps_ranges(sensor):
    seen = Seen("rotation=2", sensor=sensor)
    sight = seen.place - place_of(seen.reports, "sensor_")
    ratio = sight / (sight - seen.miss)
    assert -np.degrees(np.angle(ratio)).mean() == pytest.approx(2, abs=0.02)
    assert np.abs(ratio).mean() == pytest.approx(1, abs=0.001)


def test_clutter_comes_again_and_again_at_its_places():
    places = place_of(Seen("clutter=7", "false-alarms=0", "error=1").false)
    count, labels = connected_components(np.abs(places[:, None] - places) < 8)
    assert count == 7 and np.bincount(labels).min() > 5


def test_an_echo_lies_beyond_a_true_plot():
    seen = Seen("echoes=0.2", "false-alarms=0", "rotation=0")
    assert len(seen.false) / len(seen.reports) == pytest.approx(0.2, abs=0.04)
    site, places = place_of(seen.false[:1], "sensor_"), seen.place
    for echo, place in zip(seen.false, place_of(seen.false), strict=True):
        ratios = (place - site) / (places[seen["time"] == echo["time"]] - site)
        assert (ratios[np.abs(np.angle(ratios)) < 2e-5].real > 1).any()


def test_close_vehicles_give_one_plot_between_them():
    plain, merged = (Seen(f"merged={m}", "error=1", "detection=1") for m in (0, 70))
    moved = np.abs(merged.miss) > 10
    assert moved.sum() > 100
    assert len(plain.reports) - len(merged.reports) == pytest.approx(moved.sum(), rel=0.05)
    assert np.abs(merged.miss).max() < 35 + 5


def test_sides_slip_as_often_as_asked():
    seen = Seen("wrong-sides=0.1", sensor="camera")
    true = {vehicle.id: seen.world.affiliation(vehicle.row) for vehicle in seen.world.vehicles}
    slips = seen["affiliation"] != np.array([true[source] for source in seen.sources])
    assert slips.mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("sensor", SENSORS)
def test_every_fault_changes_every_sensor_that_it_suits(sensor):
    def feed(*faults):
        scenario = Scenario(vehicles=50, duration_s=200)
        if sensor in PARTIAL_SENSORS:
            windows = 40 if sensor == "imagery" else 8
            scenario = Scenario("campaign", vehicles=30, duration_s=120 * windows, stay_s=300)
        scenario = replace(scenario, sensors=sensor, faults=tuple(map(Fault.parse, faults)))
        return list(SimulatedFeed(GROUND, scenario).arrivals())

    plain = feed()
    for name, kind in FAULTS.items():
        if sensor in kind.sensors and (name, sensor) != ("tracks", "tracker"):
            assert feed("error=3" if name == "error" else name) != plain, name


@pytest.mark.parametrize("scale", CONFIGS)
def test_mixes_vary_and_their_reports_are_sound(scale):
    config, faults, counts = CONFIGS[scale], set(), set()
    for seed in range(40):
        given = Scenario(seed=seed, vehicles=8, duration_s=config.window.length_s / 2)
        scenario = draw_mix(config, given, wide=True)
        reports = simulate(config, scenario).reports
        assert ReportDecoder(config).read(reports, range(len(reports)))[1] == []
        faults |= {fault.name for fault in scenario.faults}
        counts.add(len(scenario.sensor_names))
    assert counts == {1, 2, 3, 4}
    suited = {name for name, kind in FAULTS.items() if {"radar", "drone"} & set(kind.sensors)}
    assert len(suited - faults) <= 2
