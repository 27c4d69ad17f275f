"""The files under deploy/, parsed."""

import json
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def alert_rules():
    return [rule for group in read("prometheus/alerts.yml")["groups"] for rule in group["rules"]]


def dashboard():
    return json.loads((DEPLOY / "grafana/dashboards/stream-agg.json").read_text())


def dockerfile(instruction):
    """What follows each use of that instruction."""
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    return [line.partition(" ")[2] for line in lines if line.startswith(instruction + " ")]


def kubernetes_resources():
    """With the shared part of the pods patched in, as kustomize does."""
    folder = DEPLOY / "kubernetes"
    shared = read("kubernetes/pod.yaml")["spec"]["template"]["spec"]
    [shared_container] = shared.pop("containers")
    for name in read("kubernetes/kustomization.yaml")["resources"]:
        for resource in yaml.safe_load_all((folder / name).read_text()):
            if resource["kind"] == "Deployment":
                pod = resource["spec"]["template"]["spec"]
                [container] = pod["containers"]
                assert container["name"] == shared_container["name"]
                pod |= shared
                container |= shared_container
            yield resource
