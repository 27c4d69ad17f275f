"""The examples in docs/templates.md."""

import re
import tomllib
from pathlib import Path

import pytest

from stream_agg import Config
from tests.engine.units.field import column, settled

PAGE = (Path(__file__).parents[3] / "docs" / "templates.md").read_text("utf-8")


def test_the_example_configuration_finds_a_convoy():
    config = Config.from_dict(tomllib.loads(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[0]))
    long_tow = ["tug", *["barge"] * 4, "tug"]
    vessels = column(long_tow) | column(long_tow, east=900, first=6)
    field = settled(vessels | column(["tug", "barge"], east=1800, first=12), config)
    assert [kind for kind, _ in field.groups("tow")] == ["long_tow", "long_tow", "short_tow"]
    assert [(unit.type, unit.fit) for unit in field.units("convoy")] == [("convoy", 1)]


@pytest.mark.parametrize(
    ("types", "row"),
    [(["tank"] * 5, "5 tanks"), (["tank"] * 3, "3 tanks"), (["apc"] * 3, "3 APCs")],
)
def test_the_table_of_fits(types, row):
    [unit] = settled(column(types)).units()
    assert unit.fit == float(re.findall(rf"^\| {row} \|.* = ([\d.]+) \|$", PAGE, re.MULTILINE)[0])
