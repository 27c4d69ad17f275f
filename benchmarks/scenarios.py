"""The scenarios that the benchmarks run on, each a folder as `simulate --out` writes it."""

import argparse
import gzip
import os
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import msgpack

from benchmarks.process import replay, stream_agg
from stream_agg._sim.folder import CONFIG_FILE, find_reports

GROUND_KINDS = ("open", "march", "assembly", "crossing", "degraded")
_TWO = "--sensors radar drone"
HARD_FEEDS = {
    "degraded": "--kind degraded",
    "own stamps": f"{_TWO} --fault sweep drone:jitter",
    "offset": f"{_TWO} --fault offset",
    "clock": f"{_TWO} --fault drone:clock",
    "ellipses": f"{_TWO} --fault ellipse",
    "those four": f"{_TWO} --fault sweep offset ellipse drone:clock",
    "no velocities": f"{_TWO} --fault no-velocity",
    "speeds in knots": f"{_TWO} --fault speed",
    "errors understated": f"{_TWO} --fault all:stated-error",
    "sparse": "--sensors drone --fault revisit uneven",
    "bad tracks": "--sensors tracker --fault renumber frozen spikes coarse-times",
    "dashes": f"{_TWO} --incident dashes",
    "passers-by": f"{_TWO} --incident passers-by",
    "gaps": f"{_TWO} --incident gaps",
    "spot reports": "--sensors spot",
    "worn": f"{_TWO} --incident attrition --incident stragglers --incident wrecks",
    "reinforced": f"{_TWO} --incident attachments --incident headquarters",
    "disputes": "--incident disputes --fault all:wrong-sides",
    "rotation": f"{_TWO} --fault rotation",
    "clutter": f"{_TWO} --fault clutter",
    "echoes": f"{_TWO} --fault echoes",
    "merged plots": f"{_TWO} --fault merged",
}
# Those that leave units in doubt.
DOUBTFUL_FEEDS = ("degraded", "sparse", "dashes", "passers-by", "spot reports")
_HARSH = "--incident pauses --incident close-hides --incident stragglers"
CAMPAIGNS = {
    "all three": "",
    "two scouts": "--sensors scout scout",
    "imagery": "--sensors imagery --fault revisit=600",
    "no looks": "--fault all:no-looks",
    "harsh": f"{_HARSH} --fault all:shadows all:concealed all:stated-detects",
    "mixes": "--mix",
}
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
        return self._simulate_kinds({kind: f"--kind {kind}" for kind in GROUND_KINDS}, seeds)

    def hard_set(self, seeds: int, names: Iterable[str] = DOUBTFUL_FEEDS) -> list[Path]:
        return self._simulate_kinds({name: HARD_FEEDS[name] for name in names}, seeds)

    def campaigns(self, seeds: int, names: Iterable[str], first_seed: int = 1) -> list[Path]:
        kinds = {name: f"--kind campaign {CAMPAIGNS[name]}" for name in names}
        return self._simulate_kinds(kinds, seeds, first_seed)

    def mixes(self, seeds: Iterable[int], breadth: str = "plain") -> list[Path]:
        return self._simulate_all(
            {f"mix-{seed}": f"--mix {breadth} --seed {seed}" for seed in seeds}
        )

    def _simulate_kinds(self, kinds: dict[str, str], seeds: int, first: int = 1) -> list[Path]:
        cases = product(kinds.items(), range(first, first + seeds))
        return self._simulate_all({f"{k}-{n}": f"{flags} --seed {n}" for (k, flags), n in cases})

    def _simulate_all(self, cases: dict[str, str]) -> list[Path]:
        def make(name: str) -> Path:
            stream_agg("simulate", "--out", self.root / name, *cases[name].split())
            return self.root / name

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(make, cases))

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
