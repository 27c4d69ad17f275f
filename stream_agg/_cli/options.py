"""Flags that several commands share."""

import argparse
import math
from collections.abc import Callable
from datetime import UTC, datetime

_YEAR_9999 = 253_370_764_800


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", help="TOML configuration (default: the built-in ground forces)"
    )


def add_http(parser: argparse.ArgumentParser, default: str, serves: str) -> None:
    parser.add_argument(
        "--http",
        metavar="HOST:PORT",
        type=host_and_port,
        default=default,
        help=f"where to serve {serves} (default: {default})",
    )


def add_until_idle(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--until-idle",
        metavar="S",
        type=positive_number,
        default=math.inf,
        help="end when nothing has come for S seconds",
    )


def moment(text: str, any_case: bool = True) -> float:
    """RFC 3339, in UTC unless it says otherwise, or seconds since 1970."""
    try:
        if text.replace(".", "", 1).isdigit():
            seconds = float(text)
        else:
            given = datetime.fromisoformat(text.upper() if any_case else text)
            seconds = given.replace(tzinfo=given.tzinfo or UTC).timestamp()
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < _YEAR_9999:
        raise argparse.ArgumentTypeError(f"expected a time like 2026-01-01T12:00:00Z, not {text!r}")
    return seconds


def host_and_port(text: str) -> tuple[str, int]:
    """With no host, loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise argparse.ArgumentTypeError(
            f"expected HOST:PORT, such as 127.0.0.1:8080, not {text!r}"
        )
    return host.strip("[]") or "127.0.0.1", int(port)


def whole_number(least: int, most: int = 2**31 - 1) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            problem = f"expected a whole number from {least} to {most:,}, not {text!r}"
            raise argparse.ArgumentTypeError(problem)
        return int(text)

    return read


def positive_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return value
