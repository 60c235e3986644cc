"""The closing summary of a run, in words. It leaves out `Result.message`, which belongs on standard error."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path

from agent_runtime.model.result import Result
from agent_runtime.model.status import BoundSource, Stage, Status, StopReason
from agent_runtime.report.words import counted, duration, labelled, number, percent, printable, shown
from agent_runtime.storage import run_folder

_STOPS = {
    StopReason.GAP: "The gap was met",
    StopReason.TIME_LIMIT: "The time limit was reached",
    StopReason.MAX_EPOCHS: "The limit on epochs was reached",
    StopReason.NO_IMPROVEMENT: "Neither the bound nor the solution was improving",
    StopReason.PROOF: "The proof was complete",
    StopReason.CALLBACK: "The progress callback stopped the run",
    StopReason.INTERRUPTED: "The run was interrupted",
    StopReason.FAILURE: "The run broke",
}
_SOURCES: dict[Stage | None, str] = {
    Stage.ROUNDING: "by rounding the agents' plans",
    Stage.NEAREST: "by each agent's own rounding",
    Stage.CROSSOVER: "by crossover from the agents' plans",
    Stage.REPAIR: "by repairing the agents' plans",
    Stage.IMPROVEMENT: "by improving on the agents' plans",
    Stage.WHOLE_MODEL: "by HiGHS on the whole model",
    Stage.WARM_START: "in the warm start",
    Stage.LP_START: "by rounding the LP relaxation",
    Stage.APPLICATION: "by the application's own search",
}
_PROOFS: dict[BoundSource | None, str] = {
    BoundSource.REDUCED_COSTS: "Fixing by reduced cost, with a search of the rest, proves",
    BoundSource.WHOLE_MODEL: "HiGHS on the whole model proves",
    BoundSource.APPLICATION: "The application's own search proves",
}
_UNITS = {"kw": " kW", "kwh": " kWh", "mw": " MW", "mwh": " MWh", "percent": "%"}


def summary(result: Result, folder: Path | None) -> str:
    """What `solve` prints at its end. `folder` is the run's, if it has one."""
    facts = findings(result) | {"Files": _files(result, folder), "Try": advice(result, folder)}
    return "\n".join([headline(result), *labelled(facts)])


def summary_for_python(result: Result) -> str:
    """`Result.summary`: the headline, then a line for each label. It names no flag of the command."""
    facts = [("Why", result.message), *findings(result).items(), *(("Warning", w) for w in result.warnings)]
    lines = [f"{label}: {' '.join(text.split())}" for label, text in facts if text]
    return printable("\n".join([headline(result), *lines]))


def headline(result: Result) -> str:
    """The outcome in one sentence."""
    if result.objective is None:
        return {
            Status.INFEASIBLE: "Infeasible: it is proved that the problem has no solution.",
            Status.UNBOUNDED: "Unbounded: it is proved that the objective can improve without end.",
        }.get(result.status, "No solution was found, and none was ruled out.")
    found = f"{result.status.capitalize()}: objective {number(result.objective, 10)}"
    if result.gap is None:
        return f"{found}, with no proof of how good it is."
    if result.gap <= 1e-9:
        return f"{found}, proved optimal."
    return f"{found}, proved within {percent(result.gap)} of the optimum."


def findings(result: Result) -> dict[str, str]:
    """Sentences by label; those that do not apply are left out."""
    facts = {
        "Solution": _solution(result),
        "Result": "; ".join(
            f"{name} {value}" for name, value in in_own_terms(result.application or {}).items()
        ),
        "Bound": _bound(result),
        "Stopped": _stop(result),
        "Run": _run(result),
    }
    return {label: text for label, text in facts.items() if text}


def in_own_terms(figures: Mapping[str, object]) -> dict[str, str]:
    """An application's figures: `peak_kw` = 3.5 becomes "peak": "3.5 kW"."""
    told: dict[str, str] = {}
    for key, value in figures.items():
        name, _, unit = key.replace("_", " ").rpartition(" ")
        name, unit = (name, _UNITS[unit]) if name and unit in _UNITS else (key.replace("_", " "), "")
        text = (number(value, 5) if isinstance(value, float) else shown(value)) + unit
        told[name] = f"{told[name]} ({text})" if name in told else text
    return told


