"""`replay kafka://`, and what a service with `--lean-pictures` gives its readers."""

import json

import confluent_kafka as kafka

from tests.history.pictures import assert_holds
from tests.support.feeds import AREAS, WINDOW, Feed, in_time_order, platoons
from tests.support.rig import by_area, command

HOUR_S = 3_600


def url_of(rig, role="reports"):
    return f"kafka://{rig.broker.address}/{rig.topic(role)}"


def send_at(rig, sent_at, values, partition=0):
    producer = kafka.Producer(rig.client | {"enable.idempotence": True})
    for value in values:
        producer.produce(
            rig.topic("reports"), json.dumps(value), None, partition, timestamp=int(1e3 * sent_at)
        )
    assert producer.flush(60) == 0


def test_a_span_of_a_topic_gives_the_pictures_of_those_reports_in_a_file(rig, tmp_path):
    reports = in_time_order(platoons(range(0, 120, 5), AREAS[:2]))
    since, until = reports[40]["time"], reports[150]["time"]
    feed = Feed(tmp_path / "span", reports[40:151], WINDOW.replace("= 5", "= 10"))
    rig.create("reports", 4)
    rig.produce([*reports[:70], b"{", *reports[70:]], lambda index, _: index % 3)
    flags = "--config", feed.config, "--since", since, "--until", until
    done = command("replay", url_of(rig), *flags)
    assert (done.returncode, done.stdout) == (0, feed.replayed)
    assert f"rejected: {rig.topic('reports')}, partition 1, offset 23: " in done.stderr
    assert command("replay", Feed(tmp_path, reports).file, *flags).stdout == feed.replayed


def test_it_skips_what_was_sent_long_before_unless_the_times_are_an_exercises(rig, tmp_path):
    rig.create("reports", 2, retention_ms=-1)
    real, exercise = platoons(range(0, 30, 5), ["real"]), platoons(range(0, 30, 5), ["exercise"])
    earlier = platoons(range(-9 * HOUR_S, -8 * HOUR_S, 60), ["real"])
    send_at(rig, 1e9 - 8 * HOUR_S, ["never read", *earlier])
    send_at(rig, 1e9 + 30, real)
    send_at(rig, 1e9 - 99 * HOUR_S, exercise, partition=1)
    feed = Feed(tmp_path, real + exercise, WINDOW)
    done = command("replay", url_of(rig), "--config", feed.config, "--since", 10**9)
    assert (by_area(done.stdout), "0 rejected" in done.stderr) == (by_area(feed.replayed), True)


def test_a_new_mapping_reads_a_feeds_topic_and_leaves_alone_what_send_wrote(rig, tmp_path):
    sent, raw = platoons(range(0, 30, 5), ["sent"]), platoons(range(0, 30, 5), ["raw"])

    def renamed(reports, name):
        return [{name if k == "lat" else k: v for k, v in each.items()} for each in reports]

    old = Feed(tmp_path / "old", renamed(sent, "north"), 'mapping.fields.lat = "north"')
    assert command("send", old.file, "--config", old.config, *rig.flags).returncode == 0
    rig.create("radar", 1)
    rig.produce(renamed(raw, "up"), role="radar")
    (new := tmp_path / "new.toml").write_text(
        f'mapping.fields.lat = "lon"\nfeeds.radar.topic = "{rig.topic("radar")}"\n'
        f'feeds.radar.mapping.fields.lat = "up"\n{WINDOW}'
    )
    done = command("replay", url_of(rig), url_of(rig, "radar"), "--config", new, "--last")
    lats = {a: {round(e["lat"]) for e in p["entities"]} for a, [p] in by_area(done.stdout).items()}
    assert lats == {"sent": {50}, "raw": {50}}


def test_a_wrong_topic_or_span_is_one_line(rig):
    rig.create("reports", 1)
    rig.create("empty", 1)
    rig.produce(platoons([0]))
    for words, code, message in [
        (["replay", "kafka://me:secret@broker/topic"], 2, "expected kafka://HOST:PORT/TOPIC"),
        (["check", url_of(rig)], 2, "only `replay` reads a Kafka topic"),
        (["replay", url_of(rig, "typo")], 1, "there is no topic"),
        (["replay", url_of(rig, "empty")], 1, "it holds no report"),
        (["replay", url_of(rig), "--since", 9, "--until", 8], 2, "--since is later"),
        (["replay", url_of(rig), "--until", "1999-01-01"], 1, "those read are from 2001-09-09"),
    ]:
        done = command(*words)
        assert (done.returncode, message in done.stderr.splitlines()[-1]) == (code, True), done
        assert "secret" not in done.stderr
    assert not rig.exists("typo")


def test_a_service_may_turn_lean_at_a_restart_and_its_readers_lose_only_report_ids(
    rig, small, tmp_path
):
    first, second = small.slices(2)
    worker = rig.start(small).ready()
    rig.produce(first)
    worker.accepts(len(first))
    worker.stop()
    assert rig.settings("picture")["min.compaction.lag.ms"] == str(1000 * HOUR_S)
    full = {area: len(pictures) for area, pictures in rig.pictures().items()}
    rig.start(small, "--lean-pictures")
    rig.produce(second)
    rig.wait_for_the_last(small.pictures)
    expected = json.loads(json.dumps(small.pictures))
    for area, pictures in expected.items():
        for entity in (each for p in pictures[full[area] :] for each in p["entities"]):
            entity["members"] *= entity["level"] != "vehicle"
    assert by_area(rig.watch()) == expected != small.pictures
    url = f"sqlite:///{tmp_path}/history.db"
    assert command("record", *rig.flags, "--to", url, "--until-idle", 0.2).returncode == 0
    assert_holds(url, [picture for pictures in expected.values() for picture in pictures])
