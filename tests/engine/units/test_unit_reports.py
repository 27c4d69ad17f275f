"""Reports with a `level`, with a save and a restore at every step."""

from tests.engine.feeds import report
from tests.engine.watch import Watch, company, row


def of_unit(kind, east=90.0, north=0.0, level="platoon", sensor="post", **fields):
    def reports(second):
        own = {"id": f"{sensor}/{east}@{second}", "sensor": sensor, "level": level, "error_m": 50}
        return [report(second, east, north, **own, types=[kind], **fields)]

    return reports


def together(*sources):
    return lambda second: [each for source in sources for each in source(second)]


def test_it_makes_one_unit_with_no_members_which_its_parts_then_join():
    watch = Watch()
    watch.see({}, 30, also=of_unit("tank_platoon"))
    [unit] = watch.entities()
    assert (unit["type"], unit["members"], unit["missing"]) == ("tank_platoon", [], {"tank": 4})
    assert len(unit["reports"]) == 5

    watch.see(row("t", ["tank"] * 4), 30, also=of_unit("tank_platoon"))
    [same] = watch.entities("platoon")
    assert (same["id"], len(same["members"])) == (unit["id"], 4)


def test_it_is_not_counted_beside_a_unit_that_stands_there():
    watch = Watch()
    watch.see(company(""), 20)
    ids = [entity["id"] for entity in watch.entities()]
    watch.see(company(""), 20, also=of_unit("tank_company", 600, 100, "company"))
    assert [entity["id"] for entity in watch.entities()] == ids
    assert len(watch.above("a0", 2)["reports"]) == 3


def test_it_says_what_a_doubtful_unit_is():
    watch, tracked = Watch(), row("t", ["tracked"] * 4)
    watch.see(tracked, 20)
    assert watch.above("t0")["confidence"] < 0.6
    watch.see(tracked, 20, also=of_unit("mechanised_platoon"))
    assert watch.above("t0")["type"] == "mechanised_platoon"


def test_two_observers_see_one_unit_and_one_observer_sees_two():
    watch = Watch()
    both = together(of_unit("tank_platoon"), of_unit("tank_platoon", 150, sensor="other"))
    watch.see({}, 20, also=both)
    assert len(watch.entities("platoon")) == 1

    watch = Watch()
    watch.see({}, 20, also=together(of_unit("tank_platoon"), of_unit("tank_platoon", 150)))
    assert len(watch.entities("platoon")) == 2


def test_reported_platoons_make_a_company():
    watch = Watch()
    watch.see({}, 20, also=of_unit("tank_platoon", count=3))
    [unit] = watch.entities("company")
    assert (unit["type"], len(unit["members"])) == ("tank_company", 3)


def test_it_does_not_join_the_other_side():
    watch, friends = Watch(), row("t", ["tank"] * 4, affiliation="friend")
    watch.see(friends, 20, also=of_unit("tank_platoon", affiliation="hostile"))
    assert sorted(len(unit["members"]) for unit in watch.entities("platoon")) == [0, 4]


def test_it_can_be_retracted_and_it_leaves_with_the_window():
    watch = Watch()
    watch.see({}, 30, also=of_unit("tank_platoon", track="7"))
    watch.correct("retract", id="k", sensor="post", track="7")
    watch.idle(5)
    assert watch.entities() == []
    watch.second += 5
    watch.correct("undo", undoes="k")
    watch.idle(5)
    assert len(watch.entities()[0]["reports"]) == 6
    watch.idle(60)
    assert watch.entities() == []
