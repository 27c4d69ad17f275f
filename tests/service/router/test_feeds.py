"""Several topics, each with its own mapping and ids, merged into one picture."""

import json
import signal
from types import SimpleNamespace

from tests.support.feeds import WINDOW, in_time_order, platoons
from tests.support.rig import by_area, command, wait_until

FEEDS = """
[feeds.radar]
topic = "{prefix}.radar"
mapping.fields = {{ time = "when" }}
[feeds.drone]
topic = "{prefix}.drone"
[feeds.silent]
topic = "{prefix}.silent"
[areas.west]
window.tick_s = 20
"""


def test_feeds_are_merged_by_time_exactly_once(rig):
    """Both count their ids from 0. One has a backlog of many windows before the other speaks."""
    reports = in_time_order(platoons(range(0, 400, 5), ["north", "west"]))
    feeds = {"radar": [], "drone": []}
    for report in reports:
        name = "radar" if report["time"] % 10 < 5 else "drone"
        own = report | {"id": len(feeds[name]), "sensor": name}
        feeds[name].append(
            own | {"when": own.pop("time"), "time": None} if name == "radar" else own
        )
    (config := rig.folder / "feeds.toml").write_text(WINDOW + FEEDS.format(prefix=rig.prefix))
    for name, own in feeds.items():
        (rig.folder / name).write_text("\n".join(map(json.dumps, own)))
        rig.create(name, 2)
    replayed = command("replay", *(rig.folder / name for name in feeds), "--config", config)
    expected = {area: pictures[:-1] for area, pictures in by_area(replayed.stdout).items()}
    assert len(expected["north"]) > 3 * len(expected["west"]) > 30

    for name, own in feeds.items():
        rig.produce(own[:160], role=name)
    rig.put("drone", [(None, b"junk", [])], partition=1)
    first = rig.start(settings := SimpleNamespace(config=config))
    first.accepts(300)
    first.signal(signal.SIGHUP)
    wait_until(lambda: first.logged("SIGHUP is ignored"))
    first.kill()
    for name, own in feeds.items():
        rig.produce(own[160:], role=name)
    rig.start(settings)
    rig.expect(expected)
    assert [(each["topic"], each["partition"]) for each in rig.rejected(1)] == [
        (rig.topic("drone"), "1")
    ]


def test_a_second_reports_topic_is_read_too_and_a_late_report_names_its_topic(rig, small):
    report = {"id": 1, "time": 1e9, "lat": 50, "lon": 1}
    rig.create("a", 1)
    rig.create("b", 1)
    rig.produce([report, report | {"id": 2, "time": 1e9 + 50}], role="a")
    rig.produce([report | {"lat": 51}, report | {"id": 2, "time": 1e9 + 70}], role="b")
    worker = rig.start(small, "--reports-topic", rig.topic("a"), "--reports-topic", rig.topic("b"))
    worker.accepts(4)
    rig.produce([report | {"id": 3}], role="b")
    (late,) = rig.rejected(1)
    assert (late["cause"], late["topic"], late["offset"]) == ("late", rig.topic("b"), "2")
    done = command("send", small.file, *rig.flags, "--reports-topic=a", "--reports-topic=b")
    assert (done.returncode, "given twice" in done.stderr) == (2, True)
