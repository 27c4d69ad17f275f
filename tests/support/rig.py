"""Real `run` processes on a real broker, driven and read by a second client, confluent-kafka."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from collections import defaultdict
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import confluent_kafka as kafka
import msgpack
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)

from tests.support.metrics_page import samples
from tests.support.waiting import first_true

COMMAND = [sys.executable, "-m", "stream_agg"]
ROOT = Path(__file__).parents[2]
PATIENCE_S = 120
# Settings of a topic that is compacted at once.
EAGER = {
    "cleanup_policy": "compact",
    "segment_ms": 100,
    "min_cleanable_dirty_ratio": 0,
    "delete_retention_ms": 0,
}


wait_until = partial(first_true, seconds=PATIENCE_S, every_s=0.1)


def command(*words, env=None, **options):
    return subprocess.run(
        [*COMMAND, *map(str, words)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | (env or {}),
        timeout=PATIENCE_S + 120,
        **options,
    )


def patched(code):
    """The command, after running `code`."""
    return [sys.executable, "-c", f"{code}\nfrom stream_agg._cli.main import main\nexit(main())"]


def decoded(value):
    return json.loads(value) if value[:1] == b"{" else msgpack.unpackb(value)


def by_area(lines):
    """JSON lines of pictures, as {area: [picture, ...]}."""
    areas = defaultdict(list)
    for picture in map(json.loads, lines.splitlines()):
        areas[picture["area"]].append(picture)
    return dict(areas)


def assert_same_pictures(found, expected, refusals=False):
    """Says which tick differs. pytest would take minutes to show how.

    With `refusals`, the sensors may count some that the expected pictures do not.
    """
    for picture in (each for own in found.values() for each in own) if refusals else ():
        picture["sensors"] = [sensor | {"rejected": 0} for sensor in picture["sensors"]]
    assert times_of(found) == times_of(expected)
    for area, pictures in expected.items():
        differing = [a["time"] for a, b in zip(found[area], pictures, strict=True) if a != b]
        assert not differing, f"{area} differs"


def times_of(areas):
    return {area: [picture["time"] for picture in pictures] for area, pictures in areas.items()}


class Worker:
    def __init__(self, words, log, env, cwd=ROOT):
        self._log = log
        with open(log, "wb") as output:
            self.process = subprocess.Popen(words, stderr=output, cwd=cwd, env=os.environ | env)

    def log_text(self):
        return self._log.read_text()

    def logged(self, text="", level=None):
        lines = map(json.loads, self.log_text().split("\n")[:-1])
        return [x for x in lines if text in x["message"] and level in (None, x["level"])]

    def get(self, path):
        def started():
            assert self.process.poll() is None, self.log_text()
            return self.logged("started")

        url = f"http://{wait_until(started)[0]['http']}{path}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(url, timeout=PATIENCE_S) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metrics(self):
        return samples(self.get("/metrics")[1])

    def accepts(self, count):
        wait_until(lambda: self.metrics()["reports_accepted_total"] >= count, "accepted reports")

    def ready(self):
        wait_until(lambda: self.get("/readyz")[0] == 200, "/readyz")
        return self

    def share(self):
        """Its routed partitions."""
        assigned = self.logged("assigned")
        return assigned[-1]["partitions"] if assigned else []

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self):
        return self.process.wait(PATIENCE_S)

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, self.log_text()

    def kill(self):
        self.process.kill()
        self.wait()


class Rig:
    """One prefix on one broker."""

    def __init__(self, broker, prefix, folder):
        self.broker, self.prefix, self.folder = broker, prefix, folder
        self.flags = ["--kafka", broker.address, "--prefix", prefix]
        self.client = {"bootstrap.servers": broker.address, "log_level": 0}
        self.client["allow.auto.create.topics"] = False
        self.admin = AdminClient(self.client)
        self.workers = []

    def close(self):
        for worker in self.workers:
            worker.kill()
            print(worker.log_text())

    def topic(self, role):
        return f"{self.prefix}.{role}"

    def create(self, role, partitions=4, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        topic = NewTopic(self.topic(role), partitions, self.broker.replicas, config=config)
        self.admin.create_topics([topic])[topic.topic].result()
        wait_until(lambda: topic.topic in self.admin.list_topics(timeout=10).topics)

    def exists(self, role):
        return self.topic(role) in self.admin.list_topics(timeout=60).topics

    def delete(self, *roles):
        for done in self.admin.delete_topics(list(map(self.topic, roles))).values():
            done.result()

    def grow(self, role, partitions):
        name = self.topic(role)
        self.admin.create_partitions([NewPartitions(name, partitions)])[name].result()
        wait_until(lambda: len(self.admin.list_topics(name).topics[name].partitions) == partitions)

    def settings(self, role):
        topic = ConfigResource("topic", self.topic(role))
        found = self.admin.describe_configs([topic])[topic].result()
        return {name: entry.value for name, entry in found.items()}

    def configure(self, role, name, value):
        entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource("topic", self.topic(role), incremental_configs=[entry])
        self.admin.incremental_alter_configs([topic])[topic].result()
        wait_until(lambda: self.settings(role)[name] == value)

    def delete_records(self, role, partitions):
        """All that they hold."""
        places = [kafka.TopicPartition(self.topic(role), at, kafka.OFFSET_END) for at in partitions]
        for done in self.admin.delete_records(places).values():
            done.result()

    def group_offsets(self, group=None):
        """As {(role, partition): offset}."""
        group = group or self.prefix
        asked = self.admin.list_consumer_group_offsets([kafka.ConsumerGroupTopicPartitions(group)])
        places = asked[group].result().topic_partitions
        return {(at.topic.rpartition(".")[2], at.partition): at.offset for at in places}

    def set_group_offsets(self, offsets):
        places = [kafka.TopicPartition(self.topic(r), p, at) for (r, p), at in offsets.items()]
        change = kafka.ConsumerGroupTopicPartitions(self.prefix, places)
        self.admin.alter_consumer_group_offsets([change])[self.prefix].result()

    def start(self, feed, *flags, env=None, program=COMMAND, cwd=ROOT):
        """The clock is moved by reports alone, unless the flags say otherwise."""
        usual = ["--http", "127.0.0.1:0", "--idle-after", "never", "--session-timeout", "3"]
        words = [*program, "run", *self.flags, "--config", feed.config, *usual, *flags]
        log = self.folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker(list(map(str, words)), log, env or {}, cwd))
        return self.workers[-1]

    def produce(self, reports, partition=None, key="area", role="reports", **settings):
        """`partition` is a function of a report's index and the report."""
        producer = kafka.Producer(self.client | {"enable.idempotence": True} | settings)
        failures = []
        for index, report in enumerate(reports):
            is_map = isinstance(report, dict)
            producer.produce(
                self.topic(role),
                json.dumps(report) if is_map else report,
                report.get(key) if is_map else None,
                partition=partition(index, report) if partition else -1,
                on_delivery=lambda error, _record: error and failures.append(error),
            )
        assert producer.flush(PATIENCE_S) == 0
        assert not failures

    @contextmanager
    def _reading(self, role, isolation="read_committed"):
        settings = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        settings |= {"enable.partition.eof": True, "isolation.level": isolation}
        name = self.topic(role)
        partitions = set(self.admin.list_topics(name, timeout=PATIENCE_S).topics[name].partitions)
        with closing(kafka.Consumer(self.client | settings)) as consumer:
            consumer.list_topics(name, timeout=PATIENCE_S)
            starts = [kafka.TopicPartition(name, at, kafka.OFFSET_BEGINNING) for at in partitions]
            consumer.assign(starts)
            yield consumer, partitions

    def records(self, role, isolation="read_committed"):
        """All that the topic holds now."""
        found = []
        with self._reading(role, isolation) as (consumer, unread):

            def read_all():
                while unread and (record := consumer.poll(0.2)) is not None:
                    if not record.error():
                        found.append(record)
                    elif record.error().code() == kafka.KafkaError._PARTITION_EOF:
                        unread.discard(record.partition())
                return not unread

            wait_until(read_all)
        return found

    def put(self, role, records, partition=0):
        """Each is (key, value, headers)."""
        producer = kafka.Producer(self.client | {"enable.idempotence": True})
        for key, value, headers in records:
            producer.produce(
                self.topic(role), value, key, partition, headers=list(map(tuple, headers))
            )
        assert producer.flush(PATIENCE_S) == 0

    def pictures(self):
        """As a user's program would put them together, sharing no code with `watch`."""
        live, areas, places = defaultdict(dict), defaultdict(list), {}
        for record in self.records("picture"):
            area, _, id_ = record.key().decode().rpartition("/")
            assert places.setdefault(area, record.partition()) == record.partition()
            value = record.value()
            if value is None:
                del live[area][id_]
                continue
            value = decoded(value)
            if id_:
                live[area][id_] = value
            else:
                areas[area].append(value | {"entities": [v for _, v in sorted(live[area].items())]})
        return dict(areas)

    def ticks(self):
        return sum(record.key().endswith(b"/") for record in self.records("picture"))

    def expect(self, expected, refusals=False):
        """Waits for the last of these pictures, and then they must be all that there is."""
        self.wait_for_the_last(expected)
        assert_same_pictures(self.pictures(), expected, refusals)

    def wait_for_the_last(self, expected):
        """It follows the topic, because reading it again and again would starve the workers."""
        missing = {(area, pictures[-1]["time"]) for area, pictures in expected.items()}
        wait_until(lambda: self.exists("picture"))
        with self._reading("picture") as (consumer, _partitions):

            def arrived():
                for record in consumer.consume(100_000, 0.1):
                    if not record.error() and record.key().endswith(b"/"):
                        marker = decoded(record.value())
                        missing.discard((marker["area"], marker["time"]))
                return not missing

            wait_until(arrived, missing)

    def watch(self, *flags, env=None):
        done = command("watch", *self.flags, "--from-start", "--until-idle", 0.5, *flags, env=env)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rejected(self, at_least=0):
        def read():
            records = self.records("rejected")
            return len(records) >= at_least and [records]

        return [
            {name: value.decode() for name, value in record.headers()} | {"value": record.value()}
            for record in wait_until(read, "rejected records")[0]
        ]
