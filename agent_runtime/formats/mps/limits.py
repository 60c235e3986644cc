"""The RHS, RANGES and BOUNDS sections of an MPS file."""

import numpy as np

from agent_runtime.formats import features
from agent_runtime.formats.fields import Lines, repeated
from agent_runtime.formats.mps.matrix import Columns, Rows
from agent_runtime.formats.mps.syntax import (
    UNKNOWN_ROW,
    expect,
    keywords,
    pair_fields,
    warn,
    without_comments,
)
from agent_runtime.formats.name_table import StoredNames
from agent_runtime.model.arguments import INFINITE
from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.model.names import listed

_UNKNOWN_COLUMN = "column {} is not in the COLUMNS section; add it there, or correct the name"


class Limits:
    """The RHS and RANGES sections."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._sets = _SetNames()

    def open(self) -> None:
        count = len(self.rows.types)
        self._sides, self._has_side = np.zeros(count), np.zeros(count, dtype=bool)
        self._ranges, self._has_range = np.zeros(count), np.zeros(count, dtype=bool)

    def add_sides(self, lines: Lines) -> None:
        self._add(lines, "RHS", self._sides, self._has_side)

    def add_ranges(self, lines: Lines) -> None:
        self._add(lines, "RANGES", self._ranges, self._has_range)

    def _add(self, lines: Lines, section: str, values: Floats, given: Bools) -> None:
        lines = without_comments(lines, self.rows.table)
        expect(
            lines, (lines.count >= 2) & (lines.count <= 5), "a set's name, then one or two rows with values"
        )
        named = lines.count % 2
        fields = pair_fields(lines.first + named, lines.count // 2)
        rows = lines.positions(fields, self.rows.table.find, UNKNOWN_ROW)
        values[rows] = lines.numbers(fields + 1)
        self._sets.check(section, lines, lines.first[named == 1])
        lines.refuse(fields, repeated(rows, given), f"row {{}} is in {section} twice; keep one")

    def offset(self) -> float:
        """The objective's right-hand side is minus its constant."""
        return 0.0 - float(self._sides[-1])

    def result(self) -> tuple[Floats, Floats]:
        types, sides, ranges = self.rows.types, self._sides, self._ranges
        width = np.where(self._has_range | (types == b"E"), np.abs(ranges), np.inf)
        down = (types == b"L") | ((types == b"E") & (ranges < 0))
        with np.errstate(invalid="ignore"):
            far = np.where(down, sides - width, sides + width)
        far = np.where(width >= INFINITE, np.where(down, -np.inf, np.inf), far)
        lower, upper = np.where(down, far, sides), np.where(down, sides, far)
        lower[types == b"N"], upper[types == b"N"] = -np.inf, np.inf
        return lower[:-1], upper[:-1]


class Bounds:
    """The BOUNDS section. NaN stands for a bound that no line has given."""

    _WITH_VALUE = (b"LO", b"UP", b"FX", b"LI", b"UI")
    _WITHOUT = (b"FR", b"MI", b"PL", b"BV")

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self._sets = _SetNames()

    def open(self) -> None:
        count = len(self.columns.names)
        self._bounds = np.full((2, count), np.nan)
        self._stated = np.zeros((2, count), dtype=bool)

    def add(self, lines: Lines) -> None:
        table = self.columns.table
        lines = without_comments(lines, table)
        expect(lines, (lines.count >= 2) & (lines.count <= 4), "a bound's type, set, column and value")
        types = keywords(lines, lines.first)

        def among(*wanted: bytes) -> Bools:
            return np.isin(types.view(np.uint64), np.array(wanted, dtype="S8").view(np.uint64))

        valued = among(*self._WITH_VALUE)
        lines.refuse(lines.first, among(b"SC", b"SI"), features.SEMI)
        known = b", ".join(self._WITH_VALUE + self._WITHOUT).decode()
        lines.refuse(lines.first, ~valued & ~among(*self._WITHOUT), f"{{}} is no bound type; use {known}")
        expect(lines, lines.count > 1 + valued, "a bound's type, set, column and value")
        named = lines.count > 2 + valued
        # With three fields, "BV SET x" has a set's name and "BV x 1" has a needless value.
        unsure = np.flatnonzero(~valued & (lines.count == 3))
        unsure = unsure[np.isin(lines.initials(lines.first[unsure] + 2), list(b"+-.0123456789"))]
        named[unsure] = table.find(lines.strings(lines.first[unsure] + 2)) >= 0
        fields = lines.first + 1 + named
        columns = lines.positions(fields, table.find, _UNKNOWN_COLUMN)
        values = np.zeros(len(lines))
        values[valued] = lines.numbers(fields[valued] + 1)
        self._sets.check("BOUNDS", lines, lines.first[named] + 1)

        self.columns.integer[columns[among(b"BV", b"LI", b"UI")]] = True
        binary = among(b"BV")
        sides = (
            ("lower", among(b"LO", b"LI", b"FX", b"FR", b"MI", b"BV"), np.where(binary, 0.0, -np.inf)),
            ("upper", among(b"UP", b"UI", b"FX", b"FR", b"PL", b"BV"), np.where(binary, 1.0, np.inf)),
        )
        for (side, sets, implied), bounds, stated in zip(sides, self._bounds, self._stated, strict=True):
            twice = repeated(columns[sets & valued], stated)
            lines.refuse(fields[sets & valued], twice, f"column {{}} has a second {side} bound; keep one")
            bounds[columns[sets]] = np.where(valued, values, implied)[sets]

    def result(self) -> tuple[Floats, Floats]:
        lower, upper = self._bounds
        binary = self.columns.integer & np.isnan(lower) & np.isnan(upper)
        self._mention(binary, "integer columns with no bounds are read as binary", "a PL bound")
        upper[binary] = 1.0
        negative = np.isnan(lower) & (upper < 0)
        self._mention(negative, "columns with only a negative upper bound have no lower bound", "an LO bound")
        lower[negative] = -np.inf
        lower[np.isnan(lower)], upper[np.isnan(upper)] = 0.0, np.inf
        return lower, upper

    def _mention(self, columns: Bools, convention: str, cure: str) -> None:
        if columns.any():
            names = listed(StoredNames(self.columns.names.strings[columns]), 3)
            warn(f"{self.columns.path}: {convention} ({names}); give {cure} if that is not meant")


class _SetNames:
    """Some solvers read only a section's first set and others merge them, so a second one is refused."""

    def __init__(self) -> None:
        self._first: dict[str, bytes] = {}

    def check(self, section: str, lines: Lines, fields: Ints) -> None:
        if len(fields):
            names = lines.strings(fields)
            other = names != self._first.setdefault(section, names[0])
            lines.refuse(fields, other, f"{{}} is a second set in {section}; keep one, under one name")
