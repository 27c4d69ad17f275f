"""Configurations from walking pace to airliners, shared with the benchmarks."""

from dataclasses import replace
from pathlib import Path

from stream_agg._model.config import load_config

FOLDER = Path(__file__).parents[2] / "benchmarks" / "configs"

_BUILT_IN = load_config()
# The simulated radar raises false alarms, so a lone report is not taken for a vehicle.
GROUND = replace(_BUILT_IN, vehicles=replace(_BUILT_IN.vehicles, min_reports=3))
CONFIGS = {"ground": GROUND} | {
    name: load_config(FOLDER / f"{name}.toml") for name in ("walkers", "ships", "aircraft")
}
