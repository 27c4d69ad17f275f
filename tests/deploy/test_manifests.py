import json
import re
import subprocess
import sys
import tomllib

import kubernetes_validate
import pytest
import trustme
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stream_agg import load_config
from stream_agg._cli.kafka_options import read_connection
from stream_agg._cli.main import _parser
from stream_agg._compiled import _TUNED_FOR
from tests.deploy.files import DEPLOY, ROOT, dashboard, dockerfile, kubernetes_resources, read

RESOURCES = list(kubernetes_resources())
CONTAINERS = {
    resource["metadata"]["name"]: resource["spec"]["template"]["spec"]["containers"][0]
    for resource in RESOURCES
    if resource["kind"] == "Deployment"
}


def parse(words):
    return _parser(words[0]).parse_args(words)


def test_the_compose_file_follows_the_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*command, DEPLOY / "compose.yaml"], check=True)


def test_compose_publishes_on_loopback_only_and_mounts_what_exists():
    for service in read("compose.yaml")["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for volume in service.get("volumes", []):
            assert not volume.startswith(".") or (DEPLOY / volume.partition(":")[0]).exists()


def test_the_image_runs_a_worker_as_a_plain_user(monkeypatch):
    monkeypatch.setenv("STREAM_AGG_KAFKA", "kafka:9092")
    [user], [command], [ports] = map(dockerfile, ("USER", "CMD", "EXPOSE"))
    assert all(int(number) > 0 for number in user.split(":"))
    assert str(parse(json.loads(command)).http[1]) in ports.split()


def test_the_image_compiles_all_that_a_worker_would():
    steps = re.findall(r'python -c "(.*?)"', *dockerfile("RUN"))
    for step in steps:
        exec(step, {})
    service = (ROOT / "stream_agg/_service/service.py").read_text()
    calls = re.compile(r"\b(compile_\w+)\(")
    assert set(calls.findall(" ".join(steps))) >= set(calls.findall(service)) != set()


def test_the_image_pins_every_dependency_and_the_numba_that_the_kernels_are_tuned_for():
    [steps] = dockerfile("RUN")
    assert "--no-deps -r /source/deploy/requirements.txt" in steps
    assert "!deploy/requirements.txt" in (DEPLOY / "Dockerfile.dockerignore").read_text()
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pairs}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(
        Requirement, project["dependencies"] + project["optional-dependencies"]["postgres"]
    ):
        assert pins[canonicalize_name(needed.name)] in needed.specifier
    assert pins["numba"].startswith(_TUNED_FOR)


@pytest.mark.parametrize("version", ["1.29", "1.35"])
def test_the_kubernetes_resources_follow_the_api(version):
    assert len(RESOURCES) == 5
    for resource in RESOURCES:
        assert kubernetes_validate.validate(resource, version, strict=True) == version


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_a_pods_command_takes_its_settings_and_listens_where_it_is_probed(
    container, monkeypatch, tmp_path
):
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    (tmp_path / "password").write_text("a password\n")
    # The lines that are commented out, for a secured cluster, count too.
    text = (DEPLOY / "kubernetes/kustomization.yaml").read_text()
    for name, value in re.findall(r"- (STREAM_AGG_\w+)=(.*)", text):
        monkeypatch.setenv(name, value.replace("/etc/stream-agg/kafka", str(tmp_path)))
    folder = str(DEPLOY / "kubernetes")
    arguments = parse(
        [word.replace("/etc/stream-agg/config", folder) for word in container["args"]]
    )

    assert load_config(getattr(arguments, "config", None)) == load_config()
    connection = read_connection(arguments)
    assert connection.client_options()["security_protocol"] == "SASL_SSL"
    assert (connection.servers, connection.password) == ("kafka:9092", "a password")
    [port] = container["ports"]
    assert tuple(arguments.http) == ("0.0.0.0", port["containerPort"])
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": port["name"]}
    assert container["readinessProbe"]["httpGet"] == {"path": "/readyz", "port": port["name"]}


def test_no_panel_of_the_dashboard_covers_another():
    cells = [
        (at["x"] + x, at["y"] + y)
        for at in (panel["gridPos"] for panel in dashboard()["panels"])
        for x in range(at["w"])
        for y in range(at["h"])
    ]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23
