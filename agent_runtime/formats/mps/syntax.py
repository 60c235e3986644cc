"""What the data lines of all MPS sections have in common."""

import warnings
from dataclasses import replace

import numpy as np

from agent_runtime.formats.fields import Lines, quoted
from agent_runtime.formats.name_table import NameTable, Strings, letters
from agent_runtime.model.arrays import Bools, Ints, spans
from agent_runtime.model.errors import InputWarning

UNKNOWN_ROW = "row {} is not in the ROWS section; add it there, or correct the name"


def without_comments(lines: Lines, names: NameTable) -> Lines:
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


def expect(lines: Lines, right: Bools, what: str) -> None:
    """Raise for the first line that is not right."""
    if not right.all():
        line = int(right.argmin())
        raise lines.error(line, f"expected {what}, not {quoted(' '.join(lines.words(line)))}")


def keywords(lines: Lines, fields: Ints) -> Strings:
    """The first eight bytes of each field, in upper case."""
    text = letters(lines.strings(fields, most=8))
    text[(text >= ord("a")) & (text <= ord("z"))] -= 32
    return text.view("S8")[:, 0]


def pair_fields(first: Ints, pairs: Ints) -> Ints:
    """The field of each name, in lines that hold `pairs` of a name and a value from field `first` on."""
    if pairs.max() == 1:
        return first
    return np.repeat(first, pairs) + 2 * spans(np.zeros_like(first), pairs)


def warn(message: str) -> None:
    """Tell the user of a reading that they may not expect."""
    warnings.warn(message, InputWarning, stacklevel=2)
