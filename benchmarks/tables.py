"""A comparison's records as a table, and as plots of gap against time."""

import json
import math
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.cases import CASES, Case

OURS = "agent-runtime"
PEERS = ["highs", "scip", "gcg"]
NAMES = {OURS: OURS, "highs": "HiGHS", "scip": "SCIP", "gcg": "GCG"}
Record = dict[str, Any]


def gap_of(objective: float | None, bound: float | None) -> float | None:
    return None if objective is None or bound is None else abs(objective - bound) / max(abs(objective), 1e-9)


def write_report(folder: Path) -> str:
    """Write table.md and gap-against-time.png, and return the table."""
    records = [
        json.loads(path.read_text()) for path in sorted(folder.glob("*-*/*.json")) if path.stem in NAMES
    ]
    by_case = {case.name: [record for record in records if record["case"] == case.name] for case in CASES}
    cases = [case for case in CASES if by_case[case.name]]
    header = ["Problem", "Seeds", *NAMES.values(), "Times faster", "Target"]
    rows = [header, ["---"] * len(header), *(_row(case, by_case[case.name]) for case in cases)]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    (folder / "table.md").write_text(table)
    if cases:
        _plot(cases, by_case, folder / "gap-against-time.png")
    return table


def _row(case: Case, records: list[Record]) -> list[str]:
    ours = [record for record in records if record["solver"] == OURS]
    cells = [_cell([record for record in records if record["solver"] == solver]) for solver in NAMES]
    ratios = [_ratio(own, [r for r in records if r["seed"] == own["seed"] and r is not own]) for own in ours]
    known = [ratio for ratio in ratios if ratio is not None]
    value, at_least = min(known, default=(math.nan, False))
    faster = f"{'over ' if at_least else ''}{value:.1f}" if known else "–"
    met = len(known) == len(ours) and value >= case.ratio
    return [case.name, str(len(ours)), *cells, faster, f"{case.ratio:g}: {'met' if met else 'missed'}"]


def _ratio(own: Record, peers: list[Record]) -> tuple[float, bool] | None:
    """The fastest peer's time over the product's, and whether no peer got there in the time that it had."""
    if not own["reached"] or not peers:
        return None
    seconds, stopped = min(
        (peer["seconds"], False) if peer["reached"] else (peer["limit"], True) for peer in peers
    )
    return seconds / own["seconds"], stopped


def _cell(records: list[Record]) -> str:
    """Medians over the seeds; the worst memory."""
    if not records:
        return "not run"
    seconds = f"{median(record['seconds'] for record in records):.1f} s"
    memory = f"{max(record['pss_mib'] for record in records):,.0f} MiB"
    reached = sum(record["reached"] for record in records)
    gaps = [record["gap"] for record in records if record["gap"] is not None]
    if reached:
        text = seconds if reached == len(records) else f"{seconds} (reached on {reached})"
    elif gaps:
        text = f"gap {median(gaps):.2%} at {seconds}"
    elif any(record["fault"] for record in records):
        text = f"a solution that fails verification at {seconds}"
    elif all(record["code"] not in (0, 1, None) for record in records):
        text = f"crashed at {seconds}"
    else:
        text = f"no gap at {seconds}"
    return (
        f"{text}{', whole model' if any(record.get('whole_model') for record in records) else ''}; {memory}"
    )


def _plot(cases: list[Case], by_case: dict[str, list[Record]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    columns = min(len(cases), 4)
    figure = Figure(
        figsize=(3.2 * columns, 2.5 * math.ceil(len(cases) / columns) + 0.5), layout="constrained"
    )
    colours = {solver: f"C{number}" for number, solver in enumerate(NAMES)}
    for place, case in enumerate(cases, 1):
        axes = figure.add_subplot(math.ceil(len(cases) / columns), columns, place, xscale="log", yscale="log")
        for record in by_case[case.name]:
            points = [
                (line["seconds"], gap_of(line["objective"], line["bound"])) for line in record["history"]
            ]
            shown = [(seconds, min(max(gap, 2e-5), 1.0)) for seconds, gap in points if gap is not None]
            colour = colours[record["solver"]]
            if shown:
                times, gaps = zip(*shown, (record["seconds"], shown[-1][1]), strict=True)
                axes.step(times, gaps, where="post", color=colour, marker="o", markevery=[-1], markersize=4)
            else:
                axes.plot(record["seconds"], 2.0, marker="x", color=colour)
        axes.axhline(case.gap, color="grey", linestyle=":")
        longest = max(record["seconds"] for record in by_case[case.name])
        axes.set(title=case.name, xlim=(0.5, max(1.5 * longest, 12)), ylim=(1e-5, 4))
    handles = [Line2D([], [], color=colours[solver], label=name) for solver, name in NAMES.items()]
    handles.append(Line2D([], [], color="grey", marker="x", linestyle="", label="stopped with no gap"))
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
    figure.supxlabel("seconds, whole command")
    figure.supylabel("gap, as each solver reports it")
    figure.savefig(path, dpi=80)
