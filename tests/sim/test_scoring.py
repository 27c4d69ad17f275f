"""Two platoons of four, each vehicle reported once a second, and pictures with known faults."""

import pytest

from stream_agg._model.config import Config
from stream_agg._model.picture import format_time
from stream_agg._sim.scoring import score
from stream_agg._sim.truth import Fact, Reassignment, Truth

CONFIG = Config.from_dict(
    {
        "window": {"length_s": 4, "tick_s": 2},
        "vehicles": {"types": ["tank", "apc"], "classes": {"armour": ["tank", "apc"]}},
        "levels": [{"name": "platoon", "span_m": 400, "templates": {"four": {"tank": 4}}}],
    }
)
PLATOONS = {"P": "abcd", "Q": "efgh"}
TICKS = (4, 6, 8, 10)


def scored(change=lambda time, entities: None, ticks=TICKS, changes=(), silent=()):
    truth = Truth(changes=list(changes))
    for platoon, vehicles in PLATOONS.items():
        truth.entities[platoon] = Fact("platoon", "four", None)
        truth.entities |= {name: Fact("vehicle", "tank", platoon) for name in vehicles}
    reports = [
        {"id": f"{name}{time}", "time": time}
        for time in range(12)
        for name in "abcdefgh"
        if name not in silent or time % 4 == 0
    ]
    truth.source = {report["id"]: report["id"][0] for report in reports}
    pictures = []
    for time in ticks:
        entities = {}
        for platoon, vehicles in PLATOONS.items():
            entities[platoon] = entity(platoon, "platoon", "four", list(vehicles), fit=0.75)
            for name in vehicles:
                members = [f"{name}{time - age}" for age in range(4)]
                entities[name] = entity(name, "vehicle", "tank", members, belief=0.95)
        change(time, entities)
        pictures.append(
            {"area": "default", "time": format_time(time), "entities": [*entities.values()]}
        )
    return score(CONFIG, truth, reports, pictures)


def entity(name, level, kind, members, **figures):
    return {"id": name, "level": level, "type": kind, "members": members, **figures}


def test_a_true_picture_is_perfect():
    figures = scored()
    assert figures["f1"] == {"vehicle": 1, "platoon": 1}
    assert figures["switches"] == {"vehicle": 0, "platoon": 0}
    assert (figures["ticks"], figures["placed"], figures["typed"]) == (4, 1, 1)


def test_a_tick_without_a_picture_is_all_missed():
    figures = scored(ticks=(4, 10))
    assert (figures["ticks_without_picture"], figures["f1"]["platoon"]) == (2, 0.667)


@pytest.mark.parametrize(("kept", "f1"), [(3, 1), (2, 0.875)])
def test_a_vehicle_must_overlap_by_more_than_half(kept, f1):
    figures = scored(lambda _, e: e["a"].update(members=e["a"]["members"][:kept]))
    assert figures["f1"] == {"vehicle": f1, "platoon": 1}


@pytest.mark.parametrize(
    ("fault", "f1"),
    [({"members": list("abc")}, 0.5), ({"type": "other"}, 0.5), ({"type": None}, 0.667)],
)
def test_a_unit_needs_its_members_and_type_and_without_a_type_claims_nothing(fault, f1):
    assert scored(lambda _, e: e["P"].update(fault))["f1"]["platoon"] == f1


def test_a_double_is_wrong():
    assert scored(lambda _, e: e.update(R=e["P"] | {"id": "R"}))["f1"]["platoon"] == 0.8


def test_a_faint_vehicle_is_neither_owed_nor_held_against_the_picture():
    def hide(_, entities):
        del entities["a"]

    assert scored(silent="a")["f1"] == scored(hide, silent="a")["f1"] == scored()["f1"]


def test_a_new_id_is_one_switch():
    figures = scored(lambda time, e: e["P"].update(id="P" if time < 8 else "R"))
    assert figures["switches"] == {"vehicle": 0, "platoon": 12.5}


def test_the_truth_follows_a_transfer():
    def follow(time, entities):
        if time >= 7:
            entities["Q"]["members"].append(entities["P"]["members"].pop())

    assert scored(follow, changes=[Reassignment(7, "d", "Q")])["f1"]["platoon"] == 1
    assert scored(changes=[Reassignment(7, "d", "Q")])["f1"]["platoon"] == 0.5


def test_calibration_counts_how_often_each_figure_comes_true():
    def doubt(_, entities):
        entities["a"].update(type="apc", belief=0.6)
        entities["b"].update(type="armour", belief=0.5)
        entities["P"].update(members=list("ab"), fit=0.4)

    assert scored(doubt)["calibration"] == {
        "belief": [
            {"from": 0.5, "to": 0.7, "count": 8, "mean": 0.55, "right": 0.5},
            {"from": 0.9, "to": 0.97, "count": 24, "mean": 0.95, "right": 1},
        ],
        "fit": [
            {"from": 0, "to": 0.5, "count": 4, "mean": 0.4, "right": 0},
            {"from": 0.7, "to": 0.8, "count": 4, "mean": 0.75, "right": 1},
        ],
        "confidence": [],
    }


def test_confidence_is_held_against_being_right():
    def state(_, entities):
        entities["P"].update(confidence=0.95, members=list("ab"))
        entities["Q"].update(confidence=0.6)
        for name in "abcdefgh":
            entities[name].update(confidence=1.0)

    figures = scored(state)
    assert figures["sure"] == {
        "vehicle": {"right": 1, "covered": 1, "error": 0},
        "platoon": {"right": 0, "covered": 0, "error": round((0.95 + 0.4) / 2, 3)},
    }
    bins = figures["calibration"]["confidence"]
    assert [(part["count"], part["right"]) for part in bins] == [(4, 1), (4, 0), (32, 1)]


def test_the_census_counts_types_whoever_is_in_what():
    def muddle(_, entities):
        entities["P"]["members"], entities["Q"]["members"] = list("abef"), list("cdgh")
        entities["a"].update(type="apc")

    figures = scored(muddle)
    assert (figures["f1"]["platoon"], figures["census"]) == (0, {"vehicle": 0.875, "platoon": 1})


def test_returned_is_the_share_back_under_their_old_id_after_over_a_window():
    def rename(time, entities):
        entities["P"].update(id="P" if time < 8 else "R")

    assert scored(rename, ticks=(4, 10))["returned"] == {"vehicle": 1, "platoon": 0.5}
    assert scored(rename, ticks=(4, 8))["returned"] == {}


@pytest.mark.parametrize(("shown", "census"), [(0, 0), (4, 1), (12, 0.5)])
def test_reports_of_a_unit_score_units_and_count_its_vehicles(shown, census):
    facts = {name: Fact("vehicle", "tank", "P") for name in "abcd"}
    truth = Truth(entities={"P": Fact("platoon", "four", None), **facts})
    reports = [{"id": f"r{time}", "time": time} for time in range(6)]
    truth.source = {report["id"]: "P" for report in reports}
    ids = list(truth.source)
    vehicles = [entity(f"v{i}", "vehicle", "tank", ids) for i in range(shown)]
    members = [vehicle["id"] for vehicle in vehicles]
    unit = entity("u", "platoon", "four", members, reports=None if shown else ids)
    picture = {"area": "default", "time": format_time(4), "entities": [unit, *vehicles]}
    figures = score(CONFIG, truth, reports, [picture])
    assert (figures["f1"], figures["census"]) == ({"platoon": 1}, {"vehicle": census, "platoon": 1})
