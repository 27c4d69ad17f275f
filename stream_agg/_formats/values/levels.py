"""What a report is of: a vehicle, a whole unit, or nothing that this configuration follows."""

from functools import lru_cache

from stream_agg._formats.problems import Skipped, Warnings, shown
from stream_agg._formats.values.evidence import EvidenceReader, cot_code
from stream_agg._formats.values.texts import plain_name
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.symbols import ECHELONS
from stream_agg._model.table import suggestion

_UNIT = "G-U-"
_DIMENSIONS = "PAGSUF"
_NEVER_VEHICLES = ("G-I-", "G-E-S-", "G-E-X-")  # installations, sensors, mines and the like


class LevelReader:
    def __init__(self, config: Config, vehicles: EvidenceReader, warnings: Warnings) -> None:
        self._vehicles, self._warnings = vehicles, warnings
        self._levels = [level.name for level in config.levels]
        self._assumed = config.mapping.unit_level
        marks = {config.symbols.sidc(name, None, "")[8:10]: name for name in self._levels[::-1]}
        by_echelon = {word: marks[m] for word, m in ECHELONS.items() if m in marks and m != "00"}
        self._names = by_echelon | {plain_name(name): name for name in [VEHICLE, *self._levels]}
        self.of = lru_cache(maxsize=4096)(self._of)

    def _of(self, stated: str | None, names: tuple[str, ...] | None) -> str | Skipped | None:
        """The level of a whole unit, or None for a vehicle."""
        level = stated if stated in self._levels else self._names.get(plain_name(stated or ""))
        if level and level != VEHICLE:
            return level
        code = cot_code(names[0]) if names and len(names) == 1 else None
        if names and code and not self._vehicles.knows(names[0]):
            dimensions = self._vehicles.dimensions
            if code.startswith(_UNIT) and self._levels and not stated:
                return self._assumed or self._lowest()
            if code.startswith(_UNIT) and not level and (self._levels or dimensions):
                return self._skip(names[0])
            foreign = code[0] in _DIMENSIONS and code[0] not in dimensions
            if dimensions and (foreign or code.startswith(_NEVER_VEHICLES)):
                return self._skip(names[0])
        if stated and not level:
            self._warnings.once(
                f"level {shown(stated)} is not configured, and is left out; "
                f"{suggestion(stated, self._levels)} (or set mapping.fields.level = false)",
                "level",
            )
        return None

    def _lowest(self) -> str:
        self._warnings.once(
            f"a unit whose event states no echelon is taken for a {self._levels[0]}; "
            "mapping.unit_level names another level"
        )
        return self._levels[0]

    def _skip(self, name: str) -> Skipped:
        self._warnings.once(
            f"events for things outside the order of battle, such as {shown(name)}, are skipped; "
            "an alias in [mapping.types] keeps a type",
            "outside",
        )
        return Skipped("outside the order of battle")
