import pytest

from stream_agg import ConfigError, load_config

TYPES = '[vehicles]\ntypes = ["tank", "truck"]\n'
LEVEL = '[[levels]]\nname = "platoon"\nspan_m = 400\n'


@pytest.fixture
def load(tmp_path):
    def load_text(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_text(text, encoding)
        return load_config(tmp_path / "c.toml")

    return load_text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[windw]", "windw: unknown key; did you mean 'window'?"),
        ("[window]\ntick = 5", "window.tick: unknown key; did you mean 'tick_s'?"),
        ('[window]\ntick_s = "5"', "window.tick_s: expected a number"),
        ("[window]\ntick_s = nan", "window.tick_s: expected a number"),
        ("[window]\ntick_s = 500", "window.tick_s: must not be longer than length_s"),
        ("[vehicles]\nmin_reports = 0", "vehicles.min_reports: expected a whole number"),
        ('[vehicles]\ntypes = ["a", "a"]', "vehicles.types: 'a' is listed twice"),
        (
            TYPES + 'classes.heavy = ["tnak"]',
            "classes.heavy: unknown type 'tnak'; did you mean 'tank'",
        ),
        (
            TYPES + LEVEL + "templates.p = { tnak = 4 }",
            "levels[0].templates.p.tnak: unknown type; did you mean 'tank'?",
        ),
        (TYPES + LEVEL, "levels[0].templates: give at least one"),
        (TYPES + "[levels]\nname = 'x'", "write each level as [[levels]]"),
        (TYPES + (LEVEL + "templates.p = { tank = 4 }\n") * 2, "another level is called 'platoon'"),
        ("version = 2", "version: this release reads version 1"),
        ("[window", "line 1|end of document"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_fix(load, text, said):
    with pytest.raises(ConfigError, match=r"c\.toml: ") as raised:
        load(text)
    assert any(words in str(raised.value) for words in said.split("|"))


def test_a_file_with_no_types_overlays_the_built_in_forces(load):
    config = load("[vehicles]\nmin_reports = 3")
    assert config.vehicles.min_reports == 3
    assert config.levels == load_config().levels


def test_a_file_with_its_own_types_starts_from_nothing(load):
    config = load(TYPES + "max_speed_mps = 200")
    assert (config.levels, config.vehicles.classes) == ((), {})
    assert (config.vehicles.min_reports, config.vehicles.error_m) == (1, 200)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(TYPES, encoding) == load(TYPES)
