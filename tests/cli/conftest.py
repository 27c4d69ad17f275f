import json
import os
import subprocess
import sys
from dataclasses import dataclass

import pytest

from stream_agg._cli.main import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capfd.readouterr())

    return run


@pytest.fixture
def start(pytestconfig):
    """Starts a command with pipes for all three streams."""
    started = []

    def run(*words):
        process = subprocess.Popen(
            [sys.executable, "-m", "stream_agg", *map(str, words)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)},
        )
        started.append(process)
        return process

    yield run
    for process in started:
        process.kill()
        process.wait()
