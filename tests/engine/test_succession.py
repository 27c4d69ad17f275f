"""An engine takes over pictures in which another gave the same things other ids."""

import pytest

from stream_agg._engine.area import AreaEngine
from stream_agg._formats.decoder import ReportDecoder
from tests.engine.feeds import START, config, platoon

SETTINGS = config()


def pushed(engine, *feeds):
    reports = sorted((report for feed in feeds for report in feed), key=lambda r: r["time"])
    outcome = engine.push(ReportDecoder(SETTINGS).read(reports, range(len(reports)))[0])
    return outcome.pictures, outcome.rejections


def near(seconds):
    return platoon(seconds, name="n")


def far(seconds):
    return platoon(seconds, north=20_000, name="f")


def ids(picture):
    """By what each entity is: the name of a tank, or the first letter of those in a platoon."""
    names = {e.id: e.members[0].partition("@")[0] for e in picture.entities if e.level == "vehicle"}
    names |= {e.id: names[e.members[0]][0] for e in picture.entities if e.level == "platoon"}
    return {name: id_ for id_, name in names.items()}


def taken_over(theirs, ours):
    published = pushed(AreaEngine(SETTINGS, "default"), *theirs)[0][-1]
    engine = AreaEngine(SETTINGS, "default")
    own = pushed(engine, *ours)[0][-1]
    assert ids(own) != ids(published)
    engine.carry_on(own, published)
    return AreaEngine.restore(engine.save(), SETTINGS)[0], published


@pytest.mark.parametrize("first_s", [0, 10], ids=["in one era", "in two"])
def test_what_was_published_decides_the_ids(first_s):
    early, late, rest = range(first_s, 40, 2), range(20, 40, 2), range(40, 60, 2)
    engine, published = taken_over([far(range(0, 40, 2)), near(late)], [near(early), far(late)])
    pictures, _ = pushed(engine, near(rest), far(rest))
    assert [(ids(p), p.events) for p in pictures] == [(ids(published), [])] * 4
    assert [e.id for e in pictures[-1].entities] == sorted(ids(published).values())

    order = {"time": START + 60, "correction": "name", "entity": ids(published)["f"], "name": "F"}
    pictures, rejections = pushed(engine, [order], near(range(60, 70)), far(range(60, 70)))
    named = {entity.id for entity in pictures[-1].entities if entity.name}
    assert (named, rejections) == ({ids(published)["f"]}, [])


def test_an_id_is_not_given_to_a_stranger_and_the_reader_is_told():
    engine, published = taken_over([far(range(0, 40, 2))], [near(range(0, 40, 2))])
    [picture], _ = pushed(engine, near([40, 42]))
    assert set(ids(picture).values()).isdisjoint(ids(published).values())
    news = [(event.kind, event.id) for event in picture.events]
    assert news == [("formed", ids(picture)["n"]), ("lost", ids(published)["f"])]


def test_an_unseen_unit_is_known_by_its_place():
    theirs = [far(range(0, 20, 2)), near(range(10, 120, 2))]
    engine, published = taken_over(theirs, [far(range(10, 20, 2)), near(range(0, 120, 2))])
    [picture], _ = pushed(engine, near([120, 122]))
    assert [unit.id for unit in picture.unseen] == [unit.id for unit in published.unseen] != []


def test_it_can_be_done_again():
    engine, published = taken_over([far(range(10, 40, 2))], [far(range(0, 40, 2))])
    [own], _ = pushed(engine, far([40, 42]), near([40, 42]))
    engine.carry_on(own, own)
    pictures, _ = pushed(engine, far(range(44, 60, 2)), near(range(44, 60, 2)))
    assert ids(pictures[-1]).items() >= (ids(own) | ids(published)).items()
