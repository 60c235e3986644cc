"""A sweep in one small table: for each setting, the median over its seeds."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from agent_runtime.experiments.plots import varied
from agent_runtime.experiments.row import Row
from agent_runtime.report.words import number, percent, shown

_MEDIANS: dict[str, Callable[[float | None], str]] = {
    "gap": percent,
    "suboptimality": percent,
    "epochs": number,
    "time_to_gap": lambda seconds: number(seconds, 3),
    "seconds": lambda seconds: number(seconds, 3),
}


def digest(axes: Mapping[str, list[Any]], rows: list[Row]) -> list[list[str]]:
    """The header, then a line for each setting. A median is over the runs that have the figure."""
    by = varied(axes)
    groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(row[axis] for axis in by)].append(row)
    columns = [name for name in _MEDIANS if any(row[name] is not None for row in rows)]
    simulated = all(row["simulated"] is not False for row in rows)
    titles = {"seconds": "wall s", "time_to_gap": "simulated s to gap" if simulated else "s to gap"}
    table = [[*by, "runs", *(titles.get(name, name) for name in columns)]]
    for values, group in groups.items():
        statuses = Counter(row["status"] for row in group).most_common()
        line = [*map(shown, values), ", ".join(f"{count} {status}" for status, count in statuses)]
        for name in columns:
            known = [row[name] for row in group if row[name] is not None]
            line.append(_MEDIANS[name](statistics.median(known) if known else None))
        table.append(line)
    return table
