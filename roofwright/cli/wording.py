"""Many tiles in few words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

LISTED_NAMES = 5


def counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(tiles: Sequence[str]) -> str:
    rest = len(tiles) - LISTED_NAMES
    return ", ".join(tiles[:LISTED_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


def grouped(reasons: Iterable[tuple[str, str]]) -> list[tuple[str, list[str]]]:
    """From each tile's reason to each reason's tiles, the commonest first."""
    groups = defaultdict(list)
    for tile, reason in reasons:
        groups[reason].append(tile)
    return sorted(groups.items(), key=lambda group: -len(group[1]))
