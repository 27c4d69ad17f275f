"""What holds of every picture, whatever the feed."""

import json
import math
from collections import Counter

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from stream_agg import Engine
from tests.engine.feeds import config, report, run

CONFIG = config(length_s=30)
TYPES = st.lists(st.sampled_from(["tank", "ifv", "tracked", "truck"]), min_size=1, max_size=2)
FIELDS = st.fixed_dictionaries(
    {"east": st.sampled_from([0, 1, 40, 90, 150, 700, 1e6]), "north": st.sampled_from([0, 60])},
    optional={
        "area": st.just("other"),
        "sensor": st.sampled_from("abc"),
        "track": st.sampled_from("xyz"),
        "types": TYPES,
        "mass": st.sampled_from([0, 0.5, 1]),
        "count": st.integers(1, 4),
        "error_m": st.sampled_from([0.001, 20, 50_000]),
        "speed_mps": st.sampled_from([0, 7, 9_000]),
        "course_deg": st.sampled_from([0, 90]),
        "affiliation": st.sampled_from(["friend", "hostile"]),
    },
)
STEPS = st.sampled_from([0, 0, 0, 0, 1, 1, 2, 6, 6, -9, 45])


@st.composite
def feeds(draw):
    second, reports = 0, []
    for i, (step, fields) in enumerate(
        draw(st.lists(st.tuples(STEPS, FIELDS), min_size=8, max_size=70))
    ):
        second += step
        reports.append(report(second, id=str(i), **fields))
    return reports


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        suppress_health_check=HealthCheck,
        phases=[Phase.generate],  # shrinking a failure takes minutes
    )


def numbers(value):
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from numbers(part)
    elif isinstance(value, float):
        yield value


@seeded(120)
@given(feeds())
def test_every_picture_is_a_forest_over_its_reports(feed):
    given_, gone, standing = {r["id"]: r for r in feed}, set(), {}
    for picture in run(feed, CONFIG)[0]:
        area, by_id = picture["area"], {entity["id"]: entity for entity in picture["entities"]}
        assert len(by_id) == len(picture["entities"])
        assert all(map(math.isfinite, numbers(picture)))
        uses = Counter(m for entity in by_id.values() for m in entity["members"])
        for id_, entity in by_id.items():
            assert 0 <= entity["conflict"] <= 1
            assert entity["parent"] is None or id_ in by_id[entity["parent"]]["members"]
            if entity["level"] == "vehicle":
                below = [given_[member] for member in entity["members"]]
                assert all(uses[r["id"]] <= r.get("count", 1) for r in below)
                assert all(r.get("area", "default") == area for r in below)
                assert 0 <= entity["belief"] <= entity["plausibility"] <= 1
                check_scans_and_tracks(below)
            else:
                below = [by_id[member] for member in entity["members"]]
                assert all(member["parent"] == id_ for member in below)
            sides = {part.get("affiliation", "unknown") for part in below} - {"unknown"}
            if entity["level"] != "vehicle":
                assert sides <= {entity["affiliation"]}
            elif sides:
                disputed = "affiliation" in entity.get("disputed", ())
                assert (entity["affiliation"] == "unknown") == disputed
        now = {(area, id_) for id_ in by_id}
        gone -= {(area, event["id"]) for event in picture["events"] if event.get("regained")}
        assert now.isdisjoint(gone)
        gone |= standing.get(area, set()) - now
        standing[area] = now


def check_scans_and_tracks(reports):
    assert len({r["id"] for r in reports}) == len(reports)
    for sensor in "abc":
        own = [r for r in reports if r.get("sensor") == sensor]
        tracks = [r.get("track") if r.get("count", 1) == 1 else None for r in own]
        assert len(set(tracks) - {None}) <= 1
        sightings = {(r["time"], track or r["id"]) for r, track in zip(own, tracks, strict=True)}
        assert len(sightings) == len({r["time"] for r in own})


@seeded(80)
@given(feeds(), st.sets(st.integers(0, 70), max_size=5))
def test_neither_batches_nor_saving_and_restoring_change_anything(feed, cuts):
    rejections, pictures = [], []
    engine = Engine(CONFIG, on_reject=rejections.append)
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(feed)], strict=True):
        pictures += engine.push(feed[start:end])
        saved = engine.save()
        engine = Engine.restore(saved, CONFIG, on_reject=rejections.append)
        assert engine.save() == saved
    pictures += engine.flush()
    whole, refused = run(feed, CONFIG)
    assert [json.loads(picture.to_json()) for picture in pictures] == whole
    assert sorted(rejections, key=lambda r: r.origin) == sorted(refused, key=lambda r: r.origin)


@seeded(40)
@given(feeds(), st.integers(1, 70))
def test_cutting_a_feed_short_changes_no_earlier_picture(feed, cut):
    early = [picture.to_dict() for picture in Engine(CONFIG).push(feed[:cut])]
    assert run(feed, CONFIG)[0][: len(early)] == early
