"""Configurations from walking pace to airliners, shared with the benchmarks."""

from pathlib import Path

from stream_agg._model.config import load_config

FOLDER = Path(__file__).parents[2] / "benchmarks" / "configs"

GROUND = load_config()
CONFIGS = {"ground": GROUND} | {
    name: load_config(FOLDER / f"{name}.toml") for name in ("walkers", "ships", "aircraft")
}
