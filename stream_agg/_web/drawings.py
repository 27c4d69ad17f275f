"""Standard symbols as SVG, drawn by milsymbol."""

import re
import threading
from functools import lru_cache

from milsymbol import Symbol

# milsymbol centres a frame on (100, 100). One box for all lets the page place any by its middle.
_OPENING = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="280" height="280" viewBox="-40 -40 280 280">'
)

_PLAINEST = f"100110{0:014}"

# By the code's status: one stroke through what is damaged, and two through what is destroyed.
_STROKES = {"3": "M170,30 30,170", "4": "M170,30 30,170 M30,30 170,170"}

# Its tables are large, and each thread that found them missing would load a copy.
_loading = threading.Lock()


@lru_cache(maxsize=4096)
def draw(sidc: str) -> str:
    """The symbol, or the nearest plain frame where the code has no drawing."""
    plain = f"100{sidc[3:10]}{0:010}"
    candidates = (sidc, f"100{sidc[3:]}", plain, f"100{sidc[3]}10{plain[6:]}", _PLAINEST)
    with _loading:
        symbol = next(found for code in candidates if (found := Symbol(code)).is_valid())
        drawing = re.sub(r"<svg[^>]*>", _OPENING, symbol.as_svg(), count=1)
    # Its lines are meant for symbols several times the size of the map's.
    return _with_status(re.sub(r'stroke-width="[34]"', 'stroke-width="5"', drawing), sidc[6])


def _with_status(drawing: str, status: str) -> str:
    """milsymbol draws none. The frame is the first of its shapes."""
    if status == "1":
        return drawing.replace('stroke-width="5"', 'stroke-width="8" stroke-dasharray="18,14"', 1)
    if status in _STROKES:
        stroke = f'<path d="{_STROKES[status]}" stroke-width="12" stroke="black"></path>'
        return drawing.replace("</svg>", f"{stroke}</svg>")
    return drawing


def preload() -> None:
    """Loads the tables in the background, so that the first page does not wait for them."""
    threading.Thread(target=draw, args=[_PLAINEST], name="symbols").start()
