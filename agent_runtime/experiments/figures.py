"""What a plot shows, as plain series. `png` draws them with matplotlib, and `page` as SVG."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent_runtime.charts import PALETTE
from agent_runtime.experiments.folder import SweepFolder
from agent_runtime.experiments.plots import Plot
from agent_runtime.experiments.row import FIGURES, ON_THE_RUNS_CLOCK, Row
from agent_runtime.model.arrays import Floats
from agent_runtime.report.stored import trace_lines
from agent_runtime.report.words import counted, shown

MOST_TRACES = 60
_LABELS = FIGURES | {
    "solver.barrier_ticks": "B, the most ticks between two barriers",
    "method.distance": "distance between iterates",
    "method.price_distance": "distance between prices",
    "violation": "worst violation",
}


@dataclass(frozen=True, eq=False)
class Series:
    """A line, or dots."""

    x: Floats
    y: Floats
    label: str
    color: str
    line: bool


@dataclass(frozen=True, eq=False)
class Figure:
    """If there are `names`, the i-th of them is at x = i."""

    plot: Plot
    title: str
    note: str
    x_label: str
    y_label: str
    series: list[Series]
    names: list[str] = field(default_factory=list)

    @property
    def heights(self) -> Floats:
        return np.concatenate([[], *(series.y[np.isfinite(series.y)] for series in self.series)])

    @property
    def from_zero(self) -> bool:
        """Times, counts and gaps are judged by their ratios, so their axis starts at 0."""
        level = self.plot.y in ("objective", "bound", "reference") or self.plot.log_y
        return not level and self.heights.min(initial=0.0) == 0 < self.heights.max(initial=0.0)


def figures_of(folder: SweepFolder, rows: list[Row]) -> list[Figure]:
    return [_figure(plot, folder, rows) for plot in folder.plots]


def _figure(plot: Plot, folder: SweepFolder, rows: list[Row]) -> Figure:
    by = plot.groups(folder.axes)
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        groups[", ".join(_value(axis, row[axis]) for axis in by)].append(row)
    values = folder.axes.get(plot.x, []) if plot.kind == "runs" else []
    named = values if any(isinstance(value, bool | str) for value in values) else []
    series: list[Series] = []
    drawn = 0
    for i, (label, group) in enumerate(groups.items()):
        color = PALETTE[i % len(PALETTE)]
        if plot.kind == "trace":
            chosen = group[: max(MOST_TRACES // len(groups), 1)]
            lines = [Series(*_trace(plot, folder, row), label, color, True) for row in chosen]
            series += lines
            drawn += sum(bool(np.isfinite(line.y).any()) for line in lines)
        else:
            shift = 0.4 * ((i + 0.5) / len(groups) - 0.5)  # groups stand side by side at a name
            x = [named.index(row[plot.x]) + shift if named else row[plot.x] for row in group]
            dots = Series(*_drawable(plot, x, [row[plot.y] for row in group]), label, color, False)
            series += [dots, *([_medians(dots)] if values and not named and "seed" not in plot.x else [])]
            drawn += int(np.isfinite(dots.x + dots.y).sum())
    clocks = {row["simulated"] for row in rows} - {None}
    note = " and ".join("simulated" if clock else "on real processes" for clock in sorted(clocks))
    note = f"{counted(len(rows), 'run')} {note}".strip()
    if drawn < len(rows):
        note += f"; {len(rows) - drawn} not shown"
    x_label, y_label = (_label(name, plot, clocks) for name in (plot.x, plot.y))
    title = plot.title or f"{folder.title}: {y_label}"
    return Figure(plot, title, note, x_label, y_label, series, [shown(name) for name in named])


def _value(axis: str, value: Any) -> str:
    return value if isinstance(value, str) else f"{axis.rpartition('.')[2]} = {shown(value)}"


def _label(name: str, plot: Plot, clocks: set[bool]) -> str:
    if plot.kind == "trace" and name == "seconds":
        name = "run_seconds"
    label = _LABELS.get(name, name)
    if name in ON_THE_RUNS_CLOCK and True in clocks:
        return f"simulated {label}" if len(clocks) == 1 else f"{label} (simulated or real)"
    return label


def _trace(plot: Plot, folder: SweepFolder, row: Row) -> tuple[Floats, Floats]:
    x, y, first = [], [], None
    for line in trace_lines(folder.run_folder(row["run"])):
        first = line["began"] if first is None else first
        value = line["method"].get(plot.y.removeprefix("method.")) if "." in plot.y else line.get(plot.y)
        if isinstance(value, int | float):
            x.append(line["epoch"] if plot.x == "epoch" else line["seconds"] - first)
            y.append(value)
    return _drawable(plot, x, y)


def _drawable(plot: Plot, x: list[Any], y: list[Any]) -> tuple[Floats, Floats]:
    """NaN for what is unknown, or has no place on a log axis."""
    across, up = np.array(x, dtype=float), np.array(y, dtype=float)
    up[(plot.log_y & (up <= 0)) | (plot.log_x & (across <= 0))] = np.nan
    return across, up


def _medians(dots: Series) -> Series:
    known = np.isfinite(dots.y)
    places = np.unique(dots.x[known])
    medians = np.array([np.median(dots.y[known & (dots.x == place)]) for place in places])
    return Series(places, medians, dots.label, dots.color, True)
