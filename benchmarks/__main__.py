"""The benchmarks one after another, and their tables into docs/figures.md."""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

_WITHOUT_A_BROKER = ("speed", "shapes", "startup", "calibration", "variants", "accuracy")
_WITHOUT_A_BROKER += ("faults", "mixes", "campaigns")
_NAMES = (*_WITHOUT_A_BROKER, "kafka", "soak", "history")
_PAGE = Path(__file__).parents[1] / "docs" / "figures.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=_NAMES,
        default=_WITHOUT_A_BROKER,
        help="default: all but kafka, soak and history",
    )
    parser.add_argument("--update", action="store_true", help="rewrite docs/figures.md's tables")
    arguments = parser.parse_args()
    for name in arguments.only:
        began = time.monotonic()
        print(f"## python -m benchmarks.{name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
        if done.returncode:
            sys.exit(done.returncode)
        print(f"{done.stdout}\nTook {time.monotonic() - began:.0f} s.\n", flush=True)
        if arguments.update:
            _update(name, done.stdout)


def _update(name: str, tables: str) -> None:
    page, found = re.subn(
        rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)",
        lambda _: f"{tables}\n",
        _PAGE.read_text("utf-8"),
    )
    if not found:
        sys.exit(f"{_PAGE} has no <!-- {name} --> ... <!-- /{name} --> to fill")
    _PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
