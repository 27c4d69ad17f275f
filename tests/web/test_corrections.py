"""Corrections from the map: who may post one, and what becomes of it in `demo` and `view`."""

import json
import subprocess
from contextlib import closing
from pathlib import Path

import msgpack
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from playwright.sync_api import expect

from stream_agg import Config
from stream_agg._model.picture import AppliedCorrection
from stream_agg._model.reports import Correction
from stream_agg._service.wire.picture import PictureEncoder
from stream_agg._web.corrections import hold_against
from tests.web.forces import START, battalions, entity, picture, time_of, unseen
from tests.web.screen import look_up, open_list, show
from tests.web.serving import PATIENCE_S, eventually

ROUTE = "/api/corrections"
NAMING = {"correction": "name", "entity": "b0", "name": "Alpha"}


@pytest.fixture
def delivered():
    return []


@pytest.fixture
def writable(make_site, delivered):
    async def deliver(batch):
        delivered.append(batch)

    def make(**options):
        site = make_site(deliver=deliver, **options)
        site.publish(picture(battalions(1)))
        return site

    return make


def test_writing_is_off_unless_turned_on(page, site):
    show(page, site, battalions(1))
    answer = site.post(ROUTE, NAMING)
    assert (answer.status, b"--corrections" in answer.body) == (403, True)
    look_up(page, "b0")
    expect(page.locator("#explain .why")).to_be_visible()
    expect(page.locator("#correct")).to_be_hidden()


