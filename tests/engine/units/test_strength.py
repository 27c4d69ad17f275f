"""A force as it is: worn, with stragglers and headquarters, and partly known beforehand."""

import random

import pytest

from stream_agg import Config, ConfigError
from tests.engine.feeds import START, report
from tests.engine.watch import Watch, company, row

WINDOW = {"length_s": 60, "tick_s": 5}
VEHICLES = {"types": ["tank", "ifv", "command", "truck"], "classes": {"tracked": ["tank", "ifv"]}}


def army(platoons, companies, battalions=None, **tables):
    levels = [("platoon", 400, platoons), ("company", 1_800, companies)]
    levels += [("battalion", 6_000, battalions)] * bool(battalions)
    levels = [{"name": name, "span_m": span, "templates": own} for name, span, own in levels]
    return Config.from_dict({"window": WINDOW, "vehicles": VEHICLES, "levels": levels, **tables})


def known(*units):
    units = [{"level": "company", "type": "tank_company"} | unit for unit in units]
    return Config.from_dict({"window": WINDOW, "known": units})


def place(east, north):
    return {key: report(0, east, north)[key] for key in ("lat", "lon")}


def seen(vehicles, settings=None, seconds=60, **how):
    watch = Watch(settings)
    watch.see(vehicles, seconds, **how)
    return watch


def groups(watch):
    names = {v["id"]: v["members"][-1].split("@")[0] for v in watch.entities("vehicle")}
    return sorted(sorted(names[m] for m in unit["members"]) for unit in watch.entities("platoon"))


@pytest.mark.parametrize("seed", range(3))
def test_a_worn_company_is_three_weak_platoons_and_not_two_full_ones(seed):
    chance, platoons = random.Random(seed), []
    for number, size in enumerate(chance.sample([3, 3, 2], 3)):
        whole = row("abc"[number], ["tank"] * 4, 330 * number)
        platoons.append(dict(chance.sample(sorted(whole.items()), size)))
    watch = seen({name: own for each in platoons for name, own in each.items()}, east_mps=5)
    assert groups(watch) == [sorted(each) for each in platoons]
    (whole,) = watch.entities("company")
    assert (whole["strength"]["have"], whole["strength"]["full"]) == (8, 12)


def test_two_whole_platoons_of_a_company_are_not_cut_into_three():
    watch = seen(row("a", ["tank"] * 4) | row("b", ["tank"] * 4, 330), east_mps=5)
    assert [len(group) for group in groups(watch)] == [4, 4]


def test_a_far_survivor_makes_no_platoon_whole():
    watch = seen(row("a", ["tank"] * 3) | row("far", ["tank"], 620), east_mps=5)
    assert groups(watch) == [["a0", "a1", "a2"]]


def test_vehicles_that_drop_out_weaken_their_unit_and_its_id_goes_on_with_the_rest():
    watch, vehicles = Watch(), company("x")
    watch.see(vehicles, 60, east_mps=6)
    platoon, whole = watch.above("xa0")["id"], watch.above("xa0", 2)["id"]
    halted = {name: vehicles.pop(name)[1] + 6 * watch.second for name in ("xa0", "xa1")}

    def standing(second):
        fields = {"sensor": "drone", "types": ["tank"]}
        return [
            report(second, at, id=f"{n}@{second}", track=n, **fields) for n, at in halted.items()
        ]

    watch.see(vehicles, 150, east_mps=6, also=standing)
    assert (watch.above("xa0"), watch.above("xa2")["id"]) == (None, platoon)
    assert watch.entity(whole)["strength"] == {"have": 10, "full": 12, "by_type": {"tank": 10}}
    changes = [change for picture in watch.pictures for change in picture["changes"]]
    assert [c["id"] for c in changes if c["change"] == "weakened"] == [whole, platoon]


def test_a_unit_is_disputed_when_most_of_its_members_are():
    def other_side(second):
        fields = {"sensor": "camera", "types": ["tank"], "affiliation": "hostile"}
        return [report(second + 1, 60 * n, id=f"c{n}@{second}", **fields) for n in range(4)]

    watch = seen(row("a", ["tank"] * 4, affiliation="friend"), also=other_side)
    (platoon,) = watch.entities("platoon")
    assert (platoon["disputed"], platoon["affiliation"]) == (["affiliation"], "unknown")


def test_a_unit_is_no_surer_of_its_type_than_its_disputed_members():
    def other_type(second):
        fields = {"sensor": "camera", "types": ["ifv"]}
        return [report(second + 1, 60 * n, id=f"c{n}@{second}", **fields) for n in range(4)]

    (platoon,) = seen(row("a", ["tank"] * 4), also=other_type).entities("platoon")
    assert platoon["disputed"] == ["type"]
    assert platoon["type"] is None or platoon["confidence"] < 0.6


@pytest.mark.parametrize("size", [4, 5, 6])
def test_what_has_no_type_supports_none(size):
    untyped = {
        f"{line}-{n}": ("tank", 60 * n, 500 * line, {"types": []})
        for line in range(3)
        for n in range(size)
    }
    watch = seen(untyped)
    assert watch.entities("platoon")
    assert {entity["type"] for entity in watch.entities()} == {None}


