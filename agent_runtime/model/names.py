"""Names that are made when asked for, so that a million columns are not a million strings."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np


class LazyNames(Sequence[str]):
    """`count` names, the i-th of which is `name_of(i)`. `as_bytes` is a quicker way to all, as one array."""

    def __init__(
        self, count: int, name_of: Callable[[int], str], as_bytes: Callable[[], np.ndarray] | None = None
    ) -> None:
        self.as_bytes = as_bytes
        self._count = count
        self._name_of = name_of

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return map(self._name_of, range(self._count))

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        return [self._name_of(i) for i in chosen] if isinstance(chosen, range) else self._name_of(chosen)


class Numbered(LazyNames):
    """Names that tell nothing but their place."""


def numbered(prefix: str, count: int) -> LazyNames:
    """prefix0, prefix1, ..."""
    return Numbered(count, f"{prefix}{{}}".format)


def chained(parts: Sequence[tuple[Sequence[str], int]]) -> LazyNames:
    """So many of the first names of each part, one part after another."""
    starts = list(accumulate((count for _, count in parts), initial=0))

    def name_of(index: int) -> str:
        part = bisect_right(starts, index) - 1
        return parts[part][0][index - starts[part]]

    return LazyNames(starts[-1], name_of)


def listed(names: Sequence[str], most: int = 5) -> str:
    """A few names for a message, with the number left out."""
    shown = ", ".join(f"'{name}'" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
