"""CSV for the run folder."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np


def csv_text(columns: Mapping[str, Any]) -> str:
    """A table from its columns by header. Numbers come as arrays, and anything else is a list of texts."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    return out.getvalue()


def _cells(column: Any) -> list[str]:
    if isinstance(column, np.ndarray):
        return [f"{value:.12g}" for value in (column.round(9) + 0).tolist()]
    safe = {text: as_text(text) for text in set(column)}
    return [safe[text] for text in column]


def as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe in front keeps it text."""
    return "'" + text if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
