import random

import pytest

from tests.formats.samples import BARE, START, json_lines, read, table

YEAR = 365 * 86_400


def feed(name, seconds):
    return [BARE | {"id": f"{name}{i}", "time": START + s} for i, s in enumerate(seconds)]


def ids(result):
    return [report["id"] for report in result.reports]


def test_files_merge_by_time_and_late_reports_stay_late():
    radar = json_lines(feed("a", [0, 10, 4, 20]))
    drone = table([report | {"types": []} for report in feed("b", [5, 10, 15])])
    assert ids(read(radar, drone)) == ["a0", "b0", "a1", "a2", "b1", "b2", "a3"]


@pytest.mark.parametrize("chunk", [900, 2**18])
@pytest.mark.parametrize("place", [0, 1, 150, 299])
@pytest.mark.parametrize("wild", [START + YEAR, 0])
def test_a_wild_time_does_not_change_how_the_rest_merges(wild, place, chunk):
    first, second = feed("a", range(500, 800)), feed("b", range(0, 900, 3))
    clean = ids(read(json_lines(first), json_lines(second)))
    first.insert(place, BARE | {"id": "wild", "time": wild})
    merged = ids(read(json_lines(first), json_lines(second), chunk=chunk))
    merged.remove("wild")
    assert merged == clean


@pytest.mark.parametrize("vehicles", [2, 50])
@pytest.mark.parametrize("duration", [60, 3000])
def test_a_file_sorted_by_vehicle_is_noticed_and_can_be_sorted(vehicles, duration):
    seconds = [*range(0, duration, duration // 20)] * vehicles
    data = json_lines(feed("a", seconds))
    assert ["--sort" in warning for warning in read(data, chunk=2000).warnings] == [True]
    result = read(data, sort=True)
    assert [report["time"] - START for report in result.reports] == sorted(seconds)
    assert result.warnings == []


def test_late_reports_wild_times_and_other_areas_are_no_disorder():
    delay = random.Random(1)
    reports = feed("a", [s / 4 - (s % 3 == 0) * delay.uniform(5, 25) for s in range(600)])
    reports[5]["time"], reports[300]["time"] = START + YEAR, 0
    reports += [report | {"area": "south"} for report in reports]
    assert read(json_lines(reports), chunk=2000).warnings == []