def advice(result: Result, folder: Path | None) -> str:
    """What to try after a run that fell short; empty after one that did not."""
    if result.status == Status.SOLVED and result.stop_reason != StopReason.FAILURE:
        return ""
    if result.status == Status.INFEASIBLE:
        explained = result.problem is not None and hasattr(result.problem.application, "why_infeasible")
        return "" if explained else "Loosen the rows or the block that the proof names."
    if result.status == Status.UNBOUNDED:
        return "Bound the variables that the proof names, and check the objective's sense."
    resume = how_to_resume(folder)
    faster = "The default method, newton, needs far fewer epochs." if result.method == "uzawa" else ""
    tips = {
        StopReason.TIME_LIMIT: ["Raise --time-limit, or accept a larger --gap.", resume, faster],
        StopReason.MAX_EPOCHS: ["Raise --max-epochs.", resume, faster],
        StopReason.NO_IMPROVEMENT: [
            "The bound, not the solution, may be what falls short." if result.gap is not None else "",
            "A --time-limit or another --seed searches further, and `agent-runtime inspect` tells whether "
            "the model suits the method.",
        ],
    }
    forbidden = not result.whole_model_allowed and result.stop_reason in tips
    whole_model = "With --whole-model auto, HiGHS may help on the whole model." if forbidden else ""
    return " ".join(filter(None, [*tips.get(result.stop_reason, [resume]), whole_model]))


def how_to_resume(folder: Path | None) -> str:
    """A sentence with the command that goes on; empty if there is no checkpoint."""
    if folder is None or not (folder / run_folder.CHECKPOINT).exists():
        return ""
    return f"Go on from here with `agent-runtime solve --resume {shlex.quote(str(folder))}`."


def _solution(result: Result) -> str:
    if result.objective is None:
        return ""
    source = _SOURCES.get(result.found_by, f"by {result.found_by}")
    violation = number(result.max_violation, 2)
    text = f"Found {source}, and verified against the model (worst violation {violation})."
    first = _after(result, "first_solution_at")
    return f"{text} The first came{first}." if first else text


def _after(result: Result, moment: str) -> str:
    """As " after 1.2 s"; empty if that time is not known, or is only virtual."""
    seconds = result.runtime.get(moment)
    return "" if seconds is None or result.simulated else f" after {duration(seconds)}"


def _bound(result: Result) -> str:
    if result.bound is None:
        return ""
    proof = _PROOFS.get(result.bound_by, "The prices prove")
    text = (
        f"{proof} that no solution is {'above' if result.maximize else 'below'} {number(result.bound, 10)}."
    )
    if result.gap is None:
        return text
    return f"{text} The gap is {percent(result.gap)}; {percent(result.target_gap)} was asked for."


def _stop(result: Result) -> str:
    reason = _STOPS.get(result.stop_reason, result.stop_reason)
    text = f"{reason} after {counted(result.epochs, 'epoch')} and {duration(result.seconds)}"
    virtual = result.runtime.get("virtual_seconds")
    return f"{text}." if virtual is None else f"{text} ({duration(virtual)} on the simulated clock)."


def _run(result: Result) -> str:
    if not result.primal_agents:
        return ""
    hosts = result.runtime.get("hosts", 1)
    restarts = result.runtime.get("restarts", 0)
    text = (
        f"{counted(result.blocks or 0, 'block')} and {counted(result.coupling_rows or 0, 'coupling row')}, "
        f"by {result.method} on {result.primal_agents} primal + {result.dual_agents} dual agents"
        + (", simulated" if result.simulated else f" on {hosts} hosts" if hosts > 1 else "")
        + (f", with {counted(restarts, 'restart')}" if restarts else "")
    )
    if result.whole_model:
        return f"{text}. HiGHS was given the whole model{_after(result, 'whole_model_at')}."
    return f"{text}. HiGHS was never given the whole model."


def _files(result: Result, folder: Path | None) -> str:
    if folder is None:
        return "" if result.objective is None else "None; --out DIR saves the solution."
    inner = {run_folder.AGENTS, run_folder.CHECKPOINT, run_folder.REVIEW}
    names = sorted(set(os.listdir(folder)) - inner) if folder.is_dir() else []
    if not names:
        return ""
    listed = ", ".join(names[:12]) + (", ..." if names[12:] else "")
    return f"In {folder}: {listed}. For charts: `agent-runtime report {shlex.quote(str(folder))}`"
