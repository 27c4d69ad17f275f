"""Each step under "Recovering" in the manual, and the troubles that lead there."""

import re

import pytest

from tests.support.feeds import WINDOW, Feed
from tests.support.rig import ROOT, wait_until


def worked(rig, small, reports, *flags):
    worker = rig.start(small, *flags).ready()
    rig.produce(reports)
    worker.accepts(len(reports))
    return worker


def assert_exits_with_the_way_out(rig, worker, cause):
    assert worker.wait() == 1
    [error] = worker.logged(level="error")
    assert cause in error["message"]
    topics = "{}, {} and {}".format(*map(rig.topic, ("routed", "state", "picture")))
    assert f"stop every worker, and delete {topics}" in error["message"]


def test_the_state_is_deleted_and_the_manual_is_followed(rig, small):
    first, second = small.slices(2)
    worker = worked(rig, small, first)
    before = rig.pictures()
    rig.delete("state")
    assert_exits_with_the_way_out(rig, worker, "it was deleted, or has expired")
    assert rig.pictures() == before

    recovering = (ROOT / "docs/operations.md").read_text().split("## Recovering")[1]
    [step] = re.findall(r"--delete --topic '(.*?)'", recovering)
    pattern = step.replace("P", rig.prefix)
    names = [name for name in rig.admin.list_topics().topics if re.fullmatch(pattern, name)]
    rig.delete(*(name.rpartition(".")[2] for name in names))
    rig.start(small).ready()
    rig.produce(second)
    rig.expect(Feed(rig.folder / "second", second, WINDOW).pictures)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["state and routed", "expired", "routed"])
def test_a_loss_while_no_worker_runs_is_refused(rig, small, loss):
    worked(rig, small, small.reports).stop()
    cause = "it was deleted, or has expired"
    if loss == "expired":
        rig.configure("state", "cleanup.policy", "delete")
        rig.delete_records("state", range(4))
        rig.configure("state", "cleanup.policy", "compact")
    elif loss == "routed":
        rig.delete("routed")
        rig.create("routed", retention_ms=-1)
        for partition in range(4):  # so that it is longer than the old one
            rig.put("routed", [(None, b"", [("version", "1")])] * 200, partition)
        cause = "it belongs to another"
    else:
        rig.delete("state", "routed")
    assert_exits_with_the_way_out(rig, rig.start(small), cause)


@pytest.mark.slow
def test_another_prefix_may_share_the_picture_topic(rig, small):
    worked(rig, small, small.reports).stop()
    flags = "--prefix", f"{rig.prefix}-2", "--picture-topic", rig.topic("picture")
    rig.start(small, *flags).ready().stop()


@pytest.mark.slow
def test_a_deleted_picture_topic_is_filled_again(rig, small):
    first, second = small.slices(2)
    worker = worked(rig, small, first)
    shown = {area: len(pictures) for area, pictures in rig.pictures().items()}
    rig.delete("picture")
    wait_until(lambda: len(worker.logged("restored")) == 8)
    rig.produce(second)
    rig.expect({area: pictures[shown[area] :] for area, pictures in small.pictures.items()})


@pytest.mark.slow
def test_a_deleted_rejected_topic_is_created_again(rig, small):
    first, second = small.slices(2)
    worker = worked(rig, small, first)
    rig.delete("rejected")
    rig.produce([b"junk", *second])
    rig.expect(small.pictures)
    assert [record["value"] for record in rig.rejected(at_least=1)] == [b"junk"]
    assert not worker.logged(level="error")


@pytest.mark.slow
def test_a_refused_setting_is_changed_as_the_message_says(rig, small):
    first, second = small.slices(2)
    worked(rig, small, first).stop()
    rig.configure("routed", "retention.bytes", "1000000000")
    worker = rig.start(small)
    assert worker.wait() == 1
    [error] = worker.logged(level="error")
    [change] = re.findall(
        rf"{rig.prefix}\.(\w+) would lose data: set (\S+)=(\S+),", error["message"]
    )
    rig.configure(*change)
    rig.start(small)
    rig.produce(second)
    rig.expect(small.pictures)


@pytest.mark.slow
def test_the_groups_offsets_skip_a_backlog_and_go_back_only_with_a_fresh_start(rig, small):
    def move_offsets(to):
        rig.set_group_offsets({("reports", 0): to})

    first, skipped, third = small.slices(3)
    worked(rig, small, first, "--partitions", 1).stop()
    rig.produce(skipped)
    move_offsets(len(first + skipped))
    rig.start(small).ready().stop()
    move_offsets(0)
    worker = worked(rig, small, third)
    rig.expect(Feed(rig.folder / "rest", first + third, WINDOW).pictures)
    worker.stop()
    assert rig.rejected() == []

    move_offsets(0)
    rig.delete("routed", "state", "picture")
    rig.start(small)
    rig.expect(small.pictures)