@pytest.mark.parametrize(
    "kinds, missing, full, fit",
    [
        (["tank", "ifv", "tracked"], {}, 3, 1),
        (["tank"] * 5 + ["truck"], {}, 6, 1),
        (["ifv", "ifv", "truck"], {"tracked": 1}, 4, 0.833),
    ],
)
def test_a_slot_takes_a_range_of_a_class(kinds, missing, full, fit):
    settings = army({"troop": {"tracked": [3, 5], "truck": [0, 1]}}, {"all": {"troop": [2, 4]}})
    watch = seen(row("a", kinds) | row("b", ["tank"] * 4, 800), settings)
    troop, squadron = watch.above("a0"), watch.above("a0", 2)
    assert (troop["missing"], troop["strength"]["full"], troop["fit"]) == (missing, full, fit)
    assert sorted(m for own in troop["filled"].values() for m in own) == sorted(troop["members"])
    assert (squadron["missing"], squadron["strength"]["full"]) == ({}, full + 4)


def test_a_vehicle_that_suits_two_slots_counts_in_one():
    settings = army({"troop": {"tank": 1, "tank|ifv": 3}}, {"all": {"troop": 2}})
    (troop,) = seen(row("a", ["tank", "tank", "ifv", "ifv"]), settings).entities("platoon")
    assert troop["fit"] == 1
    assert {slot: len(own) for slot, own in troop["filled"].items()} == {"tank": 1, "tank|ifv": 3}


def test_vehicles_belong_directly_to_a_company_or_a_battalion():
    squadron = {"line": 3, "tank": 1, "command": 1}
    settings = army({"line": {"tank": 4}}, {"sqn": squadron}, {"regt": {"sqn": 2, "truck": [1, 2]}})
    force = company("a") | row("hq", ["tank", "command"], 500, 450) | company("b", north=3_000)
    watch = seen(force | row("t", ["truck"], 0, 1_500) | row("far", ["truck"], 40_000), settings)
    assert [len(watch.entities(level)) for level in ("platoon", "company")] == [6, 2]
    first, second, regiment = watch.above("hq0"), watch.above("ba0", 2), watch.above("t0")
    assert first == watch.above("aa0", 2) == watch.above("hq1")
    assert first["filled"]["command"] == [watch.vehicle("hq1")["id"]]
    assert (first["missing"], second["missing"]) == ({}, {"tank": 1, "command": 1})
    assert (regiment["level"], watch.above("far0")) == ("battalion", None)
    assert (regiment["strength"]["have"], regiment["strength"]["full"]) == (27, 29)
    ids = {entity["id"] for picture in watch.pictures for entity in picture["entities"]}
    assert set(regiment["members"]) | {event["id"] for event in watch.events()} <= ids


def test_a_known_unit_names_the_one_that_suits_it_wherever_that_goes():
    settings = known({"name": "A", "error_m": 1_000, **place(0, 0)}, {"name": "C", **place(9e4, 0)})
    force = company("a") | company("b", north=9_000) | company("m", "ifv", north=-2_500)
    watch = seen(force, settings, seconds=300, east_mps=18)
    assert [e["id"] for e in watch.entities() if "name" in e] == [watch.above("aa0", 2)["id"]]
    watch.idle(100)
    assert [unit["name"] for unit in watch.pictures[-1]["unseen"] if unit["name"]] == ["A"]


@pytest.mark.parametrize("companies, names", [(1, ["A"]), (2, [])])
def test_one_with_no_place_needs_a_unit_with_no_rival(companies, names):
    force = company("a") | (company("b", north=9_000) if companies > 1 else {})
    watch = seen(force, known({"name": "A"}))
    assert [entity["name"] for entity in watch.entities() if "name" in entity] == names


def test_a_known_unit_settles_a_doubtful_type_and_names_its_parts():
    part = {"name": "AT", "level": "platoon", "type": "anti_tank_platoon", "parent": "M"}
    settings = known({"name": "M", "type": "mechanised_company", **place(0, 0)}, part)
    watch = seen(company("m", "tracked") | row("at", ["anti_tank"] * 3 + ["apc"], 0, 500), settings)
    whole = watch.above("at0", 2)
    assert (watch.above("at0")["name"], whole["name"]) == ("AT", "M")
    assert watch.above("ma0")["type"] in (None, "mechanised_platoon")
    assert whole["type"] == "mechanised_company"


def test_a_report_of_a_whole_unit_names_it_for_good():
    watch = seen(company("a"), seconds=20)
    whole = {"level": "company", "types": ["tank_company"], "name": "B Sqn", "sensor": "scout"}
    watch.push({"time": START + watch.second, **place(500, 0), **whole})
    watch.see(company("a"), 90)
    assert (watch.above("aa0", 2)["name"], watch.above("aa0", 2)["reports"]) == ("B Sqn", [])


@pytest.mark.parametrize(
    "slots, message",
    [
        ({"troop": [3, 2]}, r"levels\[1\].templates.all.troop: expected the least and the most"),
        ({"troop": [0, 2]}, "has only optional slots"),
        ({"tank": 2}, "no slot for the level just below"),
        ({"troop|tank": 2}, "must be of one level"),
        ({"troop": 2, "tank|ivf": 1}, "unknown type; did you mean 'ifv'"),
    ],
)
def test_an_unsound_slot_is_refused_with_its_cause(slots, message):
    with pytest.raises(ConfigError, match=message):
        army({"troop": {"tank": 3}}, {"all": slots})


@pytest.mark.parametrize(
    "units, message",
    [
        ([{"name": "A", "type": "tank_platoon"}], r"known\[0\].type: unknown type 'tank_platoon'"),
        ([{"name": "A", "lat": 50}], r"known\[0\].lon: is required"),
        ([{"name": "A", "parent": "1st"}], "no known unit of the level above has this name"),
        ([{"name": "A"}, {"name": "A"}], r"known\[1\].name: another company"),
    ],
)
def test_an_unsound_known_unit_is_refused_with_its_cause(units, message):
    with pytest.raises(ConfigError, match=message):
        known(*units)
