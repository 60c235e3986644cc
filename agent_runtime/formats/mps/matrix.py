"""The ROWS and COLUMNS sections of an MPS file. Each takes its lines in batches, and checks them."""

from array import array

import numpy as np
from scipy import sparse

from agent_runtime.formats import features
from agent_runtime.formats.fields import INNER_BLANK, Lines, quoted
from agent_runtime.formats.mps.syntax import (
    UNKNOWN_ROW,
    expect,
    keywords,
    pair_fields,
    warn,
    without_comments,
)
from agent_runtime.formats.name_table import NameTable, StoredNames, Strings, joined, letters
from agent_runtime.formats.text import PathLike
from agent_runtime.model.arguments import INFINITE
from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.model.errors import InputError

_NO_NAMES = NameTable(joined([]))


class Rows:
    """The rows' names and types. In `table` and `types`, the objective comes last."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.objective_name: str | None = None
        self._parts: list[tuple[Strings, Strings, Ints]] = []

    def add(self, lines: Lines) -> None:
        lines = without_comments(lines, _NO_NAMES)
        expect(lines, lines.count == 2, "a row's type and name")
        types = keywords(lines, lines.first)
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
        lines = without_comments(lines, self.rows.table)
        lines, integer = self._without_markers(lines)
        if not len(lines):
            return
        expect(lines, (lines.count == 3) | (lines.count == 5), "a column, then one or two rows with values")
        pairs = lines.count // 2
        fields = pair_fields(lines.first + 1, pairs)
        rows = lines.positions(fields, self.rows.table.find, UNKNOWN_ROW)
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
        is_marker[maybe] = keywords(lines, second[maybe]) == b"'MARKER'"
        last = lines.first + lines.count - 1
        maybe = np.flatnonzero(lines.initials(last) == ord("'"))
        sos = np.isin(keywords(lines, last[maybe]), [b"'SOSORG'", b"'SOSEND'"])
        lines.refuse(last[maybe], sos, features.SOS)
        kinds = keywords(lines, last[is_marker])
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
            warn(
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


def _extend(store: array, values: np.ndarray) -> None:
    store.frombytes(values.astype(store.typecode, copy=False).tobytes())


def _restored(names: Strings) -> StoredNames:
    text = letters(names)
    if (text == ord(INNER_BLANK)).any():
        names = np.strings.replace(names, INNER_BLANK.encode(), b" ")
    return StoredNames(names)
