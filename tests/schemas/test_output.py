import json
import subprocess
import sys

import msgspec
import pytest
from jsonschema import Draft202012Validator

from stream_agg import Entity, Event, Picture
from stream_agg._model.picture import SensorStatus
from stream_agg._service.wire.picture import PictureEncoder
from tests.schemas.validators import SCHEMAS, schema, validator
from tests.web.forces import entity

NAMES = ("report", "entity", "tick-marker", "picture")


def command(*words, given=None):
    words = [sys.executable, "-m", "stream_agg", *words]
    return subprocess.run(words, input=given, capture_output=True, check=True).stdout


def example(name):
    return json.loads((SCHEMAS / "examples" / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def pictures():
    """Units come and go across the date line, and one area has a lone untyped sighting."""
    scenario = ["--kind=degraded", "--incident=strays", "--duration=40", "--origin=-17,180"]
    reports = command("simulate", *scenario)
    time = json.loads(reports.splitlines()[-1])["time"]
    reports += json.dumps({"time": time, "lat": 90, "lon": 0, "area": "pole"}).encode()
    return [json.loads(line) for line in command("replay", "-", given=reports).splitlines()]


@pytest.mark.parametrize("name", [*NAMES, "configuration"])
def test_each_is_a_valid_schema(name):
    Draft202012Validator.check_schema(schema(name))


@pytest.mark.parametrize("name", NAMES)
def test_an_example_passes_but_not_without_a_required_field(name):
    check, whole = validator(name, closed=True), example(name)
    check.validate(whole)
    assert not check.is_valid(whole | {"surprise": 1})
    assert validator(name).is_valid(whole | {"surprise": 1})
    for field in schema(name)["required"]:
        assert not check.is_valid({key: value for key, value in whole.items() if key != field})


def test_the_picture_has_exact_copies_of_its_parts():
    """Each file stands alone, so that no validator has to find another."""
    parts = schema("picture")["$defs"]
    titles = ("$schema", "title", "description")
    assert parts["entity"] == {k: v for k, v in schema("entity").items() if k not in titles}
    assert {k: v for k, v in parts.items() if k != "entity"} == schema("tick-marker")["$defs"]
    assert set(parts["entity"]["properties"]) == set(Entity.__struct_fields__)


def test_what_replay_prints_follows_the_schema(pictures):
    check = validator("picture", closed=True)
    for picture in pictures:
        check.validate(picture)
    entities = [entity for picture in pictures for entity in picture["entities"]]
    assert {entity["level"] for entity in entities} == {
        "vehicle",
        "platoon",
        "company",
        "battalion",
    }
    occasional = {"name", "corrections", "disputed", "condition", "altitude_m"}
    seen = {field for entity in entities for field in entity}
    assert seen | occasional == set(Entity.__struct_fields__)
    assert any(entity["type"] is None for entity in entities)
    assert any(picture["events"] for picture in pictures)


@pytest.mark.parametrize("form", ["json", "msgpack"])
def test_the_picture_topics_records_follow_the_schemas(pictures, form):
    first = pictures[0]
    entities = msgspec.convert(first["entities"], list[Entity])
    picture = Picture("north", 5.25, entities, msgspec.convert(first["events"], list[Event]))
    *changes, marker = PictureEncoder(form, 2**20).encode(picture).changes_since({})
    decode, check = getattr(msgspec, form).decode, validator("entity", closed=True)
    assert len(changes) == len(entities) > 0
    for _, value, _ in changes:
        check.validate(decode(value))
    validator("tick-marker", closed=True).validate(decode(marker[1]))


def test_a_wreck_a_dispute_and_a_suspect_sensor_follow_the_schema():
    wreck = entity("w", condition="destroyed", disputed=["affiliation", "type"], altitude_m=-3.5)
    unlearned = SensorStatus("radar", "suspect", wreck.last_seen, 0, None, None, None, None)
    unlearned.reason, unlearned.rejected = "its clock is an hour ahead", 12
    picture = Picture("a", 5.0, [wreck], [], sensors=[unlearned])
    validator("picture", closed=True).validate(picture.to_dict())


def test_simulated_reports_follow_the_schema():
    check = validator("report", closed=True)
    for kind in ("degraded", "traffic"):
        lines = command("simulate", f"--kind={kind}", "--duration=10").splitlines()
        assert lines
        for line in lines:
            check.validate(json.loads(line))
