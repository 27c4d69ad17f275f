"""The project as users install it, away from the checkout. Dependencies are this environment's."""

import contextlib
import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from stream_agg import __version__
from stream_agg._compiled import cache_folder
from stream_agg._engine.warmup import compile_kernels

ROOT = Path(__file__).parents[2]
FOUR_TANKS = "".join(
    json.dumps(
        {"time": 1780000001, "lat": 57 + i / 2000, "lon": 14, "sensor": "a", "types": ["tank"]}
    )
    + "\n"
    for i in range(4)
)


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in paths}


@contextlib.contextmanager
def read_only(*folders):
    run("chmod", "-R", "a-w", *folders)
    try:
        yield
    finally:
        run("chmod", "-R", "u+w", *folders)


class Install:
    """A new virtual environment that holds the project, and sees the rest through a .pth file."""

    def __init__(self, folder, requirement):
        self.folder = folder / "venv"
        self._elsewhere = folder
        venv.create(self.folder, symlinks=True)
        self.packages = Path(sysconfig.get_path("purelib", "venv", {"base": self.folder}))
        (self.packages / "shared.pth").write_text("\n".join(site.getsitepackages()))
        options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
        self.run("python", "-m", "pip", "install", *options, requirement)

    def run(self, program, *words, given=None, **variables):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        # Root writes to a read-only folder, unless it gives up that right.
        plain = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"]
        command = [*(plain if os.geteuid() == 0 else []), self.folder / "bin" / program, *words]
        return run(*command, input=given, cwd=self._elsewhere, env=environment | variables)

    def check_replay(self, **variables):
        """It finds a platoon by the built-in templates, without compiling anything."""
        done = self.run("stream-agg", "replay", "-", given=FOUR_TANKS, **variables)
        entities = json.loads(done.stdout.splitlines()[-1])["entities"]
        assert [e["type"] for e in entities if e["level"] == "platoon"] == ["tank_platoon"]
        assert "compil" not in done.stderr.lower()


@pytest.fixture(scope="module", autouse=True)
def kernels():
    compile_kernels(print)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the working tree, so that changes count before they are committed."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(
        ROOT / "stream_agg", folder / "stream_agg", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    settings = ["user.name=test", "user.email=test@localhost", "commit.gpgsign=false"]
    git = ["git", "-C", folder, *(word for setting in settings for word in ("-c", setting))]
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "The working tree"]):
        run(*git, *step)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """Built from the source distribution, as a release is."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    [built] = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def from_wheel(wheel, tmp_path_factory):
    return Install(tmp_path_factory.mktemp("from-wheel"), wheel)


@pytest.fixture(scope="module")
def from_git(repository, tmp_path_factory):
    return Install(tmp_path_factory.mktemp("from-git"), f"git+{repository.as_uri()}")


def test_the_wheel_holds_the_whole_package_with_the_maps_page(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    source = {f"stream_agg/{name}" for name in files_in(ROOT / "stream_agg")}
    assert held == {name for name in source if "__pycache__" not in name}
    assert {".html", ".css", ".js"} <= {Path(name).suffix for name in held if "/_web/" in name}
    assert wheel.name.startswith(f"stream_agg-{__version__}-")


@pytest.mark.parametrize("source", ["from_wheel", "from_git"])
def test_replay_runs_with_the_built_in_configuration(source, request):
    install = request.getfixturevalue(source)
    where = install.run("python", "-c", "import stream_agg; print(stream_agg.__file__)").stdout
    assert Path(where.strip()).is_relative_to(install.packages)
    install.check_replay()


def test_a_read_only_install_uses_the_users_kernels(from_wheel):
    with read_only(from_wheel.folder):
        from_wheel.check_replay()


def test_a_read_only_container_uses_the_kernels_built_into_it(from_wheel, tmp_path):
    built_in, home = tmp_path / "kernels", tmp_path / "home"
    home.mkdir()
    for folder in cache_folder().glob("kernels-*"):
        shutil.copytree(folder, built_in / folder.name)
    places = {"STREAM_AGG_CACHE": built_in, "HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": home}
    with read_only(from_wheel.folder, built_in, home):
        from_wheel.check_replay(**places)
    assert files_in(home) == {}
