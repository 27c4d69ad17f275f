import gzip
import json
import subprocess
import sys
import time

import msgpack
import pytest

from stream_agg._cli.main import main
from stream_agg._model.config import load_config
from stream_agg._model.picture import format_time
from stream_agg._sim.scenario import Scenario
from tests.support.scales import FOLDER, GROUND

SMALL = ["simulate", "--vehicles", "8", "--duration", "150"]


@pytest.fixture
def folder(tmp_path):
    """A scenario, and a picture that shows one vehicle rightly at one tick."""
    assert main([*SMALL, "--out", str(tmp_path)]) == 0
    source = json.loads(gzip.decompress((tmp_path / "truth.json.gz").read_bytes()))["source"]
    members = [report for report, vehicle in source.items() if vehicle == "f0.0"]
    entity = {"id": "v", "level": "vehicle", "type": None, "members": members}
    picture = {"area": "default", "time": format_time(Scenario.start_time + 130)}
    (tmp_path / "pictures").write_text(json.dumps(picture | {"entities": [entity]}) + "\n")
    return tmp_path


def score(folder):
    return main(["score", str(folder), str(folder / "pictures")])


def test_every_output_holds_the_same_reports(folder, capsysbinary):
    main(SMALL)
    lines = capsysbinary.readouterr().out
    assert lines == gzip.decompress((folder / "reports.jsonl.gz").read_bytes())
    main([*SMALL, "--format", "msgpack"])
    unpacker = msgpack.Unpacker()
    unpacker.feed(capsysbinary.readouterr().out)
    assert list(unpacker) == [json.loads(line) for line in lines.splitlines()]


def test_the_folder_keeps_the_users_configuration(tmp_path):
    config = FOLDER / "walkers.toml"
    assert main(["simulate", "--config", str(config), "--out", str(tmp_path / "a" / "b")]) == 0
    assert (tmp_path / "a" / "b" / "config.toml").read_bytes() == config.read_bytes()


def test_the_default_folder_does_not_take_false_alarms_for_vehicles(folder):
    assert load_config(folder / "config.toml") == GROUND


@pytest.mark.parametrize("encoding", ["jsonl", "msgpack"])
def test_score_reads_the_folder(folder, capsys, encoding):
    main([*SMALL, "--format", encoding, "--out", str(folder)])
    assert score(folder) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["ticks"] - figures["ticks_without_picture"] == 1
    assert 0 < figures["f1"]["vehicle"] < 0.1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_score_reads_pictures_as_windows_saves_them(folder, capsys, encoding):
    score(folder)
    clean = capsys.readouterr().out
    pictures = folder / "pictures"
    pictures.write_text(pictures.read_text(), encoding, newline="\r\n")
    assert score(folder) == 0
    assert capsys.readouterr().out == clean


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("truth.json.gz", gzip.compress(b'{"version": 3}'), "3, and this release reads up to 2"),
        ("truth.json.gz", gzip.compress(b'{"world": {"noon": {}}}'), "'noon' in `world` is not"),
        ("truth.json.gz", gzip.compress(b'{"world": {"1": {"x": [0, 0]}}}'), "'x' is not among"),
        ("truth.json.gz", b"plain", "truth.json.gz: Not a gzipped file"),
        ("truth.json.gz", gzip.compress(b'{"source": {"r0": "x"}}'), "'x' is not among"),
        ("reports.jsonl.gz", gzip.compress(b'{"id": "x", "time": 1}'), "report 1: its id is not"),
        ("reports.jsonl.gz", gzip.compress(b""), "nothing to score"),
        ("pictures", b'\n{"area": "default"', "pictures, line 2: not a picture"),
        ("pictures", gzip.compress(b"")[:-4], "pictures: the compressed data is cut off"),
        ("pictures", b"", "no picture is of a tick"),
    ],
    ids=range(10),
)
def test_score_names_a_bad_file(folder, capsys, name, content, message):
    (folder / name).write_bytes(content)
    assert score(folder) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags",
    [
        "--vehicles 0",
        "--duration nan",
        "--origin 95,0",
        "--start soon",
        "--live --out x",
        "--fault rust",
        "--fault scan=2",
        "--fault spikes=2",
        "--fault offset=nan",
    ],
)
def test_a_wrong_flag_is_named(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", *flags.split()])
    assert f"argument {flags.split()[-2]}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind traffic --incident skew", "transponders have no name"),
        ("--fault camera:sweep", "no sensor 'camera' here, only radar, drone, observer"),
        ("--fault drone:speed", "speed suits radar, tracker, transponder, and not drone"),
        ("--incident gaps --duration 100", "which is 600 s"),
        ("--incident pauses", "pauses needs --kind campaign"),
        ("--stay 100", "--stay needs --kind campaign"),
        ("--kind campaign --incident dashes", "do not suit a campaign"),
        ("--kind campaign --origin 89.99,0", "this near a pole"),
    ],
)
def test_an_impossible_scenario_is_a_wrong_call(capsys, flags, message):
    assert main(["simulate", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(8))
def test_a_mix_says_the_flags_that_make_it(capsys, seed):
    flags = ["--mix", *["wide"] * (seed % 2), *["--kind", "campaign"] * (seed > 5)]
    main([*SMALL, "--seed", str(seed), *flags])
    reports, said = capsys.readouterr()
    main([*SMALL, "--seed", str(seed), *said.removeprefix("the mix is").split()])
    assert capsys.readouterr().out == reports


def test_spot_reports_get_a_window_that_holds_several(tmp_path):
    assert main(["simulate", "--sensors", "spot", "--out", str(tmp_path)]) == 0
    config = load_config(tmp_path / "config.toml")
    assert (config.window.length_s, config.window.tick_s) == (600, 30)


def test_live_reports_are_never_early_and_end_quietly_with_their_reader():
    command = [sys.executable, "-m", "stream_agg", "simulate", "--live"]
    began = time.time()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert began - 1 <= json.loads(process.stdout.readline())["time"] <= time.time()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
