"""The flags of the commands that keep or read a history."""

import argparse
import math
from typing import Any

from stream_agg._cli.kafka_options import add_kafka, add_setting
from stream_agg._cli.options import positive_number
from stream_agg._history.address import HistoryAddress

_KEEP_DAYS = "30"


def history_address(text: str) -> HistoryAddress:
    try:
        # A secret that was made from a file ends as the file did.
        return HistoryAddress(text.strip())
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def add_optional_kafka(parser: argparse.ArgumentParser, roles: list[str]) -> None:
    add_kafka(parser, roles)
    parser._option_string_actions["--kafka"].required = False


def add_history(group: Any, meaning: str) -> None:
    add_setting(group, "--history", "URL", meaning, history_address)


def add_keep(group: Any) -> None:
    meaning = "delete ticks that are older than this, or keep them 'forever'"
    add_setting(group, "--keep-days", "N", meaning, _days, _KEEP_DAYS)


def _days(text: str) -> float:
    return math.inf if text == "forever" else positive_number(text)
