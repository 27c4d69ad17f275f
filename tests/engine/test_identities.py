"""Sensors under several spellings, and Cursor on Target as clients send it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_agg import Config, Engine
from stream_agg._engine.engine import StreamEngine
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.writers.cot import CotWriter
from tests.engine.feeds import START, config, platoon, report, run, vehicles
from tests.formats.samples import decode, iso, seeded

TANK, APC = "a-h-G-E-V-A-T", "a-h-G-E-V-A-A"
BY_HAND = "h-g-i-g-o"


def event(second, uid="m", north=0.0, kind=TANK, how="m-g", by="post", detail=""):
    place = report(0, north=north)
    return (
        f'<event version="2.0" uid="{uid}" type="{kind}" how="{how}" time="{iso(START + second)}">'
        f'<point lat="{place["lat"]}" lon="{place["lon"]}" ce="5"/>'
        f'<detail><link uid="{by}" relation="p-p"/>{detail}</detail></event>'
    ).encode()


def delete(second, uid="m"):
    detail = f'<link uid="{uid}" relation="none"/><__forcedelete/>'
    return event(second, "d", kind="t-x-d-d", detail=detail)


def last(*events):
    pictures, rejections = run(decode(*events).reports)
    assert rejections == []
    return vehicles(pictures[-1])


def metres_north(vehicle):
    return (vehicle["lat"] - report(0)["lat"]) * 111_229


def test_spellings_of_a_sensor_are_one_sensor_also_after_a_restart(caplog):
    engine = Engine(config())
    engine.push(report(1, sensor="Drone 1"))
    engine = Engine.restore(engine.save(), config())
    for place, name in enumerate(("DRONE  1", "drone1", "dro\u200bne\u00a01"), 1):
        engine.push(report(1, north=4 * place, sensor=name))
    (picture,) = engine.flush()
    assert len(vehicles(picture.to_dict())) == 4
    assert [sensor.sensor for sensor in picture.sensors] == ["Drone 1"]
    assert caplog.text.count("is taken for 'Drone 1'") == 1


@pytest.mark.parametrize(
    ("names", "sensors"), [(["cam 1 12", "cam 11 2"], {}), (["A", "a"], {"A": {}, "a": {}})]
)
def test_sensors_that_are_told_apart_stay_apart(names, sensors):
    settings = Config.from_dict({"mapping": {"sensors": sensors}})
    pictures, _ = run([report(1, sensor=name) for name in names], settings)
    assert {sensor["sensor"] for sensor in pictures[-1]["sensors"]} == set(names)


def test_a_uid_is_one_object_whoever_relays_it():
    (vehicle,) = last(*(event(t, north=10 * t, by=by) for t in (1, 11, 21) for by in "abc"))
    assert (len(vehicle["members"]), vehicle["tracks"]) == (3, {"a": "m"})


@pytest.mark.parametrize("gap_s", [1, 12])
@pytest.mark.parametrize("how", ["m-g", BY_HAND])
def test_an_edit_gives_the_history_its_type_and_side(how, gap_s):
    kinds = ["a-u-G", TANK, TANK, APC.replace("-h-", "-f-")]
    (vehicle,) = last(*(event(1 + gap_s * i, kind=k, how=how) for i, k in enumerate(kinds)))
    assert (vehicle["type"], vehicle["affiliation"]) == ("apc", "friend")
    assert len(vehicle["members"]) == 4


@pytest.mark.parametrize(("how", "north"), [(BY_HAND, 40), ("m-g", 9000)])
def test_a_marker_that_is_moved_leaves_nothing_behind(how, north):
    (vehicle,) = last(event(1, how=how), event(7, how=how), event(21, north=north, how=how))
    assert (len(vehicle["members"]), vehicle["speed_mps"] or 0) == (1, 0)
    assert metres_north(vehicle) == pytest.approx(north, abs=5)


def test_a_second_event_of_one_time_replaces_only_the_first():
    (vehicle,) = last(event(1), event(2), event(2, north=3))
    assert len(vehicle["members"]) == 2


@pytest.mark.parametrize("second", [3, 22])
def test_a_delete_takes_the_object_back_whoever_sends_it(second):
    others = event(1, "other", north=900), event(24, "other", north=900)
    (vehicle,) = last(others[0], event(1), event(2, by="b"), delete(second), event(2), others[1])
    assert vehicle["tracks"] == {"post": "other"}


def test_a_deleted_uid_may_come_again_and_an_unknown_one_is_no_fault():
    (vehicle,) = last(event(1), delete(2, "never"), delete(8), delete(9), event(14, north=20))
    assert len(vehicle["members"]) == 1


def test_a_late_event_counts_unless_it_is_overtaken():
    assert len(last(event(1), event(13), event(7))[0]["members"]) == 3
    (vehicle,) = last(event(13, kind=APC), event(7), event(8, north=9000, kind=APC))
    assert (vehicle["type"], len(vehicle["members"])) == ("apc", 1)


def test_our_own_export_adds_no_vehicle():
    engine, settings = Engine(config()), config()
    pictures = engine.push(platoon(range(1, 40, 2))) + engine.flush()
    writer = CotWriter(settings, None)
    events = [each for picture in pictures for each in writer.events(picture)]
    again = decode(*events)
    assert len(events) > 5 and (again.reports, again.rejected) == ([], [])


UIDS = st.sampled_from("xy")
CHANGES = st.fixed_dictionaries(
    {
        "north": st.sampled_from([0, 4, 9000]),
        "kind": st.sampled_from([TANK, APC, "a-f-G-E-V", "a-h-G-U-C-A"]),
        "how": st.sampled_from(["m-g", BY_HAND]),
        "by": st.sampled_from("ab"),
    }
)


@seeded
@given(st.lists(st.tuples(st.integers(1, 30), UIDS, CHANGES | st.none()), max_size=10), st.data())
def test_any_events_are_all_counted_and_survive_a_restart(steps, data):
    settings = config()
    events = [event(t, uid, **more) if more else delete(t, uid) for t, uid, more in steps]
    batch, _ = ReportDecoder(settings, lambda _: None).decode(events, range(len(events)))
    whole = StreamEngine(settings)
    outcome = whole.push(batch)
    outcome.extend(whole.flush())
    assert (outcome.accepted + outcome.duplicates, outcome.rejections) == (len(events), [])

    reports, cut = decode(*events).reports, data.draw(st.integers(0, len(events)))
    engine = Engine(settings)
    pictures = engine.push(reports[:cut])
    engine = Engine.restore(engine.save(), settings)
    pictures += engine.push(reports[cut:]) + engine.flush()
    assert [p.to_json() for p in pictures] == [p.to_json() for p in outcome.pictures]
    for picture in pictures:
        assert len(vehicles(picture.to_dict())) <= len({uid for _, uid, _ in steps})
    whole.idle(100_000)
    assert whole.areas == {}
