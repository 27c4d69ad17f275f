import gzip
import json
from pathlib import Path

import pytest

from stream_agg._model.picture import Picture, json_pieces
from tests.cli.column import column
from tests.formats.samples import START, WRITERS, json_line, json_lines, table


def saved(data, name="feed"):
    Path(name).write_bytes(data)
    return name


@pytest.fixture
def clean(command):
    return command("replay", saved(json_lines(column())))


def test_pictures_go_out_and_the_summary_goes_aside(clean):
    assert clean.code == 0
    assert len(clean.lines) == 8
    types = [entity["type"] for entity in clean.lines[-1]["entities"]]
    assert (types.count("tank"), types.count("tank_platoon")) == (4, 1)
    assert "80 reports accepted, 0 duplicates, 0 rejected; 8 pictures" in clean.err


@pytest.mark.parametrize("name", ["msgpack", "csv", "geojson"])
def test_every_format_gives_the_same_bytes(command, clean, name):
    assert command("replay", saved(gzip.compress(WRITERS[name](column())))).out == clean.out


def test_files_merge_by_time(command, clean):
    first, second = column(range(0, 40, 4)), column(range(2, 40, 4))
    run = command("replay", saved(json_lines(first), "a"), saved(table(second), "b"))
    assert run.out == clean.out


def test_a_file_sorted_by_vehicle(command, clean):
    path = saved(table(sorted(column(), key=lambda report: report["id"][-1])))
    assert "--sort" in command("replay", path).err
    assert command("replay", path, "--sort").out == clean.out


@pytest.mark.parametrize("line", [1, 41, 81])
def test_each_bad_report_is_named_and_changes_no_picture(command, clean, line):
    report = column()[0] | {"id": "bad"}
    changes = [{"lat": float("nan")}, {"lat": 95}, {"lon": "east"}, {"count": 10**9}]
    changes += [{"time": 0}, {"time": START + 365 * 86_400}]
    bad_lines = [json_line(report | change) for change in changes]
    for bad in [*bad_lines, json_line(report)[:40] + b"\n", b"[" * 100_000 + b"\n"]:
        lines = list(map(json_line, column()))
        lines.insert(line - 1, bad)
        run = command("replay", saved(b"".join(lines)))
        # Only its sensor's count of refusals may tell.
        out = run.out.replace('"rejected":1', '"rejected":0')
        assert (run.code, out) == (0, clean.out), bad[:200]
        assert f"rejected: feed, line {line}: " in run.err
        assert " 1 rejected" in run.err


def test_last_builds_only_each_areas_last_picture(command, monkeypatch):
    path = saved(json_lines(column(area="south") + column(area="north")))
    every = command("replay", path).lines
    built = []
    monkeypatch.setattr(
        "stream_agg._cli.replay.json_pieces",
        lambda p: built.append(p) or json_pieces(p),
    )
    monkeypatch.delattr(Picture, "entities")
    last = command("replay", path, "--last").lines
    assert last == [[p for p in every if p["area"] == area][-1] for area in ("north", "south")]
    assert len(set(built)) == 2


def test_a_second_core_and_larger_pushes_change_nothing(command, monkeypatch):
    areas = [report for name in range(30) for report in column(area=str(name))]
    reports = sorted(areas, key=lambda report: report["time"])
    reports[1500:1500] = [reports[0] | {"lat": 95}, reports[1500] | {"id": "x", "types": ["yak"]}]
    path, runs = saved(json_lines(reports)), []
    monkeypatch.setattr("stream_agg._formats.files.CHUNK_BYTES", 4096)
    # Some pictures are then printed by each thread.
    monkeypatch.setattr("stream_agg._cli.replay._WORTH_A_THREAD", 20)
    for threaded, rows in ((True, 32), (False, 32), (False, 0)):
        monkeypatch.setattr("stream_agg._cli.replay.has_second_core", threaded.__bool__)
        monkeypatch.setattr("stream_agg._cli.replay._ROWS_OF_AN_AREA", rows)
        run = command("replay", path)
        said = [line for line in run.err.splitlines() if line.startswith(("warning", "rejected"))]
        runs.append((run.out, said))
    assert runs[0] == runs[1] == runs[2]
    assert (len(run.lines), len(said)) == (240, 2)


@pytest.mark.parametrize("worth_a_thread", [0, 1_000])
def test_a_full_disk_ends_it_with_the_cause(command, monkeypatch, worth_a_thread):
    monkeypatch.setattr("stream_agg._cli.replay._WORTH_A_THREAD", worth_a_thread)
    with open("/dev/full", "w") as full:
        monkeypatch.setattr("sys.stdout", full)
        run = command("replay", saved(json_lines(column())))
    assert (run.code, run.err) == (1, "stream-agg: No space left on device\n")


def test_a_flood_of_one_fault_is_counted_unless_all_are_asked_for(command):
    path = saved(json_lines(column() + column(range(50), lat=95)))
    run = command("replay", path)
    assert (run.err.count(", line "), "200 rejected (200 invalid)" in run.err) == (100, True)
    assert command("replay", path, "--all-rejections").err.count(", line ") == 200


def test_ids_that_name_vehicles_are_noticed(command):
    path = saved(table([report | {"id": report["id"][-1]} for report in column()]))
    assert "mapping.fields.track" in command("replay", path).err


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["nowhere"], 1, "nowhere: No such file"),
        (["."], 1, "is a folder"),
        (["bad"], 1, "bad: no good report"),
        (["good", "empty"], 1, "empty: the file is empty"),
        ([], 2, "FILE"),
        (["-", "-"], 2, "only once"),
        (["good", "--config", "bad"], 2, "bad: "),
    ],
)
def test_exit_codes(command, words, code, message):
    saved(json_lines(column()), "good"), saved(b'{"lat": 1}', "bad"), saved(b"", "empty")
    run = command("replay", *words)
    assert (run.code, message in run.err) == (code, True), run.err


def test_a_long_replay_shows_progress(command, monkeypatch):
    seconds = iter(range(0, 1000, 10))
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: next(seconds))})
    monkeypatch.setattr("stream_agg._cli.replay.time", clock)
    assert "progress: 100%, 80 reports, at 2026" in command("replay", saved(table(column()))).err


def test_pictures_come_as_lines_arrive_and_a_closed_pipe_ends_it_quietly(start):
    process = start("replay", "-")
    process.stdin.write(table(column()))
    process.stdin.flush()
    assert json.loads(process.stdout.readline())["time"] == "2026-05-28T20:26:45Z"
    process.stdout.close()
    process.stdin.close()
    assert process.wait() == 0
    # A slow machine also tells of its progress.
    said = [line for line in process.stderr if not line.startswith(b"progress")]
    assert [line for line in said if b"compil" not in line] == []


def test_what_the_engine_assumes_is_said_once(command):
    rows = [f"{second},{name},1,2\n" for second in range(1, 30) for name in ("Post", "POST")]
    Path("s.csv").write_text("time,sensor,lat,lon\n" + "".join(rows))
    assert command("replay", "s.csv").err.count("notice: the sensor 'POST' is taken for") == 1
