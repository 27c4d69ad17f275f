import json
import re
import shlex
import tomllib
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


def test_the_example_mapping_is_valid():
    (text,) = (text for language, _, text in blocks("feeds.md") if language == "toml")
    assert Config.from_dict(tomllib.loads(text)).mapping.sensors["radar"].trust == 0.8
