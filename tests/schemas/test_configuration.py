"""The configuration schema against the real reader, one changed key at a time."""

import copy
import re
import tomllib
from dataclasses import asdict
from functools import reduce
from importlib import resources
from operator import getitem

import pytest

from stream_agg import Config, ConfigError
from stream_agg._model import symbols
from stream_agg._model.mapping import UNITS
from stream_agg._model.table import Table
from tests.schemas.validators import SCHEMAS, schema, validator

EXAMPLE = tomllib.loads((SCHEMAS / "examples/configuration.toml").read_text())
CHECK = validator("configuration")
GONE = object()
VALUES = (GONE, True, False, -1, 0, 0.5, 2, 1001, 10**5 + 1, 10**6 + 1, 10**8, 10**9 + 1)
VALUES += ("", "x", "a/b", "vehicle", [], ["x"], ["x", "x"], [1], {}, {"x": 1})

# What depends on another part of the file, or on this machine's tables.
BEYOND_A_SCHEMA = re.compile(
    r"unknown (type|level|zone|encoding)|longer than length_s|a pattern with a whole date"
    r"|no known unit|symbols\.(types|templates|echelons)\.\w+: unknown key"
)


def paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*path, key))


def at(document, path):
    return reduce(getitem, path, document)


def changed(path, value):
    document = copy.deepcopy(EXAMPLE)
    if value is GONE:
        del at(document, path[:-1])[path[-1]]
    else:
        at(document, path[:-1])[path[-1]] = value
    return document


def refusal(document):
    try:
        Config.from_dict(document)
    except ConfigError as error:
        return str(error)
    return None


def test_the_example_and_the_built_in_configuration_pass_both():
    built_in = tomllib.loads((resources.files("stream_agg._model") / "ground.toml").read_text())
    for document in (EXAMPLE, built_in, {}, {"vehicles": {"min_reports": 3}}):
        CHECK.validate(document)
        assert refusal(document) is None


@pytest.mark.parametrize("section", EXAMPLE)
def test_the_schema_and_the_reader_agree(section):
    places = list(paths(EXAMPLE[section], (section,)))
    edits = [(path, value) for path in places for value in VALUES]
    edits += [((*path, "surprise"), 1) for path in places if isinstance(at(EXAMPLE, path), dict)]
    disputes = []
    for path, value in edits:
        document = changed(path, value)
        problem = refusal(document)
        allowed = CHECK.is_valid({key: document[key] for key in document.keys() & {section}})
        if allowed == bool(problem) and not BEYOND_A_SCHEMA.search(problem or ""):
            disputes.append((path, value, problem))
    assert disputes == []


def test_the_schema_has_every_key_and_word_that_the_reader_knows(monkeypatch):
    known, make = set(), Table.__init__

    def note_keys(table, values, place, keys=None):
        keys = None if keys is None else list(keys)
        if not re.fullmatch(r"symbols\.(types|templates|echelons)", place):
            known.update(keys or ())
        make(table, values, place, keys)

    monkeypatch.setattr(Table, "__init__", note_keys)
    Config.from_dict(EXAMPLE)
    whole = schema("configuration")
    assert known == {path[-1] for path in paths(whole) if path[-2:-1] == ("properties",)}
    choices = [set(at(whole, path)) for path in paths(whole) if path[-1:] == ("enum",)]
    for words in (*UNITS.values(), symbols._VEHICLES, symbols._BRANCHES, symbols.ECHELONS):
        assert set(words) in choices


def test_the_stated_defaults_are_the_readers():
    level = {"name": "pair", "span_m": 1, "templates": {"two": {"a": 2}}}
    config = Config.from_dict({"vehicles": {"types": ["a"]}, "levels": [level]})
    sections = schema("configuration")["properties"]
    pairs = [(sections[name], getattr(config, name)) for name in ("window", "vehicles", "limits")]
    for section, read in [*pairs, (sections["levels"]["items"], config.levels[0])]:
        stated = {k: v["default"] for k, v in section["properties"].items() if "default" in v}
        assert stated
        assert stated.items() <= asdict(read).items()
