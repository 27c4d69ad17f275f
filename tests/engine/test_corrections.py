"""Each correction, from its record to the picture, with a save and a restore at every step."""

import random

import pytest

from tests.engine.feeds import START, members, report
from tests.engine.watch import Watch, company, row

FORCE = company("", affiliation="friend") | row("x", ["ifv"] * 4, 0, 900, affiliation="hostile")


def watching(vehicles=FORCE):
    watch = Watch()
    watch.see(vehicles, 30)
    return watch


@pytest.fixture
def watch():
    return watching()


def said(entity):
    return [(each["id"], each["correction"], each["by"]) for each in entity.get("corrections", ())]


def test_attach_holds_past_the_window_until_it_is_undone(watch):
    home, other, tank = watch.above("a0")["id"], watch.above("c0")["id"], watch.vehicle("a0")["id"]
    watch.correct("attach", id="k", entity=tank, to=other)
    watch.see(FORCE, 90)
    assert (watch.above("a0")["id"], watch.above("a1")["id"]) == (other, home)
    assert said(watch.vehicle("a0")) == said(watch.entity(other)) == [("k", "attach", "ops")]
    assert watch.vehicle("a0")["corrections"][0]["conflict"] > 0.9

    watch.correct("undo", undoes="k")
    watch.see(FORCE)
    assert (watch.above("a0")["id"], said(watch.vehicle("a0"))) == (home, [])
    assert not watch.rejections


def test_an_attachment_that_the_reports_agree_with_has_no_conflict(watch):
    watch.correct("attach", entity=watch.vehicle("a1")["id"], to=watch.above("a1")["id"])
    watch.see(FORCE)
    assert watch.vehicle("a1")["corrections"][0]["conflict"] == 0


def test_the_rest_rearranges_around_an_attachment():
    column = row("t", ["tank"] * 7)
    watch = watching(column)
    short, full = sorted(watch.entities("platoon"), key=lambda unit: len(unit["members"]))
    end, inner = ("t0", "t3") if watch.above("t0") == full else ("t6", "t3")
    stray = {"s": ("tank", -60 if end == "t0" else 420, 0, {})}
    watch.see(column | stray, 10)
    watch.correct("attach", entity=watch.vehicle("s")["id"], to=full["id"])
    watch.see(column | stray)
    assert (watch.above("s")["id"], watch.above(inner)["id"]) == (full["id"], short["id"])


def test_a_platoon_can_be_attached_to_another_company():
    force = company("p") | company("q", north=4000)
    watch = watching(force)
    watch.correct("attach", entity=watch.above("pa0")["id"], to=watch.above("qa0", 2)["id"])
    watch.see(force, 70)
    assert watch.above("pa0", 2) == watch.above("qa0", 2) != watch.above("pb0", 2)


def test_detach(watch):
    home = watch.above("b1")["id"]
    watch.correct("detach", id="k", entity=watch.vehicle("b1")["id"])
    watch.see(FORCE, 90)
    assert watch.vehicle("b1")["parent"] != home
    assert (watch.above("b2")["id"], watch.entity(home)["missing"]) == (home, {"tank": 1})
    assert watch.vehicle("b1")["corrections"][0]["conflict"] > 0.9
    watch.correct("undo", undoes="k")
    watch.see(FORCE)
    assert watch.above("b1")["id"] == home


def test_a_retyped_vehicle_leaves_its_slot(watch):
    watch.correct("retype", id="k", entity=watch.vehicle("a0")["id"], type="truck")
    watch.see(FORCE, 90)
    truck = watch.vehicle("a0")
    assert (truck["type"], watch.above("a1")["missing"]) == ("truck", {"tank": 1})
    assert truck["corrections"][0]["conflict"] > 0.9


