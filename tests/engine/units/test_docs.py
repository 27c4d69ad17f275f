"""The examples in docs/templates.md."""

import re
import tomllib
from pathlib import Path

import pytest

from stream_agg import Config
from tests.engine.units.field import column, settled
from tests.engine.watch import Watch, company, row

PAGE = (Path(__file__).parents[3] / "docs" / "templates.md").read_text("utf-8")


def test_the_example_configuration_finds_a_battalion():
    text = "".join(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
    watch, mortars = Watch(Config.from_dict(tomllib.loads(text))), ["mortar"] * 4 + ["apc"]
    force = row("m", mortars, 0, 1_200)
    for name, kind, north in (("a", "tank", 0), ("b", "tank", 2_400), ("c", "ifv", -2_400)):
        force |= company(name, kind, north) | row(f"{name}hq", ["command"], 500, north - 400)
    watch.see(force, 30)
    (battalion,) = watch.entities("battalion")
    assert (battalion["type"], battalion["fit"]) == ("armoured_battalion", 1)
    assert battalion["strength"]["have"] == battalion["strength"]["full"] == len(force)


@pytest.mark.parametrize(
    ("types", "line"),
    [(["tank"] * 5, "5 tanks"), (["tank"] * 3, "3 tanks"), (["apc"] * 3, "3 APCs")],
)
def test_the_table_of_fits(types, line):
    [unit] = settled(column(types)).units()
    assert unit.fit == float(re.findall(rf"^\| {line} \|.* = ([\d.]+) \|$", PAGE, re.MULTILINE)[0])
