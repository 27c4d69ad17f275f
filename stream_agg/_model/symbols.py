"""The `[symbols]` table: the MIL-STD-2525D code and Cursor on Target type of each entity."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from stream_agg._model.table import Table, suggestion


@dataclass(frozen=True)
class Symbol:
    sidc: str  # 20 digits; the identity and a unit's echelon are filled in for each entity
    cot: str  # what follows "a-<affiliation>-"


def _symbol(symbol_set: int, entity: int, cot: str) -> Symbol:
    return Symbol(f"1001{symbol_set:02}0000{entity:06}0000", cot)


_PLAIN_VEHICLE = _symbol(15, 0, "G-E-V")
_PLAIN_UNIT = _symbol(10, 0, "G-U")

_VEHICLES = {
    "tank": _symbol(15, 120200, "G-E-V-A-T"),
    "ifv": _symbol(15, 120101, "G-E-V-A-I"),
    "apc": _symbol(15, 120103, "G-E-V-A-A"),
    "anti_tank": _symbol(15, 111200, "G-E-W-M-T"),
    "howitzer": _symbol(15, 110900, "G-E-W-H"),
    "command": _symbol(15, 120102, "G-E-V-A-C"),
    "recon": _symbol(15, 120111, "G-E-V-A-L"),
    "truck": _symbol(15, 140800, "G-E-V-U-X"),
    "tracked": _symbol(15, 120100, "G-E-V-A"),
    "wheeled": _symbol(15, 140100, "G-E-V-U"),
    "vessel": _symbol(30, 0, "S"),
    "aircraft": _symbol(1, 0, "A"),
}

# Keyed by branch: "tank" serves tank_platoon, tank_company and so on.
_BRANCHES = {
    "tank": _symbol(10, 120500, "G-U-C-A"),
    "mechanised": _symbol(10, 121102, "G-U-C-I-Z"),
    "motorised": _symbol(10, 121104, "G-U-C-I-M"),
    "infantry": _symbol(10, 121100, "G-U-C-I"),
    "anti_tank": _symbol(10, 120400, "G-U-C-A-A"),
    "artillery": _symbol(10, 130300, "G-U-C-F"),
    "recon": _symbol(10, 121300, "G-U-C-R"),
    "supply": _symbol(10, 163400, "G-U-S-S"),
}

ECHELONS = {
    "none": "00",
    "team": "11",
    "squad": "12",
    "section": "13",
    "platoon": "14",
    "company": "15",
    "battery": "15",
    "battalion": "16",
    "regiment": "17",
    "brigade": "18",
    "division": "21",
    "corps": "22",
    "army": "23",
}

_IDENTITIES = {"unknown": "1", "friend": "3", "neutral": "4", "hostile": "6"}
_STATES = {"held": "1", "damaged": "3", "destroyed": "4"}

# The fields of an entity that `Symbols.sidc` takes, in its order.
SYMBOL_FIELDS = ("level", "type", "affiliation", "status", "condition")

# Where a user gives only one of the two codes, the other at least gets the dimension right.
_COT_OF_SET = {"01": "A", "05": "P", "10": "G-U", "11": "G-U", "30": "S", "35": "U"}
_SET_OF_DIMENSION = {"A": 1, "P": 5, "S": 30, "U": 35}

_SIDC = re.compile(r"1[0-4][0-9]{18}")
_COT = re.compile(r"(?:a-.-)?([A-Z](?:-[A-Za-z0-9]+)*)")


@dataclass(frozen=True)
class Symbols:
    """Any name has a symbol: the configured one, else a built-in one, else a plain frame."""

    types: Mapping[str, Symbol] = field(default_factory=dict)
    templates: Mapping[str, Symbol] = field(default_factory=dict)
    echelons: Mapping[str, str] = field(default_factory=dict)
    vehicle: Symbol = _PLAIN_VEHICLE
    unit: Symbol = _PLAIN_UNIT

    def sidc(
        self,
        level: str,
        name: str | None,
        affiliation: str,
        status: str | None = None,
        condition: str | None = None,
    ) -> str:
        """The code for these fields of an entity. What is held is "suspected", unless a wreck."""
        code = self._find(level, name).sidc
        echelon = self.echelons.get(level) or ECHELONS.get(level.lower()) or code[8:10]
        side = _IDENTITIES.get(affiliation, "1")
        state = _STATES.get(condition or "") or _STATES.get(status or "", code[6])
        dummy = str(int(code[7]) | 1) if condition == "decoy" else code[7]
        return code[:3] + side + code[4:6] + state + dummy + echelon + code[10:]

    def cot_type(self, level: str, name: str | None, affiliation: str) -> str:
        """The whole event type, such as `a-h-G-E-V-A-T`."""
        letter = affiliation[0] if affiliation in _IDENTITIES else "u"
        return f"a-{letter}-{self._find(level, name).cot}"

    def _find(self, level: str, name: str | None) -> Symbol:
        name = name or ""
        if level == "vehicle":
            return self.types.get(name) or _VEHICLES.get(name.lower(), self.vehicle)
        return self.templates.get(name) or _BRANCHES.get(_branch(name), self.unit)


def _branch(template: str) -> str:
    name = template.lower().replace("ized", "ised")
    return name if name in _BRANCHES else name.rpartition("_")[0]


def read_symbols(
    root: Table, types: Iterable[str], templates: Mapping[str, Iterable[str]]
) -> Symbols:
    """`types` includes the classes; `templates` has each level's template names."""
    table = root.table("symbols", ("vehicle", "unit", "types", "templates", "echelons"))
    by_type = table.table("types", types)
    by_template = table.table("templates", (name for names in templates.values() for name in names))
    by_level = table.table("echelons", templates)
    vehicle = _read_symbol(table, "vehicle", _VEHICLES, _PLAIN_VEHICLE)
    unit = _read_symbol(table, "unit", _BRANCHES, _PLAIN_UNIT)
    return Symbols(
        types={name: _read_symbol(by_type, name, _VEHICLES, vehicle) for name in by_type.values},
        templates={
            name: _read_symbol(by_template, name, _BRANCHES, unit) for name in by_template.values
        },
        echelons={level: _read_echelon(by_level, level) for level in by_level.values},
        vehicle=vehicle,
        unit=unit,
    )


