"""How long `replay` takes on a tiny file: the first time on a machine, and after that."""

import argparse
import os
import shutil
from pathlib import Path

import stream_agg
from benchmarks.process import replay
from benchmarks.scenarios import workshop
from benchmarks.tables import print_table, rough


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with workshop(compiled=False) as shop:
        tiny, install = shop.tiny(), shop.root / "install"
        new_machine = os.environ | {"STREAM_AGG_CACHE": str(shop.root / "cache")}
        costs = {name: replay(tiny, env=new_machine) for name in ("first", "later")}
        _read_only_copy(install)
        # Permissions do not stop root from writing bytecode.
        no_bytecode = new_machine | {"PYTHONDONTWRITEBYTECODE": "1"}
        costs["later, from a read-only copy"] = replay(tiny, env=no_bytecode, cwd=install)
    rows = [
        (name, rough(c.wall_s), rough(c.cpu_s), "yes" if "compiling" in c.stderr else "no")
        for name, c in costs.items()
    ]
    print_table("Starts", ["Start", "Wall s", "Processor s", "Says that it compiles"], rows)


def _read_only_copy(install: Path) -> None:
    source, copy = Path(stream_agg.__file__).parent, install / "stream_agg"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o555)


if __name__ == "__main__":
    main()