def test_a_retyped_unit_says_what_it_was_and_its_company_follows(watch):
    platoon, since = watch.above("a0")["id"], len(watch.pictures)
    watch.correct("retype", id="k", entity=platoon, type="mechanised_platoon")
    watch.see(FORCE, 90)
    assert watch.entity(platoon)["type"] == "mechanised_platoon"
    assert {"kind": "retyped", "id": platoon, "others": [], "was": "tank_platoon"} in watch.events(
        since
    )
    assert watch.above("b0", 2)["missing"] == {"tank_platoon": 1}
    watch.correct("undo", undoes="k")
    watch.see(FORCE)
    assert watch.entity(platoon)["type"] == "tank_platoon"


def test_the_later_name_counts_and_undoing_it_brings_back_the_earlier(watch):
    platoon = watch.above("a0")["id"]
    watch.correct("name", id="1", entity=platoon, name="Red")
    watch.correct("name", id="2", entity=platoon, name="Blue")
    watch.see(FORCE, 90)
    assert watch.entity(platoon)["name"] == "Blue"
    watch.correct("undo", undoes="2")
    watch.see(FORCE)
    assert watch.entity(platoon)["name"] == "Red"


def test_a_name_and_a_type_last_while_the_unit_is_unseen(watch):
    platoon = watch.above("x0")["id"]
    watch.correct("name", entity=platoon, name="Red")
    watch.correct("retype", entity=platoon, type="recon_platoon")
    watch.see(company("", affiliation="friend"), 120)
    [unseen] = watch.pictures[-1]["unseen"]
    assert (unseen["id"], unseen["name"], unseen["type"]) == (platoon, "Red", "recon_platoon")
    watch.see(FORCE, 30)
    back = watch.above("x0")
    assert (back["id"], back["name"], back["type"]) == (platoon, "Red", "recon_platoon")


@pytest.mark.parametrize("second", [21, 31], ids=["in the window", "in the open tick"])
def test_a_retracted_report_leaves_stays_out_and_can_come_back(watch, second):
    wrong = f"a0@{second}"
    watch.correct("retract", id="k", report=wrong)
    watch.push(report(second, id=wrong, sensor="drone", track="a0"))
    watch.see(FORCE, 10)
    assert wrong not in members(watch.pictures[-1])
    watch.correct("undo", undoes="k")
    watch.see(FORCE, 10)
    assert wrong in watch.vehicle("a0")["members"]
    assert not watch.rejections


def test_retracting_a_track_takes_its_reports_so_far(watch):
    watch.correct("retract", sensor="drone", track="a0")
    watch.see({name: FORCE[name] for name in FORCE if name != "a0"}, 5)
    assert not any(id_.startswith("a0@") for id_ in members(watch.pictures[-1]))
    assert watch.above("a1")["missing"] == {"tank": 1}
    watch.see(FORCE, 20)
    assert watch.vehicle("a0")["members"][0] == "a0@41"


def test_a_correction_at_the_end_of_a_feed_is_in_the_last_picture(watch):
    platoon = watch.above("a0")["id"]
    watch.correct("name", entity=platoon, name="Red")
    watch.idle(5)
    assert watch.entity(platoon)["name"] == "Red"


def test_a_repeated_correction_counts_once(watch):
    name = {"id": "k", "entity": watch.above("a0")["id"], "name": "Red"}
    watch.correct("name", **name)
    watch.correct("undo", undoes="k")
    watch.correct("name", **name)
    watch.see(FORCE)
    assert "name" not in watch.above("a0")


