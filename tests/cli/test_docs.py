import csv
import gzip
import json
import re
import shlex
import tomllib
from collections import Counter
from pathlib import Path

from stream_agg import Config

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    """The language, the file name and the text of each block of code."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.S | re.M)


def test_the_first_feed_works_as_written(command):
    runs = []
    for language, name, text in blocks("first-feed.md"):
        if name:
            Path(name).write_text(text)
        for line in text.splitlines() if language == "sh" else []:
            words, _, target = line.partition(" > ")
            runs.append(run := command(*shlex.split(words)[1:]))
            assert (run.code, "rejected: " in run.err) == (0, False), line
            if target:
                Path(target).write_text(run.out)
    entities = runs[1].lines[-1]["entities"]
    (platoon,) = (entity for entity in entities if entity["level"] == "platoon")
    assert (platoon["type"], len(platoon["members"]), platoon["missing"]) == ("tank_platoon", 4, {})
    ships = [
        each["properties"] for each in json.loads(Path("ships.geojson").read_text())["features"]
    ]
    assert [(ship["type"], len(ship["members"])) for ship in ships] == [("vessel", 2)] * 2


def test_the_readmes_example_gives_the_simulated_units(command):
    example = (DOCS.parent / "README.md").read_text("utf-8")
    simulate = re.search(r"^stream-agg (simulate.*) > (\S+)", example, re.M)
    replay, export = re.search(
        r"^stream-agg (replay .*) \| stream-agg (.*)", example, re.M
    ).groups()
    Path(simulate[2]).write_text(command(*simulate[1].split()).out)
    Path("pictures").write_text(command(*replay.split()).out)
    rows = csv.DictReader(command(*export.split(), "pictures").out.splitlines())
    shown = Counter(row["type"] for row in rows if row["type"])
    command(*simulate[1].split(), "--out", "truth")
    truth = json.loads(gzip.decompress(Path("truth/truth.json.gz").read_bytes()))["entities"]
    real = Counter(each["type"] for each in truth.values() if each["level"] != "vehicle")
    assert (shown & real).total() >= 0.9 * max(shown.total(), real.total())


def test_the_example_mapping_is_valid():
    text, feeds = (text for language, _, text in blocks("feeds.md") if language == "toml")
    assert Config.from_dict(tomllib.loads(text)).mapping.sensors["radar"].trust == 0.8
    assert list(Config.from_dict(tomllib.loads(feeds)).feeds) == ["radar", "drone"]
