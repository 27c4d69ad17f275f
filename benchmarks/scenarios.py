"""The scenarios that the benchmarks run on, each a folder as `simulate --out` writes it."""

import argparse
import gzip
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import msgpack

from benchmarks.process import replay, stream_agg
from stream_agg._sim.folder import CONFIG_FILE, find_reports

GROUND_KINDS = ("open", "march", "assembly", "crossing", "degraded")
CONFIGS = Path(__file__).parent / "configs"


class Workshop:
    """Makes scenarios in a folder."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def simulate(self, name: str, config: Path | None = None, **flags: object) -> Path:
        words = [f"--{flag}={value}" for flag, value in ({"seed": 1} | flags).items()]
        words += [f"--config={config}"] if config else []
        stream_agg("simulate", "--out", self.root / name, *words)
        return self.root / name

    def ground_set(self, seeds: int) -> list[Path]:
        def make(kind: str, seed: int) -> Path:
            return self.simulate(f"{kind}-{seed}", kind=kind, seed=seed)

        cases = [(kind, seed) for kind in GROUND_KINDS for seed in range(1, seeds + 1)]
        with ThreadPoolExecutor() as pool:
            return list(pool.map(make, *zip(*cases, strict=True)))

    def tiny(self) -> Path:
        return self.simulate("tiny", vehicles=40, duration=15)


@contextmanager
def workshop(compiled: bool = True) -> Iterator[Workshop]:
    with tempfile.TemporaryDirectory(prefix="stream-agg-bench-") as root:
        shop = Workshop(Path(root))
        if compiled:
            replay(shop.tiny())
        yield shop


def count_reports(folder: Path) -> int:
    path = find_reports(folder)
    with gzip.open(path) as file:
        return sum(1 for _ in (msgpack.Unpacker(file) if ".msgpack" in path.name else file))


def scenario_folder(text: str) -> Path:
    folder = Path(text)
    for path in (folder / CONFIG_FILE, find_reports(folder)):
        if not path.is_file():
            raise argparse.ArgumentTypeError(f"{path} is missing")
    return folder


def scenario_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "folders",
        nargs="*",
        type=scenario_folder,
        metavar="DIR",
        help="your own scenarios, in place of the simulated ones",
    )
    parser.add_argument(
        "--seeds", type=int, default=3, choices=range(1, 101), metavar="N", help="default: 3"
    )
    return parser
