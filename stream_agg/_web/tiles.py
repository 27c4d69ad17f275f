"""The optional background: a tile server's address."""

import re
from dataclasses import dataclass

_ORIGIN = re.compile(r"https?://(?:\{s\}\.)?[A-Za-z0-9.-]+(?::[0-9]+)?(?=/)")
_PLACEHOLDERS = {"s", "z", "x", "y", "-y", "r"}


@dataclass(frozen=True)
class Tiles:
    """Raises `ValueError` unless `url` is a template that the page can fill in."""

    url: str
    credit: str = ""

    def __post_init__(self) -> None:
        names = set(re.findall(r"\{([^}]*)\}", self.url))
        complete = names >= {"z", "x"} and names & {"y", "-y"}
        if not (_ORIGIN.match(self.url) and complete and names <= _PLACEHOLDERS):
            raise ValueError(
                f"expected an address such as https://HOST/{{z}}/{{x}}/{{y}}.png, not {self.url!r}"
            )

    @property
    def origin(self) -> str:
        """As a content security policy names it."""
        return "/".join(self.url.split("/")[:3]).replace("{s}", "*")
