"""Kernels give the same answers tuned, on stock numba, and as plain Python."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from stream_agg._cli.main import main

ROOT = Path(__file__).parents[2]

HELPERS = """
import math
from stream_agg._compiled import lean

@lean
def score(record, key):
    record.size += record.small * record.small
    record.mean[0] = math.log(record.weight - 0.1)
    record.mean[1] = 1.0 / math.sqrt(0.0)
    return (key * 0x2545F4914F6CDD1D) >> 32
"""
KERNELS = """
import numpy as np
from stream_agg._compiled import kernel
from stream_agg.parts import helpers

RECORD = np.dtype([("size", "i8"), ("small", "i1"), ("weight", "f4"), ("mean", "f8", 2)])

@kernel
def top(records, place):
    made = np.zeros(1, RECORD)
    made[0].size = helpers.score(records[place], 2**40 + 1)
    return made, made[0].size
"""
PROGRAM = """
import sys
import numpy as np
if sys.argv[1] == "stock":
    import numba
    numba._version.get_versions = lambda: {"version": "0.99.0"}
from stream_agg._compiled import kernel, on_first_compile
from stream_agg.parts.kernels import RECORD, top

records = np.array([(1, 100, 0.1, (0, 0))], RECORD)
with on_first_compile(lambda: print("compiling")):
    made, size = top(records, int(sys.argv[2]))
if sys.argv[3:]:
    size = kernel(lambda records: top(records, 0)[1])(records.copy())
print(made["size"][0], type(size), size, records["size"][0], *records["mean"][0])
"""


@pytest.fixture
def package(tmp_path):
    """The decorators, in a package with one small kernel."""
    parts = tmp_path / "stream_agg" / "parts"
    shutil.copytree(ROOT / "stream_agg" / "_compiled", parts.parent / "_compiled")
    parts.mkdir()
    for name, text in {"../__init__": "", "__init__": "", "helpers": HELPERS}.items():
        (parts / f"{name}.py").write_text(text)
    (parts / "kernels.py").write_text(KERNELS)
    return tmp_path


def run(package, way, place=0, *more):
    variables = {"STREAM_AGG_CACHE": str(package / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    variables["NUMBA_DISABLE_JIT"] = str(int(way == "interpreted"))
    variables["NUMBA_BOUNDSCHECK"] = str(int(way == "checked"))
    command = [sys.executable, "-c", PROGRAM, way, str(place), *more]
    done = subprocess.run(
        command, cwd=package, env=os.environ | variables, capture_output=True, text=True
    )
    return (done.stdout + done.stderr).splitlines()


@pytest.mark.parametrize("way", ["tuned", "stock"])
def test_a_kernel_is_compiled_once_and_again_when_what_it_calls_changes(package, way):
    answer = run(package, "interpreted")
    assert "<class 'int'>" in answer[0]
    assert " 10001 -20.3" in answer[0]
    assert run(package, way) == ["compiling", *answer]
    assert run(package, way) == answer
    assert run(package, way, 0, "and through a caller that is not cached") == answer
    (package / "stream_agg/parts/helpers.py").write_text(HELPERS.replace("+=", "-="))
    assert run(package, way) == ["compiling", answer[0].replace("10001", "-9999")]


@pytest.mark.parametrize(("way", "place"), [("interpreted", 1), ("checked", 1), ("checked", -1)])
def test_an_index_out_of_range_fails_loudly(package, way, place):
    assert run(package, way, place)[-1].startswith("IndexError")


@pytest.mark.parametrize("duration_s", ["20", pytest.param("135", marks=pytest.mark.slow)])
def test_the_engine_gives_the_same_pictures_as_plain_python(tmp_path, duration_s):
    """The second is long enough for reports to leave the window."""
    scenario = "--vehicles", "24", "--duration", duration_s
    assert main(["simulate", *scenario, "--out", str(tmp_path)]) == 0
    words = ["replay", tmp_path / "reports.jsonl.gz", "--config", tmp_path / "config.toml"]

    def pictures(disabled):
        command = [sys.executable, "-m", "stream_agg", *words]
        variables = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    compiled = pictures("0")
    assert {"vehicle", "platoon", "company"} <= {e["level"] for e in compiled[-1]["entities"]}
    for found, expected in zip(pictures("1"), compiled, strict=True):
        assert found == expected
