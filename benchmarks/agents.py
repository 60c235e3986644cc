"""What more agents cost and give, on real processes. The exit code is 1 if a target is missed."""

import argparse
import json
import math
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from agent_runtime import Problem, Result, generate, solve
from benchmarks.everyday import build
from benchmarks.tables import markdown

MOST_MEGABYTES = 4.7  # to and from the coordinator, in an epoch of 30 agents and 300 dense rows
LEAST_EPOCHS_A_SECOND = 20.0
LEAST_SPEED_UP = 1.8
REPEATS = 3  # in turns, as the machine's speed drifts; the least time of each counts


def main() -> None:
    """Print a row for each target."""
    measures = {"bytes": megabytes, "crowd": crowd, "two": two_agents}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.agents", description=__doc__)
    parser.add_argument("--only", choices=measures)
    only = parser.parse_args().only
    found = [measure() for name, measure in measures.items() if only in (None, name)]
    rows = [[what, figure, "met" if met else "MISSED"] for what, figure, met in found]
    print(markdown([["Target", "Measured", "Standing"], *rows]))
    raise SystemExit(0 if all(met for _, _, met in found) else 1)


def megabytes() -> tuple[str, str, bool]:
    """The coordinator's traffic. The set-up is left out, by taking a run of one epoch from a longer one."""
    problem = generate("paper-binding", blocks=3000, rows=300)
    short, long = (
        solve(problem, primal_agents=30, gap=0, max_epochs=epochs, rounding="nearest", checkpoint_seconds=1e6)
        for epochs in (1, 41)
    )
    received, sent = (
        (long.runtime[name] - short.runtime[name]) / 1e6 / (long.epochs - short.epochs)
        for name in ("bytes_received", "bytes_sent")
    )
    what = f"30 agents and 300 dense rows: at most {MOST_MEGABYTES} MB an epoch"
    return what, f"{received:.2f} MB received, {sent:.2f} MB sent", received + sent <= MOST_MEGABYTES


def crowd() -> tuple[str, str, bool]:
    """The paper's layout, by the median length of its descent epochs."""
    layout = {"primal_agents": 285, "dual_agents": 15}
    _, trace = traced(
        generate("paper-binding"), method="uzawa", gap=0, max_epochs=200, rounding="nearest", **layout
    )
    rate = 1 / median(line["seconds"] - line["began"] for line in trace if line["kind"] == "descend")
    what = f"285 + 15 processes: at least {LEAST_EPOCHS_A_SECOND:g} epochs a second"
    return what, f"{rate:.1f}", rate >= LEAST_EPOCHS_A_SECOND


def two_agents() -> tuple[str, str, bool]:
    """The time from the first epoch to the end of the last, on a model whose blocks are slow to price."""
    problem = build("homes", 200, keep_blocks=True)
    seconds = [math.inf, math.inf]
    for agents in (1, 2) * REPEATS:
        _, trace = traced(
            problem, primal_agents=agents, whole_model="never", max_epochs=40, rounding="nearest"
        )
        seconds[agents - 1] = min(seconds[agents - 1], trace[-1]["seconds"] - trace[0]["began"])
    ratio = seconds[0] / seconds[1]
    what = f"two agents against one, where pricing dominates: at least {LEAST_SPEED_UP} times as fast"
    return what, f"{ratio:.2f} ({seconds[0]:.1f} s and {seconds[1]:.1f} s)", ratio >= LEAST_SPEED_UP


def traced(problem: Problem, **settings: Any) -> tuple[Result, list[dict[str, Any]]]:
    """A run's result and its trace."""
    with tempfile.TemporaryDirectory() as folder:
        result = solve(problem, out=folder, **settings)
        lines = Path(folder, "trace.jsonl").read_text().splitlines()
    return result, [json.loads(line) for line in lines]


if __name__ == "__main__":
    main()
