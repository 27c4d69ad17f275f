import re
import subprocess
from pathlib import Path

import yaml

from tests.deploy.files import DEPLOY, ROOT, alert_rules

UNIT_TESTS = Path(__file__).with_name("alerts_test.yml")
NAMES = {rule["alert"] for rule in alert_rules()}


def test_promtool_accepts_the_configuration_and_its_rules():
    subprocess.run(
        ["promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml"], check=True
    )


def test_the_rules_pass_their_unit_tests():
    subprocess.run(["promtool", "test", "rules", UNIT_TESTS], check=True)


def test_every_alert_is_tested_both_firing_and_silent():
    tests = yaml.safe_load(UNIT_TESTS.read_text())["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == NAMES
    assert {check["alertname"] for check in checks if not check["exp_alerts"]} == NAMES


def test_the_manual_has_every_alert():
    assert set(re.findall(r"StreamAgg\w+", (ROOT / "docs/operations.md").read_text())) == NAMES