def test_impossible_corrections_are_refused_with_their_causes_and_change_nothing(watch):
    twin = watching()
    tank, platoon, top = (watch.above("a0", levels)["id"] for levels in range(3))
    hostile = watch.above("x0")["id"]
    cases = [
        ("attach", {"entity": platoon, "to": tank}, "to", "not of a vehicle"),
        ("attach", {"entity": tank, "to": top}, "to", "not of a company"),
        ("attach", {"entity": tank, "to": hostile}, "to", "two sides never share a unit"),
        ("attach", {"entity": tank, "to": "nobody"}, "to", "no id of this area"),
        ("detach", {"entity": top}, "entity", "is in no unit"),
        ("retype", {"entity": tank, "type": "tanc"}, "type", "'tank'"),
        ("retype", {"entity": platoon, "type": "tank"}, "type", "no type of platoon"),
        ("name", {"entity": tank.replace("-", "-99"), "name": "x"}, "entity", "not in the picture"),
        ("retract", {"report": "nothing"}, "report", "no report 'nothing'"),
        ("retract", {"sensor": "radar", "track": "a0"}, "track", "no report of track"),
        ("undo", {"undoes": "nothing"}, "undoes", "no correction 'nothing'"),
    ]
    for kind, fields, field, cause in cases:
        watch.correct(kind, **fields)
        refusal = watch.rejections.pop()
        assert (refusal.cause, refusal.field, cause in refusal.message) == ("invalid", field, True)
    watch.push({"correction": "name", "time": START + 55, "entity": "nobody", "name": "x"})
    assert len(watch.rejections) == 1
    for each in (watch, twin):
        each.see(FORCE)
    assert watch.pictures == twin.pictures


def attached_to(watch, unit, sent):
    """The entities that are attached to a unit. They rejoin it a tick after it is regained."""
    if any(event["id"] == unit and event.get("regained") for event in watch.events(-1)):
        return []
    told = (sent[each["id"]] for each in watch.entity(unit).get("corrections", ()))
    return [watch.entity(fields["entity"]) for fields in told if fields.get("to") == unit]


@pytest.mark.parametrize("seed", range(2))
def test_any_corrections_in_any_order_leave_a_sound_picture(seed):
    rng, watch, sent = random.Random(seed), watching(), {}
    kinds = ["tank", "tracked", "tank_platoon", "recon_platoon", "tank_company", "tank_battalion"]
    for step in range(40):
        ids = [each["id"] for each in watch.entities() + watch.pictures[-1]["unseen"]]
        units = [id_ for id_ in ids if not id_.startswith("vehicle")] or ids
        for n in range(4):
            entity = rng.choice(rng.choice([ids, units]))
            kind, fields = rng.choice(
                [
                    *[("attach", {"entity": entity, "to": rng.choice(units)})] * 3,
                    ("detach", {"entity": entity}),
                    ("retype", {"entity": entity, "type": rng.choice(kinds)}),
                    ("name", {"entity": entity, "name": "x"}),
                    ("retract", {"sensor": "drone", "track": rng.choice(list(FORCE))}),
                    ("undo", {"undoes": f"{rng.randrange(step + 1)}.{n}"}),
                ]
            )
            watch.correct(kind, id=f"{step}.{n}", **fields)
            sent[f"{step}.{n}"] = fields
        whole = report(watch.second, rng.uniform(0, 2000), level=rng.choice(["platoon", "company"]))
        watch.push(whole)
        hidden = "ax"[step // 20]
        watch.see({name: FORCE[name] for name in FORCE if name[0] != hidden}, 5)

        by_id = {entity["id"]: entity for entity in watch.entities()}
        assert by_id.keys().isdisjoint(unit["id"] for unit in watch.pictures[-1]["unseen"])
        for id_, entity in by_id.items():
            assert 0 <= entity["confidence"] <= 1
            assert all(0 <= each["conflict"] <= 1 for each in entity.get("corrections", ()))
            assert entity["parent"] is None or id_ in by_id[entity["parent"]]["members"]
            if entity["level"] != "vehicle":
                for attached in attached_to(watch, id_, sent):
                    sides = {attached["affiliation"], entity["affiliation"]}
                    assert attached["parent"] == id_ or sides == {"friend", "hostile"}
                parts = [by_id[member] for member in entity["members"]]
                assert all(part["parent"] == id_ for part in parts)
                assert {part["affiliation"] for part in parts} <= {"unknown", entity["affiliation"]}
    assert 20 < len(watch.rejections) < 140
