"""The types and levels that an area knows."""

from dataclasses import replace

from stream_agg._formats.problems import Warnings
from stream_agg._formats.values.evidence import EvidenceReader
from stream_agg._formats.values.levels import LevelReader
from stream_agg._model.config import Config


class Vocabulary:
    def __init__(self, config: Config, warnings: Warnings, verbatim: bool) -> None:
        self.types = EvidenceReader(config, warnings, verbatim)
        self.templates = {
            level.name: EvidenceReader(config, warnings, verbatim, level) for level in config.levels
        }
        self.levels = LevelReader(config, self.types, warnings)


def vocabularies_of_areas(
    config: Config, warnings: Warnings, verbatim: bool
) -> dict[str, Vocabulary]:
    """Only of those whose names are not the ones at the top."""

    def names(of: Config) -> object:
        levels = [(level.name, list(level.templates)) for level in of.levels]
        return of.vehicles.types, of.vehicles.classes, levels

    return {
        area: Vocabulary(replace(own, mapping=config.mapping), warnings, verbatim)
        for area, own in config.areas.items()
        if names(own) != names(config)
    }
