"""The router's and the worker's logic end to end, with lists in place of topics."""

import json
import random

import msgpack
import pytest
from aiokafka import ConsumerRecord, TopicPartition

from stream_agg._model.config import Config
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.router.buffer import MergeBuffer
from stream_agg._service.wire import routed
from stream_agg._service.wire.picture import PictureAssembler, PictureEncoder
from stream_agg._service.wire.records import Topic
from stream_agg._service.wire.rejected import rejected_records
from stream_agg._service.worker.areas import Areas
from stream_agg._service.worker.checkpoints import Checkpoints
from stream_agg._service.worker.output import PartitionMetrics
from stream_agg._service.worker.published import Published
from tests.support.metrics_page import samples
from tests.support.waiting import first_true

TOPIC, PARTITION = Topic("topic", 1, 2**20), TopicPartition("reports", 0)


class Stages:
    def __init__(self, **config):
        self.config, self.offset = Config.from_dict(config), 0
        self.buffer = MergeBuffer(self.config, [PARTITION])
        self.restart()

    def restart(self, checkpoint=None):
        encoder = PictureEncoder("msgpack", TOPIC.value_bytes())
        self.areas = Areas(self.config, Published(TOPIC, 1, encoder, {}))
        if checkpoint:
            self.areas.restore(checkpoint)
        self.areas.start_publishing()

    def feed(self, *values):
        """Gives the router's refusals, and the worker's output."""
        records = [
            ConsumerRecord(*PARTITION, offset, 0, 0, None, value, 0, 0, len(value), ())
            for offset, value in enumerate(values, self.offset)
        ]
        self.offset += len(records)
        self.buffer.add({PARTITION: records})
        records, refused = self.buffer.route({}, TOPIC)
        for _, value, _ in records.get(0, ()):
            self.areas.apply(routed.from_bytes(value))
        return refused, self.areas.take_output()


def scan(time, count=4, **fields):
    return [{"time": 1e9 + time, "lat": n / 100, "lon": 1, **fields} for n in range(count)]


def test_a_report_that_is_refused_after_a_restore_still_has_its_record():
    stages = Stages()
    stages.feed(*(msgpack.packb(scan(time)) for time in (1, 6, 11)))
    wild = msgpack.packb(scan(3e7, 1000))
    assert not stages.feed(wild)[1].refusals
    checkpoint = stages.areas.save()
    assert len(checkpoint) < 3 * len(wild), "the list is stored once, not for each report"

    stages.restart(checkpoint)
    _, output = stages.feed(*(msgpack.packb(scan(time)) for time in (16, 21)))
    [(_, value, headers)] = rejected_records(output.refusals, "reports", TOPIC)
    assert value == wild
    assert {("cause", b"wild_time"), ("offset", b"3"), ("count", b"1000")} <= set(headers)
    assert wild not in stages.areas.save()


def test_a_draft_is_the_checkpoint_of_its_moment_however_late_it_is_finished():
    stages, drafts = Stages(), []
    for time in range(1, 200, 9):
        reports = scan(
            time, sensor=f"s{time % 7}", track=f"t{time}", types=["tank"], lon=time / 1e4
        )
        reports += [scan(time, sensor="post", lat=5)[0] | {"count": 3}, *scan(3e7, 1)]
        stages.feed(msgpack.packb(reports))
        drafts.append((stages.areas.draft(), stages.areas.save()))
    assert all(finish() == saved for finish, saved in drafts)


def test_a_checkpoint_keeps_the_position_of_its_draft_unless_one_is_owed():
    stages = Stages()
    checkpoints = Checkpoints(stages.areas, 30)
    assert checkpoints.take(0).position == 0
    for owed, position in ((False, 1), (True, 2)):
        assert checkpoints.take(1) is None
        checkpoints.begin(1)
        first_true(checkpoints.is_ready, seconds=60, every_s=0.01)
        checkpoints.owed = owed
        assert checkpoints.take(2).position == position


