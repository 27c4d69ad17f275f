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
  return { width: scene.camera.width, ...Object.fromEntries(parts) };
}"""

_INK = """([x, y, side, least]) => {
  const pen = document.querySelector("#map canvas").getContext("2d");
  const { data } = pen.getImageData(x - side / 2, y - side / 2, side, side);
  return data.filter((alpha, i) => i % 4 === 3 && alpha > least).length;
}"""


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
