import re

import pytest

from stream_agg import Config, ConfigError, load_config

FLEET = {
    "vehicles": {"types": ["tank", "ferry", "glider"], "classes": {"afloat": ["ferry"]}},
    "levels": [{"name": "group", "span_m": 9, "templates": {"pair": {"ferry": 2}}}],
}


def symbols(**table):
    return Config.from_dict({**FLEET, "symbols": table}).symbols


@pytest.mark.parametrize(
    ("entity", "sidc", "cot"),
    [
        (("vehicle", "tank", "hostile"), "10061500001202000000", "a-h-G-E-V-A-T"),
        (("company", "tank_company", "hostile"), "10061000151205000000", "a-h-G-U-C-A"),
        (("platoon", "anti_tank_platoon", "friend"), "10031000141204000000", "a-f-G-U-C-A-A"),
        (("Brigade", "Mechanized_Brigade", "friend"), "10031000181211020000", "a-f-G-U-C-I-Z"),
        (("vehicle", None, "neutral"), "10041500000000000000", "a-n-G-E-V"),
        (("vehicle", "ferry", "unknown"), "10011500000000000000", "a-u-G-E-V"),
        (("battalion", None, "friend"), "10031000160000000000", "a-f-G-U"),
        (("group", "pair", "friend"), "10031000000000000000", "a-f-G-U"),
    ],
)
def test_built_in_names_and_plain_fallbacks_need_no_table(entity, sidc, cot):
    found = Config.from_dict(FLEET).symbols
    assert (found.sidc(*entity), found.cot_type(*entity)) == (sidc, cot)


def test_each_built_in_type_and_template_has_its_own_symbol():
    config = load_config()
    names = {"vehicle": [None, *config.vehicles.types, *config.vehicles.classes]}
    names |= {level.name: [None, *level.templates] for level in config.levels}
    codes = [config.symbols.sidc(level, name, "friend") for level in names for name in names[level]]
    assert len(set(codes)) == len(codes)


@pytest.mark.parametrize(
    ("given", "sidc", "cot"),
    [
        ("vessel", "10063000000000000000", "a-h-S"),
        ("10033000001401000000", "10063000001401000000", "a-h-S"),
        ("10031500331202000000", "10061500331202000000", "a-h-G-E-V-A-T"),
        ({"cot": "a-.-S-X-M"}, "10063000000000000000", "a-h-S-X-M"),
        ({"sidc": "10013000001401000000", "cot": "S-X-M"}, "10063000001401000000", "a-h-S-X-M"),
    ],
)
def test_a_type_takes_a_name_a_code_or_both_codes(given, sidc, cot):
    found = symbols(types={"ferry": given})
    entity = ("vehicle", "ferry", "hostile")
    assert (found.sidc(*entity), found.cot_type(*entity)) == (sidc, cot)


def test_fallbacks_templates_and_echelons_can_be_set():
    found = symbols(vehicle="aircraft", templates={"pair": "recon"}, echelons={"group": "team"})
    assert found.cot_type("vehicle", None, "friend") == "a-f-A"
    assert found.sidc("group", "pair", "friend") == "10031000111213000000"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"types": {"fery": "vessel"}}, "symbols.types.fery: unknown key; did you mean 'ferry'?"),
        ({"types": {"afloat": "vesel"}}, "did you mean 'vessel'?"),
        ({"types": {"ferry": "1003"}}, "symbols.types.ferry: expected 20 digits"),
        ({"templates": {"pair": {"cot": "<x>"}}}, "symbols.templates.pair.cot: expected a type"),
        ({"echelons": {"group": "platon"}}, "did you mean 'platoon'?"),
    ],
)
def test_mistakes_name_the_place_and_the_fix(table, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        symbols(**table)