def test_a_draft_that_fails_clears_the_area_at_fault(monkeypatch):
    stages = Stages()
    checkpoints = Checkpoints(stages.areas, 30)
    checkpoints.take(0)
    stages.feed(msgpack.packb(scan(1) + scan(1, area="sound")))
    monkeypatch.setattr(stages.areas._areas["default"].engine, "state", lambda: {"x": object()})
    checkpoints.begin(1)
    first_true(checkpoints.is_ready, seconds=60, every_s=0.01)
    assert checkpoints.take(2).position == 2
    assert stages.areas.take_output().forgotten == ["default"]


def test_a_quiet_sensor_and_a_wrong_speed_are_logged_once_and_measured(caplog):
    """The radar stops. The drone says that vehicles which drive at 8 m/s stand still."""
    caplog.set_level("INFO")
    stages = Stages()
    metrics = Metrics(stages.config)
    for time in range(1, 200, 5):
        reports = scan(time, sensor="drone", lon=2 + 8 * time / 111_320, error_m=5, speed_mps=0)
        reports += scan(time + 1, sensor="radar", error_m=5) if time < 100 else []
        PartitionMetrics(metrics).count(stages.feed(msgpack.packb(reports))[1])
    lines = {line.levelname: line for line in caplog.records if line.name == Areas.__module__}
    assert len(lines) == sum(line.name == Areas.__module__ for line in caplog.records) == 2
    assert (lines["INFO"].message, lines["INFO"].sensor) == ("a sensor has gone quiet", "radar")
    assert "'drone': the positions keep contradicting" in lines["WARNING"].message
    assert {line.area for line in lines.values()} == {"default"}
    page = samples(metrics.page())
    assert (page["sensors{ok}"], page["sensors{quiet}"]) == (1, 1)
    assert page["largest_unexplained_ratio"] < 0.5


def test_a_feed_of_noise_passes_the_alerts_threshold():
    stages, chance = Stages(), random.Random(1)
    metrics = Metrics(stages.config)
    for time in range(1, 200, 5):
        plots = scan(time, 10, sensor="radar", error_m=5)
        reports = [r | {"lat": 50 + chance.random(), "lon": chance.random()} for r in plots]
        PartitionMetrics(metrics).count(stages.feed(msgpack.packb(reports))[1])
    assert samples(metrics.page())["largest_unexplained_ratio"] > 0.5


def test_areas_that_share_a_record_store_it_once():
    stages = Stages()
    value = msgpack.packb([scan(1, 1, area=str(area))[0] for area in range(50)])
    stages.feed(value)
    assert stages.areas.save().count(value) == 1


def test_a_refused_record_is_cut_to_fit():
    stages = Stages(limits={"areas": 1})
    stages.feed(msgpack.packb(scan(1)))
    value = msgpack.packb(scan(1, 500, area="another"))
    _, output = stages.feed(value)
    [(_, cut, headers)] = rejected_records(output.refusals, "reports", Topic("small", 1, 4096))
    assert value.startswith(cut) and 2000 < len(cut) < 4096
    assert {("cause", b"limit"), ("cut_from", b"%d" % len(value))} <= set(headers)


@pytest.mark.parametrize("field", ["area", "id", "sensor", "track", "types"])
@pytest.mark.parametrize("text", ["a/b/", "/", "x/#1", "\0\nx", "\ud800", "🚢" * 256])
def test_no_text_stops_the_stream(field, text):
    stages, assembler = Stages(), PictureAssembler()
    reports = [report for time in (1, 6, 11, 16) for report in scan(time, 1, **{field: text})]
    if field == "id":
        reports[1:] = [report | {"id": None} for report in reports[1:]]
    refused, output = stages.feed(*(json.dumps(report).encode() for report in reports))
    stages.areas.save()
    assert not output.failures and not stages.areas.output.failures
    ticks = [tick for record in output.pictures[0] if (tick := assembler.take(*record))]
    area = text if field == "area" and text != "\ud800" else "default"  # that one is left out
    assert refused or [tick.picture().area for tick in ticks] == [area] * 3
    assert all(tick.is_whole() and tick.picture().entities for tick in ticks)
