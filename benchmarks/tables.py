"""Results as Markdown tables, which read well in a terminal and paste into the docs."""

from collections.abc import Iterable, Sequence
from statistics import median


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    if len(lines) == 1:
        return
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


def rough(value: float) -> str:
    """Two digits, as one timed run varies by a quarter either way."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"


def spread(values: Iterable[float], digits: int = 2) -> list[str]:
    """The cells of a median, and of the range about it."""
    ordered = sorted(values)
    return [
        f"{median(ordered):,.{digits}f}",
        f"{ordered[0]:,.{digits}f} to {ordered[-1]:,.{digits}f}",
    ]
