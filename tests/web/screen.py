"""A page of the map in Chromium, and what its canvas shows."""

from tests.web.forces import picture
from tests.web.serving import eventually

_SCENE = """async () => {
  const { map } = await import("./static/main.js");
  await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  const scene = map.scene;
  if (!scene || scene.lag || map.viewport.flying) return null;
  const plain = ({ entity: { id, level }, x, y, from, hiding }) =>
    ({ id, level, x, y, hiding, flag: !!from });
  const parts = ["symbols", "marks", "outlines", "faded"]
    .map((part) => [part, scene[part].map(plain)]);
  const labels = scene.labels.map(({ text }) => text);
  return { width: scene.camera.width, labels, ...Object.fromEntries(parts) };
}"""

_INK = """([x, y, side, least]) => {
  const pen = document.querySelector("#map canvas").getContext("2d");
  const { data } = pen.getImageData(x - side / 2, y - side / 2, side, side);
  return data.filter((alpha, i) => i % 4 === 3 && alpha > least).length;
}"""


_WRITING = """async () => {
  const { map } = await import("./static/main.js");
  const [{ pen }, texts] = [map.painter, []];
  pen.fillText = (text) => texts.push(text);
  map.viewport.leaflet.fire("move");
  await new Promise(requestAnimationFrame);
  delete pen.fillText;
  map.viewport.leaflet.fire("move");
  return texts;
}"""


def on_map(page, expression):
    """The value of an expression of `map`, the page's MapView."""
    loading = "const { map } = await import('./static/main.js')"
    return page.evaluate(f"async () => {{ {loading}; return {expression}; }}")


def pixel_of(page, lat, lon):
    scene(page)
    point = on_map(page, f"map.viewport.leaflet.latLngToContainerPoint([{lat}, {lon}])")
    return point["x"], point["y"]


def writing(page):
    """Every text on the canvas."""
    scene(page)
    return page.evaluate(_WRITING)


def open_list(page, name):
    page.locator("#tabs").get_by_text(name).click()


def show(page, site, entities, **rest):
    site.publish(picture(entities, **rest))
    page.goto(site.url)
    page.locator("#tree .row").first.wait_for()


def scene(page):
    """What is drawn, once the map has come to rest."""
    return eventually(lambda: page.evaluate(_SCENE))


def symbols(page):
    """Those at their entity's own place, by id. Flags of larger units stand on their outlines."""
    return {symbol["id"]: symbol for symbol in scene(page)["symbols"] if not symbol["flag"]}


def levels_shown(page):
    return {symbol["level"] for symbol in symbols(page).values()}


def ink(page, x, y, side, alpha=128):
    """How many pixels of a square on the canvas are solidly painted."""
    return page.evaluate(_INK, [x, y, side, alpha])


def click_symbol(page, key):
    symbol = symbols(page)[key]
    page.locator("#map").click(position={"x": symbol["x"], "y": symbol["y"]})


def look_up(page, key):
    page.get_by_role("searchbox").fill(key)
    page.locator("#tree .row").first.wait_for()
    page.keyboard.press("Enter")


def expect_vehicles(page, count):
    """That the counts of all sides add up to this many."""
    cells = page.locator("#counts [data-side] td:last-child")
    eventually(lambda: sum(int(n.replace(",", "")) for n in cells.all_text_contents()) == count)


def counts(page):
    """By side, from the highest level down."""
    page.locator("#counts [data-side]").first.wait_for()
    rows = (row.split() for row in page.locator("#counts [data-side]").all_inner_texts())
    return {side: list(map(int, numbers)) for side, *numbers in rows}