def test_writing_needs_the_token_and_the_maps_own_page(writable, delivered):
    site, token = writable(token="word"), {"Authorization": "Bearer word"}
    refusals = [
        ({}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        (token | {"Origin": "http://site.example"}, 403),
        (token | {"Origin": "null"}, 403),
        (token | {"Sec-Fetch-Site": "cross-site"}, 403),
        (token | {"Content-Type": "text/plain"}, 415),
    ]
    for headers, status in refusals:
        assert site.post(ROUTE, NAMING, headers).status == status
    assert writable().post(ROUTE, NAMING, {"Host": "site.example"}).status == 403
    assert not delivered
    assert site.post(ROUTE, NAMING, token).status == 202
    assert len(delivered) == 1


def test_another_sites_page_cannot_post(browser, writable, make_site, delivered):
    site, other = writable(), make_site()
    with browser.new_context() as context:
        page = context.new_page()
        page.route(other.url, lambda route: route.fulfill(body="<body>", content_type="text/html"))
        page.goto(other.url)
        page.evaluate(
            """([url, body]) => Promise.allSettled(["cors", "no-cors"].map((mode) => fetch(url,
              { method: "POST", mode, body, headers: { "Content-Type": "application/json" } })))""",
            [site.url + ROUTE[1:], json.dumps(NAMING)],
        )
        form = f'<form method=post enctype=text/plain action="{site.url}{ROUTE[1:]}"><button>'
        page.set_content(form)
        with page.expect_response(f"**{ROUTE}") as answer:
            page.locator("button").click()
        assert answer.value.status == 403
    assert not delivered


def test_correction_is_dated_by_the_picture_and_a_bad_one_is_refused(writable, delivered):
    site = writable()
    for body, cause in [
        ([NAMING], b"Expected `object`"),
        ({"time": START, "lat": 50, "lon": 10}, b"correction: is missing"),
        ({"correction": "promote"}, b"expected one of"),
        ({"correction": "attach", "entity": "b0"}, b"to: is missing"),
        ({"correction": "name", "lat": 50, "lon": 10}, b"has no position"),
    ]:
        answer = site.post(ROUTE, body)
        assert (answer.status, cause in answer.body) == (400, True), answer.body
    assert site.post(ROUTE, NAMING | {"area": "nowhere"}).status == 404
    assert not delivered
    taken = json.loads(site.post(ROUTE, NAMING | {"time": "2031-01-01T00:00:00Z"}).body)
    assert taken == NAMING | {"time": time_of(0), "id": delivered[0].ids[0]}
    assert delivered[0].time.tolist() == [START]


def test_panel_corrects_a_running_engine(page, start, tmp_path, compiled):
    rows = [
        f"{START + 5 * scan + 1},{50 + tank / 1500},{10 + column / 100 + scan / 2000},tank,radar"
        for scan in range(20)
        for column in range(2)
        for tank in range(4 - column)
    ]
    (path := tmp_path / "tanks.csv").write_text("\n".join(["time,lat,lon,type,sensor", *rows]))
    demo = start("demo", path, "--speed", 1000, "--corrections")
    eventually(lambda: "has ended" in demo.said)
    entities = demo.get("/api/picture").json()["entities"]
    full, short = sorted((e for e in entities if e["level"] == "platoon"), key=lambda e: e["lon"])
    refused = demo.post(ROUTE, {"correction": "retype", "entity": full["id"], "type": "tank"})
    assert (refused.status, b"is no type of platoon" in refused.body) == (400, True)

    page.goto(f"{demo.url}?id={full['id']}")
    panel = page.locator("#explain")
    panel.get_by_text("Correct", exact=True).click()
    page.get_by_label("Your name").fill("S2")
    page.get_by_label("New name").fill("=<b>Alpha")
    page.keyboard.press("Enter")
    expect(panel.locator("h2")).to_contain_text("=<b>Alpha")
    expect(panel.locator(".correction")).to_contain_text("by S2")
    page.get_by_label("New type").select_option("supply_platoon")
    panel.get_by_role("button", name="Retype", exact=True).click()
    expect(panel.locator(".why")).to_contain_text("a supply platoon?A correction says so.")
    expect(panel.locator(".values")).to_contain_text(["Tank platoon → supply platoon"])
    page.get_by_text("Reports contradict 1 correction").click()
    page.locator("#corrections li:has(.against)").get_by_text("Undo").click()
    expect(panel.locator(".why")).to_contain_text("a tank platoon?")

    look_up(page, full["members"][0])
    page.locator("#detach").click()
    expect(panel.locator(".correction")).to_contain_text("Detached")
    expect(panel.locator(".parent")).to_have_count(0)
    page.get_by_label("New unit").select_option(short["id"])
    panel.get_by_role("button", name="Attach", exact=True).click()
    expect(panel.locator(".parent .link")).to_have_attribute("data-id", short["id"])
    page.locator("#slider").fill("-1")
    expect(page.locator("#correct")).to_be_hidden()


def test_double_click_sends_one_correction_which_can_be_undone_once_its_unit_is_lost(
    page, writable, delivered
):
    site, entities = writable(), battalions(1)
    page.goto(f"{site.url}?id=b0")
    page.get_by_text("Correct", exact=True).click()
    page.get_by_label("New name").fill("Alpha")
    name = page.get_by_role("button", name="Name", exact=True)
    name.dblclick()
    expect(page.locator("#verdict")).to_contain_text("Sent")
    [[key]] = (batch.ids for batch in delivered)
    entities[0].name = "Alpha"
    entities[0].corrections = [AppliedCorrection(key, "name", None, time_of(0), 0.0)]
    site.publish(picture(entities, 1))
    expect(page.locator("#verdict")).to_have_text("Corrected.")
    name.click()
    expect(page.locator("#verdict")).to_have_text("That correction is in force already.")

    site.publish(picture([], 2, unseen=[unseen("b0")]))
    expect(page.locator("#explain")).to_contain_text("Unseen for")
    open_list(page, "Corrections")
    expect(page.locator("#corrections .values")).to_have_text("No name → “Alpha”")
    page.locator("#corrections").get_by_text("Undo").dblclick()
    expect(page.locator("#verdict")).to_contain_text("Sent")
    site.publish(picture([], 3, unseen=[unseen("b0")]))
    expect(page.locator("#verdict")).to_have_text("Undone.")
    expect(page.locator("#corrections")).to_have_text("No correction is in force.")
    assert [batch.corrections[0].undoes for batch in delivered] == [None, key]


def test_an_area_with_its_own_levels_offers_and_takes_its_own_types(page, writable):
    levels = [{"name": "flotilla", "span_m": 900, "templates": {"escort": {"boat": 2}}}]
    harbour = {"vehicles": {"types": ["boat"], "max_speed_mps": 9}, "levels": levels}
    site = writable(config=Config.from_dict({"areas": {"harbour": harbour}}))
    site.publish(shown := picture([entity("f", "flotilla", None)], area="harbour"))
    page.goto(site.url)
    page.locator("#tree .row").first.wait_for()
    page.locator("#area").select_option("harbour")
    page.locator("#tree [data-id=f]").click()
    page.get_by_text("Correct", exact=True).click()
    expect(page.locator("#new-type option")).to_have_text(["Choose…", "Escort"])
    retyping = Correction("retype", entity="f", type="escort")
    hold_against(retyping, shown, site.store.config, own=True)


def test_view_sends_corrections_to_the_reports_topic(start, broker, prefix):
    client = {"bootstrap.servers": broker.address}
    admin, producer = AdminClient(client), Producer(client)

    def create(topic):
        admin.create_topics([NewTopic(topic, 1)])[topic].result()

    create(f"{prefix}.picture")
    encoded = PictureEncoder("msgpack", 100_000).encode(picture(battalions(2), area="north"))
    for key, value, headers in encoded.changes_since({}):
        producer.produce(f"{prefix}.picture", value, key, headers=list(headers))
    producer.flush()
    view = start("view", "--kafka", broker.address, "--prefix", prefix, "--corrections")
    eventually(lambda: view.get("/api/picture?area=north").status == 200)
    route = f"{ROUTE}?area=north"
    missing = view.post(route, NAMING)
    assert (missing.status, f"{prefix}.reports".encode() in missing.body) == (503, True)
    create(f"{prefix}.reports")
    for fields, cause in [
        ({"correction": "name", "entity": "b9", "name": "x"}, b"is not in the picture"),
        ({"correction": "attach", "entity": "b0.0", "to": "b1"}, b"two sides"),
        ({"correction": "attach", "entity": "b0.0", "to": "b0.1.1"}, b"cannot be a member"),
        ({"correction": "detach", "entity": "b0"}, b"is in no unit"),
    ]:
        answer = view.post(route, fields)
        assert (answer.status, cause in answer.body) == (400, True), answer.body
    assert view.post(route, NAMING | {"id": "c1"}).status == 202
    with closing(Consumer(client | {"group.id": prefix})) as consumer:
        consumer.assign([TopicPartition(f"{prefix}.reports", 0, 0)])
        record = consumer.poll(PATIENCE_S)
    assert record.key() == b"north"
    wanted = NAMING | {"id": "c1", "area": "north", "time": START}
    assert msgpack.unpackb(record.value()).items() >= wanted.items()


@pytest.mark.parametrize(
    ("words", "on"),
    [([], True), (["--http", "localhost:1"], True), (["--http", "0.0.0.0:1"], False),
     (["--http=[::]:1"], False)],
)  # fmt: skip
def test_demo_script_turns_writing_on_only_on_loopback(tmp_path, words, on):
    """Beside a set-up that installs nothing, and a command that prints its arguments."""
    (tmp_path / "demo").write_text((Path(__file__).parents[2] / "scripts/demo").read_text())
    (tmp_path / "setup.sh").write_text("venv=.; make_venv() { :; }; install_project() { :; }")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/stream-agg").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "bin/stream-agg").chmod(0o755)
    passed = subprocess.check_output(["bash", "./demo", *words], cwd=tmp_path, text=True).split()
    assert passed == ["demo", *["--corrections"] * on, *words]
