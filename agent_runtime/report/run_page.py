"""The HTML page of one run, from whatever its folder holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agent_runtime.charts import BLUE, GREEN, ORANGE, Axis, Chart, Line, Mark, Points, Rule, Steps
from agent_runtime.formats.text import read_text
from agent_runtime.model.arrays import Floats
from agent_runtime.model.result import Result
from agent_runtime.model.status import Status, StopReason
from agent_runtime.report import coupling, html, timeline
from agent_runtime.report.history import History, read_history
from agent_runtime.report.stored import read_result, read_review
from agent_runtime.report.summary import advice, findings, headline, how_to_resume, in_own_terms
from agent_runtime.report.words import counted, duration, number, percent, shown
from agent_runtime.storage import run_folder
from agent_runtime.storage.config import read_toml

_TONES = {Status.SOLVED: "good", Status.FEASIBLE: "fair"}


def run_page(folder: Path) -> str:
    """The text of report.html, for a run that has ended, was cut short or is still going."""
    history = read_history(folder)
    result = read_result(folder)
    if result is not None and history.epoch.max(initial=0) > result.epochs:
        result = None  # it is that of an earlier part: the run was resumed, and then cut short
    review = read_review(folder) if result else None
    rows = coupling.Rows.of(review["rows"]) if review and review["rows"]["name"] else None
    config = read_toml(folder / run_folder.CONFIG) if (folder / run_folder.CONFIG).exists() else {}
    solver = config.get("solver", {})
    time = Axis("simulated seconds" if solver.get("simulate") else "seconds")
    sections = {
        "Outcome": _outcome(result, folder) if result else _cut_short(history, folder),
        "Application": _application(result, folder) if result else [],
        "Progress": _progress(history, review["history"] if review else [], time, solver.get("gap")),
        "Prices": _prices(history, rows),
        "Usage": _usage(rows, result),
        "Agents": _agents(history, time),
        "Settings": _settings(config, result, folder),
    }
    if result is None:
        lead = "This run has no result: it was cut short, or is still going."
        return html.page(folder.resolve().name, lead, "fair", sections)
    tone = "bad" if result.stop_reason == StopReason.FAILURE else _TONES.get(result.status, "bad")
    return html.page(result.name, headline(result), tone, sections)


def _tiles(objective: float | None, bound: float | None, gap: float | None, epochs: int) -> dict[str, str]:
    return {
        "best solution": number(objective),
        "bound": number(bound),
        "gap": percent(gap),
        "epochs": f"{epochs:,}",
    }


def _outcome(result: Result, folder: Path) -> list[str]:
    figures = _tiles(result.objective, result.bound, result.gap, result.epochs)
    said = {"Why": result.message or ""} | findings(result) | {"Result": "", "Try": advice(result, folder)}
    return [
        html.tiles(figures | {"wall time": duration(result.seconds)}),
        html.facts([*said.items(), *(("Warning", warning) for warning in result.warnings)]),
    ]


def _cut_short(history: History, folder: Path) -> list[str]:
    if not len(history.epoch):
        return [html.paragraph(f"It did not finish an epoch. {how_to_resume(folder)}")]
    figures = _tiles(history.objective[-1], history.bound[-1], history.gap[-1], int(history.epoch[-1]))
    return [
        html.tiles(figures),
        html.paragraph(f"These are from the end of its trace. {how_to_resume(folder)}"),
    ]


def _application(result: Result, folder: Path) -> list[str]:
    if not result.application:
        return []
    # The run's picture has a number if the folder already held one.
    newest = max(folder.glob("picture*.svg"), key=lambda path: path.stat().st_mtime, default=None)
    picture = html.picture(read_text(newest), "The solution") if newest else ""
    return [html.facts(in_own_terms(result.application).items(), "values"), picture]


def _progress(history: History, changes: list[dict[str, Any]], time: Axis, target: float | None) -> list[str]:
    """`changes` add what recovery found between the epochs and after them."""
    seconds = np.append(history.ended, [change["seconds"] + history.shift for change in changes])
    order = np.argsort(seconds, kind="stable")
    seconds = seconds[order]
    bound, best, gap = (
        np.append(getattr(history, name), np.array([change[name] for change in changes], dtype=float))[order]
        for name in ("bound", "objective", "gap")
    )
    charts = []
    if np.isfinite([bound, best]).any():
        marks = [*_steps(seconds, bound, "bound", BLUE), *_steps(seconds, best, "best solution", GREEN)]
        charts.append(Chart("Bound and best solution", marks, x=time))
    if len(np.unique(gap[gap > 0])) > 1:
        marks = _steps(seconds, 100 * gap, "gap", ORANGE) + (
            [Rule(100 * target, "asked for")] if target else []
        )
        across = Axis(time.label, low=seconds[0], high=seconds[-1])
        charts.append(Chart("Proved gap", marks, x=across, y=Axis("%", log=True), height=140))
    for values, title, note in (
        (
            history.violation,
            "Worst violation",
            "How far the agents' mix of plans is over a limit, as a share of it. A blank is within all.",
        ),
        (history.distance, "Distance between iterates", ""),
    ):
        if (values > 0).any():
            line = Line(history.epoch, values, width=1.5)
            epoch = Axis("epoch", integral=True)
            charts.append(Chart(title, [line], x=epoch, y=Axis(log=True), note=note, height=140))
    never = np.isfinite(history.violation).any() and not (history.violation > 0).any()
    return [
        html.figure(*charts),
        html.paragraph("No violation: the agents' point broke no coupling row." * bool(never)),
    ]


def _steps(seconds: Floats, values: Floats, label: str, color: str) -> list[Mark]:
    """With a dot at the end, as a solution found at the last moment has no length."""
    if np.isnan(values).all():
        return []
    return [
        Steps(seconds, values, label, color=color),
        Points(seconds[-1:], values[-1:], color=color, radius=4),
    ]


def _prices(history: History, rows: coupling.Rows | None) -> list[str]:
    charts = []
    if np.isfinite(history.prices).any():
        charts.append(coupling.price_paths(history, rows.names if rows else []))
    if rows and np.isfinite(rows.price).any():
        charts.append(coupling.final_prices(rows))
    return [html.figure(*charts)]


def _usage(rows: coupling.Rows | None, result: Result | None) -> list[str]:
    if rows is None:
        return [html.paragraph("" if result else "The usage of the rows is stored only when a run ends.")]
    chart = html.figure(coupling.usage_chart(rows)) if np.isfinite(rows.usage).any() else ""
    table = html.folded(
        f"The {counted(len(rows.names), 'coupling row')}", html.table(coupling.row_table(rows))
    )
    return [chart or html.paragraph("With no solution, there is no usage to show."), table]


def _agents(history: History, time: Axis) -> list[str]:
    restarts = [[restart.agent, duration(restart.seconds), restart.why] for restart in history.restarts]
    restarted = html.table([["restarted agent", "at", "why"], *restarts]) if restarts else ""
    if not history.ticks.size:
        return [restarted]
    totals = timeline.Totals.of(history)
    marked, sentence = timeline.straggler(totals)
    if not (history.repeats.any() or restarts):
        sentence += " There were no losses and no restarts."
    moved = counted(sum(move.blocks for move in history.moves), "block") + " moved between agents"
    return [
        html.paragraph(sentence),
        html.figure(*timeline.timeline(history, marked, time)),
        restarted,
        html.folded(moved, html.table(timeline.move_table(history))) if history.moves else "",
        html.folded("Each primal agent, slowest first", html.table(timeline.agent_table(history, totals))),
    ]


def _settings(config: Mapping[str, Any], result: Result | None, folder: Path) -> list[str]:
    def values(table: Mapping[str, Any]) -> str:
        return html.facts(((key, shown(value)) for key, value in table.items()), "values")

    tables = {name: table for name, table in config.items() if isinstance(table, dict)}
    return [
        values({f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}),
        html.folded("As a file that repeats the run", html.code(read_text(folder / run_folder.CONFIG)))
        if config
        else "",
        html.folded("The method's own figures", values(result.details if result else {})),
        html.folded("Times and messages", values(result.runtime if result else {})),
    ]
