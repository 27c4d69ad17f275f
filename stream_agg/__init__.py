"""Streaming force aggregation. The names in `__all__` are the whole public library."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_agg._engine.checkpoint import CheckpointError
    from stream_agg._formats.library import read_reports
    from stream_agg._formats.problems import InputError
    from stream_agg._library import Engine
    from stream_agg._method.evidence import Sighting
    from stream_agg._method.potts import cluster
    from stream_agg._method.steps import Aggregate, SevenSteps
    from stream_agg._model.config import Config, load_config
    from stream_agg._model.picture import Entity, Event, Picture
    from stream_agg._model.reports import Rejection
    from stream_agg._model.table import ConfigError

__version__ = "0.1.0"

# Loaded on first use, so that commands with no engine do not wait for numba.
_HOMES = {
    "CheckpointError": "_engine.checkpoint",
    "Aggregate": "_method.steps",
    "Config": "_model.config",
    "ConfigError": "_model.table",
    "Engine": "_library",
    "Entity": "_model.picture",
    "Event": "_model.picture",
    "InputError": "_formats.problems",
    "Picture": "_model.picture",
    "Rejection": "_model.reports",
    "SevenSteps": "_method.steps",
    "Sighting": "_method.evidence",
    "cluster": "_method.potts",
    "load_config": "_model.config",
    "read_reports": "_formats.library",
}

__all__ = [
    "Aggregate",
    "CheckpointError",
    "Config",
    "ConfigError",
    "Engine",
    "Entity",
    "Event",
    "InputError",
    "Picture",
    "Rejection",
    "SevenSteps",
    "Sighting",
    "cluster",
    "load_config",
    "read_reports",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
