import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from stream_agg._cli.main import _COMMANDS


def test_known_units_are_listed(command):
    Path("c.toml").write_text('[[known]]\nname = "A Coy"\nlevel = "company"\ntype = "tank_company"')
    assert re.search("known +A Coy", command("check", "--config", "c.toml").out)


def test_a_configuration_alone(command):
    assert "tank_platoon" in command("check").out
    Path("c.toml").write_text("[mapping.fields]\nspeed = 'SOG'\n")
    for words in (["--config", "c.toml"], ["c.toml"]):
        run = command("check", *words)
        assert run.code == 2
        assert "c.toml: mapping.fields.speed: unknown key; did you mean 'speed_mps'?" in run.err


def test_it_shows_how_a_sample_is_read(command):
    Path("c.toml").write_text("[mapping.fields]\nspeed_mps = { from = 'v', unit = 'km/h' }\n")
    Path("s.csv").write_text("Timestamp,Lat,Lon,v,Colour\n60,1,2,36,red\n61,95,2,36,red\n")
    run = command("check", "s.csv", "--config", "c.toml")
    assert run.code == 0
    for row in ("s.csv is CSV", "speed_mps +from v .km/h.", "not used +Colour", "1 good report, 1"):
        assert re.search(row, run.out), row
    report = json.loads(run.out.partition("s.csv, line 2: ")[2])
    assert (report["time"], report["speed_mps"]) == ("1970-01-01T00:01:00Z", 10)
    assert "s.csv, line 3: lat ('Lat'): must be from -90 to 90" in run.err


def test_looks_are_counted_apart(command):
    look = '61,,,drone,"POLYGON((0 0, 1 0, 1 1, 0 0))"'
    Path("s.csv").write_text(f"time,lat,lon,sensor,coverage\n60,1,2,radar,\n{look}\n")
    run = command("check", "s.csv")
    for row in (r"looks +drone .1.", r"sensors +radar .1.\n", "lat +1.00000 to 1.00000"):
        assert re.search(row, run.out), row
    assert "window.hold_s is 0" in run.err


def test_a_sample_with_no_good_report_fails(command):
    Path("s.csv").write_text("time,lat,lon\n01/02/2026 10:00,1,2\n")
    run = command("check", "s.csv")
    assert (run.code, "mapping.date_order" in run.err) == (1, True)


@pytest.mark.parametrize("name", _COMMANDS)
def test_every_help_has_an_example(command, name):
    run = command(name, "--help")
    assert run.code == 0
    assert f"stream-agg {name}" in run.out.partition("example:")[2]


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "c.toml").write_text('[vehicles]\ntypes = ["båt"]', "utf-8")
    command = [sys.executable, "-m", "stream_agg", "check", "--config", tmp_path / "c.toml"]
    shown = subprocess.check_output(command, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert rb"b\xe5t" in shown
