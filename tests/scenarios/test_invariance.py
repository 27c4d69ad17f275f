"""Where on Earth it happens, what things are called, and how large it all is must not matter."""

from dataclasses import replace

import pytest

from stream_agg._sim.scenario import Scenario
from tests.scenarios.runs import Run, run
from tests.support.pictures import pictures_of
from tests.support.scales import GROUND

BRIEF = {"duration_s": 240}


def structure(pictures, rename=lambda name: name):
    return [
        (
            [event | {"was": rename(event.get("was"))} for event in picture["events"]],
            [(e["id"], rename(e["type"]), e["members"]) for e in picture["entities"]],
        )
        for picture in pictures
    ]


def test_moving_across_the_date_line_changes_nothing():
    home = run("crossing", **BRIEF)
    shift = 180 - Scenario.origin[1]
    moved = [r | {"lon": (r["lon"] + shift + 180) % 360 - 180} for r in home.reports]
    assert {report["lon"] > 0 for report in moved} == {True, False}
    assert structure(pictures_of(GROUND, moved)) == structure(home.pictures)


def test_renaming_types_changes_nothing():
    def rename(name):
        # Backwards, so that the alphabetical order changes too.
        return name and name[::-1]

    def renamed(names):
        return tuple(map(rename, names))

    vehicles = GROUND.vehicles
    classes = {rename(name): renamed(members) for name, members in vehicles.classes.items()}
    levels = [
        replace(
            level,
            templates={
                rename(name): dict(zip(renamed(slots), slots.values(), strict=True))
                for name, slots in level.templates.items()
            },
        )
        for level in GROUND.levels
    ]
    vehicles = replace(vehicles, types=renamed(vehicles.types), classes=classes)
    config = replace(GROUND, vehicles=vehicles, levels=tuple(levels))
    home = run("degraded", **BRIEF)
    reports = [report | {"types": list(renamed(report["types"]))} for report in home.reports]
    assert structure(pictures_of(config, reports), rename) == structure(home.pictures)


def assert_as_good(result):
    assert result.figures["f1"] == pytest.approx(run("crossing", **BRIEF).figures["f1"], abs=0.02)


def test_a_scenario_over_the_pole_scores_the_same():
    assert_as_good(run("crossing", origin=(90, 0), **BRIEF))


@pytest.mark.parametrize(("metres", "seconds"), [(0.01, 0.1), (60, 2)], ids=["walking", "flying"])
def test_the_same_scenario_at_another_scale_scores_the_same(metres, seconds):
    vehicles = GROUND.vehicles
    config = replace(
        GROUND,
        window=replace(GROUND.window, length_s=120 * seconds, tick_s=5 * seconds),
        vehicles=replace(
            vehicles,
            max_speed_mps=vehicles.max_speed_mps * metres / seconds,
            accel_mps2=vehicles.accel_mps2 * metres / seconds**2,
        ),
        levels=tuple(replace(level, span_m=level.span_m * metres) for level in GROUND.levels),
    )
    assert_as_good(Run(config, Scenario("crossing", 1, duration_s=240 * seconds)))
