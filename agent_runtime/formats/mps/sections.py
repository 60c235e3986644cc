"""The sections of an MPS file. Each takes its lines in batches, and checks them as it goes."""

import warnings
from array import array
from dataclasses import replace

import numpy as np
from scipy import sparse

from agent_runtime.formats import features
from agent_runtime.formats.fields import Lines, quoted, repeated
from agent_runtime.formats.name_table import NameTable, StoredNames, Strings, joined, letters
from agent_runtime.formats.text import PathLike
from agent_runtime.model.arguments import INFINITE
from agent_runtime.model.arrays import Bools, Floats, Ints, spans
from agent_runtime.model.errors import InputError, InputWarning
from agent_runtime.model.names import listed

INNER_BLANK = "\x7f"  # stands for a blank inside a fixed field while the file is read

_UNKNOWN_ROW = "row {} is not in the ROWS section; add it there, or correct the name"
_UNKNOWN_COLUMN = "column {} is not in the COLUMNS section; add it there, or correct the name"
_NO_NAMES = NameTable(joined([]))


class Rows:
    """The rows' names and types. In `table` and `types`, the objective comes last."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.objective_name: str | None = None
        self._parts: list[tuple[Strings, Strings, Ints]] = []

    def add(self, lines: Lines) -> None:
        lines = _without_comments(lines, _NO_NAMES)
        _expect(lines, lines.count == 2, "a row's type and name")
        types = _keywords(lines, lines.first)
        lines.refuse(lines.first, ~np.isin(types, [b"N", b"L", b"G", b"E"]), "{} is not N, L, G or E")
        self._parts.append((lines.strings(lines.first + 1), types.astype("S1"), lines.number))

    def close(self) -> None:
        if not self._parts:
            raise InputError(f"{self.path}: the ROWS section is empty; list the objective and the rows")
        names, types, numbers = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = []
        free = np.flatnonzero(types == b"N")
        if self.objective_name is not None:
            free = free[names[free] == self.objective_name.encode()]
            if not len(free):
                raise InputError(f"{self.path}: OBJNAME {quoted(self.objective_name)} is not an N row")
        objective = free[:1]
        names = np.append(np.delete(names, objective), names[objective] if len(objective) else b"")
        self.types = np.append(np.delete(types, objective), b"N")
        self.table = NameTable(names)
        self.all_names = _restored(names)
        self.names = StoredNames(self.all_names.strings[:-1])
        numbers = np.append(np.delete(numbers, objective), numbers[objective])
        for row in self.table.repeats()[:1]:
            earlier, later = sorted(numbers[[row, self.table.first[row]]])
            raise InputError(
                f"{self.path}, line {later}: row {quoted(self.all_names[row])} is already on line {earlier}; "
                "names must differ"
            )


class Columns:
    """The columns' names, integer markers and entries."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.path = rows.path
        self._names: list[Strings] = []
        self._last_name = b""
        self._in_markers = False
        # These grow in place, so a large model is never held twice.
        self._entry_rows, self._values = array("i"), array("d")
        self._starts, self._lines, self._integer = array("q"), array("q"), array("b")

    def add(self, lines: Lines) -> None:
        lines = _without_comments(lines, self.rows.table)
        lines, integer = self._without_markers(lines)
        if not len(lines):
            return
        _expect(lines, (lines.count == 3) | (lines.count == 5), "a column, then one or two rows with values")
        pairs = lines.count // 2
        fields = _pair_fields(lines.first + 1, pairs)
        rows = lines.positions(fields, self.rows.table.find, _UNKNOWN_ROW)
        values = lines.numbers(fields + 1)
        lines.refuse(fields + 1, np.abs(values) >= INFINITE, "{} is too large; a coefficient is under 1e20")

        names = lines.strings(lines.first)
        new = names != np.append(self._last_name, names[:-1])
        before = np.append(self._integer[-1:] or [0], integer[:-1])
        lines.refuse(lines.first, ~new & (integer != before), "column {} is on both sides of a marker")
        self._last_name = names[-1]
        self._names.append(names[new])
        starts = len(self._values) + np.cumsum(pairs) - pairs
        _extend(self._starts, starts[new])
        _extend(self._lines, lines.number[new])
        _extend(self._integer, integer[new])
        _extend(self._entry_rows, rows)
        _extend(self._values, values)

    def _without_markers(self, lines: Lines) -> tuple[Lines, Bools]:
        """The lines with entries, and whether each stands between integer markers."""
        second = lines.first + (lines.count > 1)
        maybe = np.flatnonzero(lines.initials(second) == ord("'"))
        is_marker = np.zeros(len(lines), dtype=bool)
        is_marker[maybe] = _keywords(lines, second[maybe]) == b"'MARKER'"
        last = lines.first + lines.count - 1
        maybe = np.flatnonzero(lines.initials(last) == ord("'"))
        sos = np.isin(_keywords(lines, last[maybe]), [b"'SOSORG'", b"'SOSEND'"])
        lines.refuse(last[maybe], sos, features.SOS)
        kinds = _keywords(lines, last[is_marker])
        opens = kinds == b"'INTORG'"
        lines.refuse(last[is_marker], ~opens & (kinds != b"'INTEND'"), "a marker is 'INTORG' or 'INTEND'")
        states = np.append(self._in_markers, opens)
        self._in_markers = bool(states[-1])
        return lines[~is_marker], states[np.cumsum(is_marker)[~is_marker]]

    def close(self) -> None:
        names = joined(self._names)
        self._names = []
        self.table = NameTable(names)
        self.names = _restored(names)
        self.integer = np.array(self._integer, dtype=bool)
        for column in self.table.repeats()[:1]:
            raise InputError(
                f"{self.path}, line {self._lines[column]}: column {quoted(self.names[column])} is already on "
                f"line {self._lines[self.table.first[column]]}; keep each column's lines together"
            )
        if self._in_markers:
            _warn(
                f"{self.path}: the last 'INTORG' marker has no 'INTEND', so all columns after it are integer"
            )

    def cost_and_matrix(self) -> tuple[Floats, sparse.csr_array]:
        height, width, size = len(self.rows.names), len(self.names), len(self._values)
        starts = np.append(self._starts, size).astype(np.int32 if size < 2**31 else np.int64)
        entries = (np.frombuffer(self._values), np.frombuffer(self._entry_rows, dtype=np.intc), starts)
        whole = sparse.csc_array(entries, shape=(height + 1, width)).tocsr()
        del entries, self._values, self._entry_rows
        if not whole.has_canonical_format:
            self._refuse_repeated_entry(whole)
        whole.eliminate_zeros()
        end = whole.indptr[height]
        cost = np.zeros(width)
        cost[whole.indices[end:]] = whole.data[end:]
        return cost, sparse.csr_array(
            (whole.data[:end], whole.indices[:end], whole.indptr[:-1]), (height, width)
        )

    def _refuse_repeated_entry(self, matrix: sparse.csr_array) -> None:
        rows, columns = matrix.tocoo().coords
        entry = np.argmax((rows[1:] == rows[:-1]) & (columns[1:] == columns[:-1]))
        row, column = rows[entry], columns[entry]
        raise InputError(
            f"{self.path}, line {self._lines[column]}: column {quoted(self.names[column])}, from here on, "
            f"has two entries for row {quoted(self.rows.all_names[row])}; keep one"
        )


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
        lines = _without_comments(lines, self.rows.table)
        _expect(
            lines, (lines.count >= 2) & (lines.count <= 5), "a set's name, then one or two rows with values"
        )
        named = lines.count % 2
        fields = _pair_fields(lines.first + named, lines.count // 2)
        rows = lines.positions(fields, self.rows.table.find, _UNKNOWN_ROW)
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
        lines = _without_comments(lines, table)
        _expect(lines, (lines.count >= 2) & (lines.count <= 4), "a bound's type, set, column and value")
        types = _keywords(lines, lines.first)

        def among(*wanted: bytes) -> Bools:
            return np.isin(types.view(np.uint64), np.array(wanted, dtype="S8").view(np.uint64))

        valued = among(*self._WITH_VALUE)
        lines.refuse(lines.first, among(b"SC", b"SI"), features.SEMI)
        known = b", ".join(self._WITH_VALUE + self._WITHOUT).decode()
        lines.refuse(lines.first, ~valued & ~among(*self._WITHOUT), f"{{}} is no bound type; use {known}")
        _expect(lines, lines.count > 1 + valued, "a bound's type, set, column and value")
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
            _warn(f"{self.columns.path}: {convention} ({names}); give {cure} if that is not meant")


class _SetNames:
    """Some solvers read only a section's first set and others merge them, so a second one is refused."""

    def __init__(self) -> None:
        self._first: dict[str, bytes] = {}

    def check(self, section: str, lines: Lines, fields: Ints) -> None:
        if len(fields):
            names = lines.strings(fields)
            other = names != self._first.setdefault(section, names[0])
            lines.refuse(fields, other, f"{{}} is a second set in {section}; keep one, under one name")


def _without_comments(lines: Lines, names: NameTable) -> Lines:
    """From its third field on, a line ends at a field that begins with $ or * and is not one of `names`."""
    initials = lines.initials(slice(None))
    fields = np.flatnonzero((initials == ord("$")) | (initials == ord("*")))
    line = np.searchsorted(lines.first, fields, side="right") - 1
    place = fields - lines.first[line]
    comment = (place >= 2) & (place < lines.count[line])
    comment[comment] = names.find(lines.strings(fields[comment], most=1024)) < 0
    count = lines.count.copy()
    np.minimum.at(count, line[comment], place[comment])
    return replace(lines, count=count)


def _expect(lines: Lines, right: Bools, what: str) -> None:
    if not right.all():
        line = int(right.argmin())
        raise lines.error(line, f"expected {what}, not {quoted(' '.join(lines.words(line)))}")


def _keywords(lines: Lines, fields: Ints) -> Strings:
    """The first eight bytes of each field, in upper case."""
    text = letters(lines.strings(fields, most=8))
    text[(text >= ord("a")) & (text <= ord("z"))] -= 32
    return text.view("S8")[:, 0]


def _pair_fields(first: Ints, pairs: Ints) -> Ints:
    """The field of each name, in lines that hold `pairs` of a name and a value from field `first` on."""
    if pairs.max() == 1:
        return first
    return np.repeat(first, pairs) + 2 * spans(np.zeros_like(first), pairs)


def _extend(store: array, values: np.ndarray) -> None:
    store.frombytes(values.astype(store.typecode, copy=False).tobytes())


def _restored(names: Strings) -> StoredNames:
    text = letters(names)
    if (text == ord(INNER_BLANK)).any():
        names = np.strings.replace(names, INNER_BLANK.encode(), b" ")
    return StoredNames(names)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
