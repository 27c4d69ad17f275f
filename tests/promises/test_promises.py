"""A program written against a release keeps working, and what it stored still opens.

The .txt files here record the releases, and are never edited.
"""

import hashlib
import tomllib
from pathlib import Path

import pytest

from stream_agg import Config
from tests.promises import surface

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASES = sorted(HERE.glob("*.txt"))
STORED = {
    "version_1.checkpoint": "5e47a93e2fe0fc85",
    "version_1.msgpack": "42e5a8f85303d9ab",
    "version_1_mid_feed.msgpack.gz": "7912555f0bf19671",
}


def recorded(release, part):
    section = release.read_text().partition(f"[{part}]\n")[2].partition("\n[")[0]
    assert section
    return set(section.splitlines())


def broken(promised, offered):
    """What has gone, and what is newly demanded of the callers of something old."""
    gone = {line for line in promised - offered if not line.startswith(surface.NEEDS)}
    demands = {line for line in offered - promised if line.startswith(surface.NEEDS)}
    subjects = {line.partition(":")[0] for line in promised}
    return sorted(gone) + sorted(
        line for line in demands if line.removeprefix(surface.NEEDS).partition(":")[0] in subjects
    )


@pytest.mark.parametrize("part", ["library", "commands", "schemas", "files", "demo", "service"])
def test_all_that_a_release_offered_is_still_there(part, request):
    more = [request.getfixturevalue("broker").address] if part == "service" else []
    offered = set(getattr(surface, part)(ROOT, *more))
    assert RELEASES
    for release in RELEASES:
        assert broken(recorded(release, part), offered) == [], release.name


def test_a_changed_signature_breaks_a_promise_unless_it_only_adds_a_choice():
    def changed_to(function):
        old = surface._signature("f", lambda a, b=1: None)
        return broken(set(old), set(surface._signature("f", function)))

    assert changed_to(lambda a=0, b=1, c=2: None) == []
    assert changed_to(lambda a, b: None) == ["needs f: b"]
    assert changed_to(lambda a, c=2, b=1: None) == ["f: argument 2 is b"]
    assert changed_to(lambda a, b=1, *, c: None) == ["needs f: c"]
    assert "f: takes b=" in changed_to(lambda a: None)


def test_a_released_configuration_with_every_key_still_loads():
    config = Config.from_dict(tomllib.loads((HERE / "0.1.0.toml").read_text()))
    assert config.levels


@pytest.mark.parametrize("name", STORED)
def test_the_fixtures_of_stored_formats_are_never_replaced(name):
    [path] = (ROOT / "tests").rglob(name)
    assert hashlib.sha256(path.read_bytes()).hexdigest()[:16] == STORED[name]
