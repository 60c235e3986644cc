"""Read the CPLEX LP format, as modelling tools and solvers write it."""

import math
import re
import warnings
from array import array
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from agent_runtime.formats import features
from agent_runtime.formats.fields import quoted
from agent_runtime.formats.text import PathLike, read_text, stem
from agent_runtime.model.arguments import INFINITE
from agent_runtime.model.errors import InputError, InputWarning
from agent_runtime.model.names import listed
from agent_runtime.model.problem import Problem

_SECTIONS = {
    "objectives": r"(?:min|max)\w*[ ]+multi-objectives",
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject[ ]+to:?|such[ ]+that|s\.t\.|st\.?",
    "bounds": r"bounds?",
    "constraints": r"general[ ]+constraints?|gencons|pwlobj|pwl",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semi": r"semi-continuous|semi-integer|semis?",
    "sos": r"sos[12]?",
    "lazy": r"lazy[ ]+constraints|user[ ]+cuts",
    "end": r"end",
}
_REFUSED = {
    "objectives": features.OBJECTIVES,
    "constraints": features.GENERAL,
    "semi": features.SEMI,
    "sos": features.SOS,
    "lazy": features.LAZY,
}
# A keyword opens a line. Before a colon, a comparison or "free" it is the name of a row or variable.
_KEYWORD = re.compile(
    r"\n[ ]*+(?=[mMsSbBgGiIpPlLuUeE])(?:"
    + "|".join(f"(?P<{section}>{words})" for section, words in _SECTIONS.items())
    + r")(?=\s)(?![ ]*+(?:[:<>=]|free\s))",
    re.IGNORECASE,
)
_NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
_LETTERS = r"[^\s+\-*^<>=:\[\]]"
_NAME = rf"(?![\d.,/]){_LETTERS}++(?:\[[^\s\]]*+\]{_LETTERS}*+)*+"
_LIMIT = rf"[+-]?[ ]*+(?:{_NUMBER}|(?i:infinity|inf)(?!{_LETTERS}))"
_COMPARISON = r"<=|>=|=<|=>|==|[<>=]"
_LABEL = r"([^\s:<>=]++)[ ]*+:"

_OBJECTIVE_LABEL = re.compile(rf"\s*+(?:{_LABEL})?")
_TERM = re.compile(rf"\s*+([+-][\s+-]*+)?+(?:({_NUMBER})\s*+(?:\*\s*+(?={_NAME}))?+)?+({_NAME})?+")
_ROW = re.compile(
    rf"\s*+(?:{_LABEL})?+\s*+"
    rf"(?:({_LIMIT})\s*+({_COMPARISON})(?![=<>]|[ ]*+{_LIMIT}[ ]*+\n))?"
    rf"([^<>=:]*+)({_COMPARISON})\s*+({_LIMIT})"
    r"(?=[ ]*+\n|[ ]++[^\s:<>=]++[ ]*+:)"  # what follows on the line could be a variable on the right
)
_BOUND = re.compile(
    rf"\s*+(?:({_LIMIT})\s*+({_COMPARISON})\s*+)?({_NAME})"
    rf"(?:\s*+({_COMPARISON})\s*+({_LIMIT})|[ ]++((?i:free)))?(?=\s)"
)
_WORD = re.compile(r"\S+")
_IS_NAME = re.compile(_NAME)
_NOT_NAMES = {"nan", "inf", "infinity"}


def read_lp(path: PathLike) -> Problem:
    """A constant on the left of a row moves to the right, and a variable's terms in a row are summed."""
    return _Reader(path).read()


