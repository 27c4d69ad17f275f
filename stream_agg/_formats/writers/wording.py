"""Phrases that the exports share."""

from collections.abc import Mapping


def counts_in_words(counts: Mapping[str, int]) -> str:
    """Such as "8 tank, 2 truck"."""
    return ", ".join(f"{count} {name}" for name, count in counts.items())