def _read_echelon(table: Table, level: str) -> str:
    name = table.text(level)
    if name not in ECHELONS:
        raise table.error(level, f"unknown echelon {name!r}; {suggestion(name, ECHELONS)}")
    return ECHELONS[name]


def _read_symbol(table: Table, key: str, built_in: Mapping[str, Symbol], plain: Symbol) -> Symbol:
    """A built-in symbol's name, a code, or a table with `sidc` and `cot`."""
    if key not in table.values:
        return plain
    if isinstance(table.values[key], Mapping):
        codes = table.table(key, ("sidc", "cot"))
        sidc = _read_sidc(codes, "sidc") if "sidc" in codes.values else None
        cot = _read_cot(codes) if "cot" in codes.values else None
        return _complete(sidc, cot, plain)
    name = table.text(key)
    if name[0].isdigit():
        return _complete(_read_sidc(table, key), None, plain)
    if name not in built_in:
        problem = f"{name!r} is no 20-digit code or built-in symbol; {suggestion(name, built_in)}"
        raise table.error(key, problem)
    return built_in[name]


def _complete(sidc: str | None, cot: str | None, plain: Symbol) -> Symbol:
    known = [*_VEHICLES.values(), *_BRANCHES.values()]
    if sidc and not cot:
        same = (s.cot for s in known if (s.sidc[4:6], s.sidc[10:16]) == (sidc[4:6], sidc[10:16]))
        cot = next(same, _COT_OF_SET.get(sidc[4:6]))
    elif cot and not sidc:
        sidc = next((symbol.sidc for symbol in known if symbol.cot == cot), None)
        if not sidc and cot[0] in _SET_OF_DIMENSION:
            sidc = _symbol(_SET_OF_DIMENSION[cot[0]], 0, cot).sidc
    return Symbol(sidc or plain.sidc, cot or plain.cot)


def _read_sidc(table: Table, key: str) -> str:
    code = table.text(key)
    if not _SIDC.fullmatch(code):
        problem = f'expected 20 digits of 2525D, such as "10011500001202000000", not {code!r}'
        raise table.error(key, problem)
    return code


def _read_cot(table: Table) -> str:
    text = table.text("cot")
    match = _COT.fullmatch(text)
    if not match:
        raise table.error("cot", f'expected a type such as "G-E-V-A-T", not {text!r}')
    return match[1]
