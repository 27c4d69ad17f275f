"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import stream_agg
from stream_agg._cli.main import whole_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    assert found
    return found


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


@pytest.mark.parametrize("code", blocks("docs/library.md", "python"))
def test_the_library_examples_hold(code):
    exec(code, {})


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/library.md").read_text()
    for name in stream_agg.__all__:
        assert getattr(stream_agg, name).__name__ == name
        assert re.search(rf"`{name}\b", page), name


@pytest.mark.parametrize("text", blocks("docs/configuration.md", "toml"))
def test_the_configuration_examples_load(text):
    assert stream_agg.Config.from_dict(tomllib.loads(text)).levels[0].templates


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_fields_lead_to_the_page_that_lists_them(page):
    for target in re.findall(r"\[[^]`]*\bfields\]\(([^)#]*)", prose(page)):
        assert "| `lat`, `lon`" in (page.parent / target).read_text(), target


def test_the_readme_leads_to_every_page():
    assert {ROOT / path for path in re.findall(r"\((docs/[\w-]+\.md)", prose(PAGES[0]))} == {
        *PAGES[1:]
    }


def test_every_command_in_an_example_is_a_valid_call():
    parser, text = whole_parser(), "".join(page.read_text() for page in PAGES)
    code = "".join(re.findall(r"^```(?:sh|console)\n(.*?)^```", text, re.S | re.M))
    calls = re.findall(r"(?:^|\| |<\()stream-agg ([^|>&#)\n]*)", code, re.M)
    assert len(calls) > 20
    for call in calls:
        parser.parse_args(shlex.split(call))
