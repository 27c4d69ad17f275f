"""A state that has gone is not a first start, and the manual's way out works."""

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


@pytest.mark.parametrize(
    "loss",
    ["state and routed", *(pytest.param(x, marks=pytest.mark.slow) for x in ("expired", "routed"))],
)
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
