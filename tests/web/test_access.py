import argparse

import pytest
from playwright.sync_api import expect

from stream_agg._cli.failure import UsageError
from stream_agg._cli.map_options import read_token
from tests.web.forces import battalions, picture
from tests.web.screen import expect_vehicles

TOKEN = "a+token/of=the&test"
PRIVATE = ["/api/areas", "/api/picture", "/api/picture.geojson", "/api/changes", "/api/history"]
PRIVATE += ["/api/orbat.csv", "/page/entity", "/page/snapshot", "/page/trails", "/page/events"]
PRIVATE += ["/page/underlays", "/page/place", "/page/settings"]


@pytest.fixture
def locked(make_site):
    site = make_site(token=TOKEN)
    site.publish(picture(battalions(2)))
    return site


def token_for(host, token_file=None):
    return read_token(argparse.Namespace(http=(host, 8080), token_file=token_file))


def test_only_loopback_goes_without_a_token(monkeypatch):
    monkeypatch.delenv("STREAM_AGG_TOKEN", raising=False)
    assert [token_for(host) for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    for host in ("0.0.0.0", "::", "192.0.2.1", "localhost.example"):
        with pytest.raises(UsageError, match="needs a token: set STREAM_AGG_TOKEN"):
            token_for(host)
    monkeypatch.setenv("STREAM_AGG_TOKEN", TOKEN)
    assert token_for("0.0.0.0") == TOKEN


def test_token_file_may_end_in_a_line_break_but_not_be_empty(tmp_path):
    path = tmp_path / "token"
    path.write_text(f"\ufeff{TOKEN}\r\n")
    assert token_for("0.0.0.0", path) == TOKEN
    path.write_text("\n")
    with pytest.raises(UsageError, match="expected one word"):
        token_for("0.0.0.0", path)


def test_every_route_with_the_picture_needs_the_token(locked):
    for path in PRIVATE:
        assert locked.get(path).status == 401
        assert locked.get(path, {"Authorization": "Bearer wrong"}).status == 401
    assert locked.post("/page/playback", {"paused": True}).status == 401
    headers = {"Authorization": f"Bearer {TOKEN}", "Host": "map.example"}
    assert locked.get("/api/areas", headers).json() == ["default"]


def test_without_a_token_only_loopback_names_are_answered(site):
    for host in ("localhost", "localhost:1", "[::1]:8080", "127.0.0.1"):
        assert site.get("/api/areas", {"Host": host}).status == 200
    for host in ("site.example", "127.0.0.1.example:8080", "localhost@site.example", ""):
        assert site.get("/api/areas", {"Host": host}).status == 403


def test_other_origins_are_refused_and_never_given_leave(site):
    for headers in ({"Origin": "http://site.example"}, {"Sec-Fetch-Site": "same-site"}):
        answer = site.get("/api/areas", headers)
        assert answer.status == 403
        assert not any(name.lower().startswith("access-control") for name in answer.headers)
        assert site.post("/page/playback", {"paused": True}, headers).status == 403
    assert not site.source.paused


def test_another_sites_page_can_neither_read_nor_frame_the_map(browser, site, make_site):
    site.publish(picture(battalions(1)))
    other = make_site()
    with browser.new_context() as context:
        page = context.new_page()
        page.route(other.url, lambda route: route.fulfill(body="<body>", content_type="text/html"))
        page.goto(other.url)
        read = "url => fetch(url).then((response) => response.status, () => 'refused')"
        assert page.evaluate(read, f"{other.url}api/areas") == 200
        assert page.evaluate(read, f"{site.url}api/picture") == "refused"
        page.evaluate(
            """src => new Promise((onload) =>
              document.body.append(Object.assign(document.createElement("iframe"), {src, onload}))
            ).then(() => {})""",
            site.url,
        )
        assert page.frames[1].locator("#map").count() == 0


def test_page_asks_for_the_token(page, locked):
    page.goto(locked.url)
    page.get_by_label("Token", exact=True).fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#refused")).to_have_text("That token was not accepted.")
    expect(page.locator("#tree .row")).to_have_count(0)
    page.get_by_label("Token", exact=True).fill(TOKEN)
    page.keyboard.press("Enter")
    expect_vehicles(page, 72)


def test_link_may_carry_the_token_which_then_leaves_the_address(page, locked):
    page.goto(f"{locked.url}#token={TOKEN}")
    expect_vehicles(page, 72)
    assert page.url == locked.url
