"""Every kind of correction through real Kafka and a crash, held to `replay`."""

import json

from tests.support.feeds import WINDOW, Feed, platoons
from tests.support.rig import command

AREA = "west"


def two_platoons(times):
    """Of tanks 0 to 3 and 4 to 7, which the radar numbers so."""
    reports = [r | {"track": r["id"][-1]} for r in platoons(times, [AREA])]
    others = [
        r | {"id": f"{r['id']}b", "lon": 1.02, "track": str(4 + int(r["track"]))} for r in reports
    ]
    return sorted(reports + others, key=lambda report: report["time"])


def correction(time, kind, **fields):
    head = {"correction": kind, "id": f"{kind}-{time}", "time": 1e9 + time, "area": AREA}
    return head | {"by": "S2"} | fields


def entities(picture):
    return {entity["id"]: entity for entity in picture["entities"]}


def test_each_kind_has_the_effect_that_it_has_in_replay(rig, tmp_path):
    reports = two_platoons(range(0, 100, 5))
    plain = entities(Feed(tmp_path / "plain", reports, WINDOW).pictures[AREA][-1])
    tanks = sorted((e for e in plain.values() if e["level"] == "vehicle"), key=lambda e: e["lon"])
    west, east = ([tank["id"] for tank in some] for some in (tanks[:4], tanks[4:]))
    first, second = plain[west[0]]["parent"], plain[east[0]]["parent"]
    good = [
        correction(41, "name", entity=first, name="1 Troop"),
        correction(42, "name", entity=second, name="A mistake"),
        correction(46, "retype", entity=west[0], type="truck"),
        correction(47, "detach", entity=west[1]),
        correction(51, "retract", report="45-2"),
        # The worker is killed here.
        correction(66, "attach", entity=west[1], to=second),
        correction(71, "undo", undoes="name-42"),
        correction(76, "retract", sensor="radar", track="7"),
    ]
    bad = {
        "to": correction(72, "attach", entity=first, to=east[0]),
        "undoes": correction(73, "undo", undoes="nothing"),
        "correction": correction(74, "promote", entity=first),
    }
    records = sorted(reports + good + [*bad.values()], key=lambda record: record["time"])
    feed = Feed(tmp_path / "corrected", records, WINDOW)
    early = Feed(tmp_path / "early", [r for r in records if r["time"] < 1e9 + 60], WINDOW)

    worker = rig.start(feed, "--partitions", 1, "--checkpoint-every", 1).ready()
    assert command("send", early.file, *rig.flags).returncode == 0
    worker.accepts(len(early.reports))
    worker.kill()
    rig.produce(records[len(early.reports) :])
    rig.start(feed)
    rig.expect(feed.pictures)

    before, last = entities(early.pictures[AREA][-1]), entities(rig.pictures()[AREA][-1])
    assert (before[second]["name"], before[west[1]].get("parent")) == ("A mistake", None)
    assert (last[first]["name"], last[second].get("name")) == ("1 Troop", None)
    assert (last[west[0]]["type"], last[west[1]]["parent"]) == ("truck", second)
    assert [(each["id"], each["by"]) for each in last[west[0]]["corrections"]] == [
        ("retype-46", "S2")
    ]
    shown, plainly = (
        {id_ for each in picture.values() for id_ in each["members"]} for picture in (last, plain)
    )
    retracted = {"45-2", *(r["id"] for r in reports if r["track"] == "7" and r["time"] < 1e9 + 76)}
    assert {"45-2", "70-3b"} <= plainly and not retracted & shown

    refused = {each["field"]: each for each in rig.rejected(at_least=len(bad))}
    assert {field: json.loads(each["value"]) for field, each in refused.items()} == bad
    assert {each["cause"] for each in refused.values()} == {"invalid"}
    assert "not of a vehicle" in refused["to"]["message"]