class _Reader:
    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.text = "\n" + re.sub(r"\\.*", "", read_text(path)).replace("\t", " ") + "\n"
        self.columns: dict[str, int] = {}
        # The objective is row 0 of the matrix.
        self.entry_columns, self.values, self.starts = array("i"), array("d"), array("q", [0])
        self.row_names: list[str | None] = []
        self.row_places: dict[str, int] = {}
        self.row_lower, self.row_upper = array("d"), array("d")
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integers: list[int] = []
        self.binaries: list[int] = []
        self.offset = 0.0

    def read(self) -> Problem:
        sections = list(self._sections())
        previous, used = "", 0
        for keyword, end in sections:
            section, start = keyword.lastgroup or "", keyword.end()
            self._check_order(keyword, previous)
            if section in ("minimize", "maximize"):
                self._objective(start, end)
            elif section == "rows":
                self._rows(start, end)
            elif section == "bounds":
                self._bounds(start, end)
            elif section in ("integers", "binaries"):
                self._list(start, end, self.integers if section == "integers" else self.binaries)
            elif _WORD.search(self.text, start, end) or section == "objectives":
                raise self._error(
                    start, _REFUSED.get(section, "the model goes on after End; remove one of them")
                )
            if section in ("minimize", "maximize", "rows"):
                used = len(self.columns)
            previous = section
        if unused := list(self.columns)[used:]:
            message = (
                f"{self.path}: neither the objective nor a row uses {listed(unused, 3)}; check the spelling"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        return self._problem(maximize=sections[0][0].lastgroup == "maximize")

    def _sections(self) -> Iterator[tuple[re.Match[str], int]]:
        """Each keyword, and where its section ends."""
        keywords = [found for found in _KEYWORD.finditer(self.text) if not self._follows_sign(found.start())]
        first = _WORD.search(self.text)
        if not keywords or keywords[0].lastgroup not in ("minimize", "maximize", "objectives"):
            raise self._error(
                first.start() if first else 1,
                "expected Minimize or Maximize; is this in the CPLEX LP format?",
            )
        if first and first.start() < keywords[0].start():
            raise self._error(first.start(), f"expected Minimize or Maximize, not {quoted(first[0])}")
        if not any(keyword.lastgroup == "end" for keyword in keywords):
            raise InputError(f"{self.path}: there is no End line, so the file is cut off; write it again")
        ends = [keyword.start() + 1 for keyword in keywords[1:]]
        return zip(keywords, [*ends, len(self.text)], strict=True)

    def _follows_sign(self, place: int) -> bool:
        return self.text[max(place - 80, 0) : place].rstrip().endswith(("+", "-"))

    def _check_order(self, keyword: re.Match[str], previous: str) -> None:
        section, word = keyword.lastgroup, keyword[0].strip()
        if (
            word in self.columns
            and previous in ("integers", "binaries")
            and keyword.end() < len(self.text.rstrip())
        ):
            raise self._error(
                keyword.end(), f"{quoted(word)} is both a keyword and a variable; rename the variable"
            )
        if (
            previous == "end"
            or (section in ("minimize", "maximize") and previous)
            or (section == "rows" and previous not in ("minimize", "maximize"))
        ):
            raise self._error(
                keyword.end(),
                f"{quoted(word)} is out of place; the order is objective, Subject To, other sections, End",
            )

    def _objective(self, start: int, end: int) -> None:
        label = _OBJECTIVE_LABEL.match(self.text, start, end)
        assert label is not None, "the pattern matches the empty text"
        self.offset = self._expression(label.end(), end)

    def _expression(self, start: int, end: int) -> float:
        """Add the terms as a row of the matrix, and return their constant."""
        columns, add_column, add_value = self.columns, self.entry_columns.append, self.values.append
        constant, first = 0.0, True
        for term in _TERM.finditer(self.text, start, end):
            signs, number, name = term.groups()
            if not (number or name):
                if signs or term.end() < end:
                    raise self._bad_term(term.end(), end)
                break
            if not (signs or first):
                raise self._bad_term(term.start(2 if number else 3), end)
            value, first = float(number) if number else 1.0, False
            if value >= INFINITE:
                raise self._error(
                    term.start(2), f"{quoted(number)} is too large; a coefficient is under 1e20"
                )
            if signs and signs.count("-") % 2:
                value = -value
            if name:
                column = columns.get(name)
                add_column(self._column(name, term.start(3)) if column is None else column)
                add_value(value)
            else:
                constant += value
        self.starts.append(len(self.values))
        return constant

    def _bad_term(self, place: int, end: int) -> InputError:
        found = _WORD.search(self.text, place, end)
        if not found:
            return self._error(len(self.text[:place].rstrip()), "a sign has no term after it")
        if found[0][0] in "[^*":
            return self._error(place, features.QUADRATIC)
        return self._error(place, f"expected +, - or a comparison before {quoted(found[0])}")

    def _column(self, name: str, place: int) -> int:
        if (column := self.columns.get(name)) is not None:
            return column
        if name.lower() in _NOT_NAMES:
            raise self._error(
                place, f"{quoted(name)} is neither a coefficient nor a name; give a finite number"
            )
        if not name.isascii() and re.search("[\u2010-\u2015\u2212\u2264\u2265]", name):
            raise self._error(place, f"{quoted(name)} holds a typographic sign; write -, <= or >=")
        return self.columns.setdefault(name, len(self.columns))

    def _rows(self, place: int, end: int) -> None:
        while row := _ROW.match(self.text, place, end):
            name, left, left_comparison, _, comparison, right = row.groups()
            constant = self._expression(*row.span(4))
            lower, upper = self._limits(row.start(5), left, left_comparison, comparison, right)
            self.row_lower.append(-math.inf if lower is None else lower - constant)
            self.row_upper.append(math.inf if upper is None else upper - constant)
            if name and self.row_places.setdefault(name, row.start(1)) != row.start(1):
                earlier = self._line(self.row_places[name])
                raise self._error(
                    row.start(1), f"row {quoted(name)} is already on line {earlier}; names must differ"
                )
            self.row_names.append(name)
            place = row.end()
        if rest := _WORD.search(self.text, place, end):
            raise self._bad_row(rest.start(), end)

    def _bad_row(self, place: int, end: int) -> InputError:
        comparison = re.compile(r"[<>=].*").search(self.text, place, end)
        row = self.text[place : comparison.end() if comparison else end]
        if "->" in row:
            return self._error(place, features.INDICATOR)
        if re.search(r"\bS[12]\s*::", row, re.IGNORECASE):
            return self._error(place, features.SOS)
        shown = " ".join(row[:200].split())
        return self._error(
            place, f"expected a row such as 'name: 2 x - y <= 3', ending its line, not {quoted(shown)}"
        )

    def _limits(
        self, place: int, left: str | None, left_comparison: str, comparison: str, right: str | None
    ) -> tuple[float | None, float | None]:
        """The lower and upper limit in `left <= ... <= right`, of which either side may be missing."""
        lower = upper = None
        if right:
            value = float(right.replace(" ", ""))
            lower = None if "<" in comparison else value
            upper = None if ">" in comparison else value
        if left:
            value = float(left.replace(" ", ""))
            if right and not any(way in comparison and way in left_comparison for way in "<>"):
                raise self._error(place, "two comparisons must point the same way, as in 1 <= x <= 2")
            lower = lower if ">" in left_comparison else value
            upper = upper if "<" in left_comparison else value
        return lower, upper

    def _bounds(self, place: int, end: int) -> None:
        while bound := _BOUND.match(self.text, place, end):
            left, left_comparison, name, comparison, right, free = bound.groups()
            if not (left or right or free):
                break
            column = self._column(name, bound.start(3))
            lower, upper = self._limits(bound.start(3), left, left_comparison, comparison, right)
            if free or lower is not None:
                self.lower[column] = -math.inf if lower is None else lower
            if free or upper is not None:
                self.upper[column] = math.inf if upper is None else upper
            place = bound.end()
        if rest := re.compile(r"\S.*").search(self.text, place, end):
            raise self._error(
                rest.start(), f"expected a bound such as '0 <= x <= 5' or 'x free', not {quoted(rest[0])}"
            )

    def _list(self, start: int, end: int, columns: list[int]) -> None:
        for word in _WORD.finditer(self.text, start, end):
            if word[0] not in self.columns and not _IS_NAME.fullmatch(word[0]):
                raise self._error(word.start(), f"expected a variable's name, not {quoted(word[0])}")
            columns.append(self._column(word[0], word.start()))

    def _problem(self, *, maximize: bool) -> Problem:
        count = len(self.columns)
        entries = (np.array(self.values), np.array(self.entry_columns), np.array(self.starts, dtype=np.int32))
        whole = sparse.csr_array(entries, shape=(len(self.starts) - 1, count))
        lower, upper, integer = np.zeros(count), np.full(count, np.inf), np.zeros(count, dtype=bool)
        lower[list(self.lower)], upper[list(self.upper)] = (
            list(self.lower.values()),
            list(self.upper.values()),
        )
        integer[self.integers + self.binaries] = True
        lower[self.binaries] = np.maximum(lower[self.binaries], 0.0)
        upper[self.binaries] = np.minimum(upper[self.binaries], 1.0)
        try:
            return Problem(
                whole[:1].toarray()[0],
                integrality=integer,
                bounds=(lower, upper),
                constraints=(whole[1:], np.array(self.row_lower), np.array(self.row_upper)),
                maximize=maximize,
                offset=self.offset,
                names=list(self.columns),
                row_names=[name or self._spare_name(row) for row, name in enumerate(self.row_names)],
                name=stem(self.path),
            )
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _spare_name(self, row: int) -> str:
        name = f"c{row + 1}"
        while name in self.row_places:
            name += "_"
        return name

    def _line(self, place: int) -> int:
        return self.text.count("\n", 0, place)

    def _error(self, place: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self._line(place)}: {message}")
