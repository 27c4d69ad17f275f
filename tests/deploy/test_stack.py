"""What an operator sees of a running stack: Kafka, workers, a recorder, a feed and Prometheus."""

import json
import math
import re
import subprocess

import pytest

from tests.deploy.files import ROOT, alert_rules, dashboard
from tests.deploy.stack import Stack, get, settle
from tests.history.pictures import march, store
from tests.support.metrics_page import samples
from tests.support.postgres import sql

PROMTOOL = ["promtool", "check", "metrics"]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as running:
        running.start()
        for address in (*running.workers, running.recorder):
            status, text = settle(lambda a=address: get(a, "/readyz"), lambda got: got[0] == 200)
            assert status == 200, text + running.log("worker-0")
        status, _ = settle(lambda: get(running.prometheus, "/-/ready"), lambda got: got[0] == 200)
        assert status == 200, running.log("prometheus")
        yield running


def has_numbers(stack, query):
    """Whether the query gives a series, with the variables filled in as Grafana would."""
    values = {"$job": "stream-agg", "$worker": "|".join(stack.workers), "$__rate_interval": "1m"}
    for variable, value in values.items():
        query = query.replace(variable, value)
    found = stack.ask("query", query=query)["result"]
    return any(math.isfinite(float(series["value"][1])) for series in found)


def never_answered(stack, queries):
    waiting = set(queries)

    def look():
        waiting.difference_update([query for query in waiting if has_numbers(stack, query)])
        return waiting

    return sorted(settle(look, lambda left: not left))


def test_every_query_of_the_dashboard_gives_numbers(stack):
    board = dashboard()
    queries = [target["expr"] for panel in board["panels"] for target in panel.get("targets", [])]
    for variable in board["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            # Empty unless the series has that label.
            queries.append(f"count by ({label}) ({series}) unless sum({series}) * 0")
    assert len(queries) > 30
    assert never_answered(stack, queries) == []


def test_the_metrics_of_a_working_service_move(stack):
    moving = [
        "reports_accepted_total",
        "report_lateness_seconds_sum",
        "newest_clock_timestamp_seconds",
        "tick_duration_seconds_sum",
        "end_to_end_latency_seconds_sum",
        "engine_busy_seconds_total",
        "window_reports",
        'sweeps_total{level="vehicle"}',
        'sweeps_total{level="platoon"}',
        'entities{level="vehicle"}',
        'entities{level="battalion"}',
        'mean_conflict_ratio{level="vehicle"}',
        'mean_fit_ratio{level="platoon"}',
        'restores_total{result="restored"}',
        "restore_duration_seconds_sum",
        "rebalances_total",
        'transactions_total{result="committed"}',
        "commit_duration_seconds_sum",
        "checkpoints_total",
        "checkpoint_bytes_total",
        "recorder_ticks_total",
        "recorder_write_duration_seconds_sum",
        "recorder_database_bytes",
    ]
    assert never_answered(stack, [f"stream_agg_{name} > 0" for name in moving]) == []


def test_every_alert_reads_series_that_exist_and_none_fires(stack):
    expressions = " ".join(rule["expr"] for rule in alert_rules())
    assert never_answered(stack, re.findall(r"stream_agg_\w+(?:\{.*?\})?", expressions)) == []
    rules = [rule for group in stack.ask("rules")["groups"] for rule in group["rules"]]
    assert len(rules) == len(alert_rules())
    assert [rule for rule in rules if rule["health"] == "err" or rule["state"] == "firing"] == []


def test_promtool_accepts_the_pages_and_the_manual_lists_their_metrics(stack):
    assert never_answered(stack, ["stream_agg_newest_clock_timestamp_seconds"]) == []
    pages = [get(address, "/metrics")[1] for address in (*stack.workers, stack.recorder)]
    for page in pages:
        subprocess.run(PROMTOOL, input=page, text=True, check=True)
        assert len(samples(page)) < 200
    served = set(re.findall(r"^# TYPE stream_agg_(\w+)", "".join(pages), re.MULTILINE))
    table = (ROOT / "docs/operations.md").read_text().split("\n## Metrics")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))
    assert set(re.findall(r"`(\w+)", first_cells)) == served


def test_the_map_shows_the_feed_to_a_holder_of_the_token(stack):
    def look():
        return get(stack.map, "/api/picture?area=area-1", Authorization=f"Bearer {stack.token}")

    status, text = settle(look, lambda got: got[0] == 200 and '"platoon"' in got[1])
    assert status == 200, stack.log("map") + stack.log("feed")
    assert "platoon" in {entity["level"] for entity in json.loads(text)["entities"]}
    assert get(stack.map, "/api/picture?area=area-1")[0] == 401
    assert get(stack.map, "/healthz")[0] == get(stack.map, "/readyz")[0] == 200


def test_the_recorder_stores_the_feed_and_the_map_reads_it(stack):
    areas = "SELECT DISTINCT area FROM positions WHERE level = 'platoon'"
    assert len(settle(lambda: sql(stack.history, areas), lambda found: len(found) == 4)) == 4
    store(stack.history, march([0], "only-stored"))

    def look():
        return get(stack.map, "/api/areas", Authorization=f"Bearer {stack.token}")[1]

    assert "only-stored" in settle(look, lambda text: "only-stored" in text)


def test_the_health_check_passes(stack):
    subprocess.run(stack.health_check("worker"), check=True)


def test_workers_log_json_and_nothing_alarming(stack):
    for name in ("worker-0", "worker-1", "recorder-0"):
        lines = [json.loads(line) for line in stack.log(name).splitlines()]
        assert lines
        assert all({"time", "level", "message"} <= line.keys() for line in lines)
        assert [line for line in lines if line["level"] in ("error", "critical")] == []
