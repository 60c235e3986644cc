"""The product and its peers on the same instances, one after another: `python -m benchmarks.compare --help`.

Whole commands are timed, and every solution is verified. Each peer is stopped once the target's ratio is
passed. What is already in the folder is not run again, so an interrupted comparison goes on.
"""

import argparse
import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from agent_runtime import verify
from agent_runtime.formats.solution import read_solution
from agent_runtime.model.verify import TOLERANCE
from benchmarks.cases import CASES, Case, Instance, prepare
from benchmarks.measure import PRODUCT, Measured, measure
from benchmarks.tables import OURS, PEERS, gap_of, write_report

GCG_PACKAGES = ("pygcgopt==1.0.0b0", "pyscipopt==6.0.0")  # other pairings crash
MARGIN = 1.05  # of the ratio, so that a stopped peer has clearly passed it
GRACE_SECONDS = 3.0  # a peer that ignores its time limit is killed after this
Record = dict[str, Any]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/compare"))
    parser.add_argument(
        "--data", type=Path, help="the public instances; without it, only generated ones are run"
    )
    parser.add_argument("--quick", action="store_true", help="two small cases and one seed")
    parser.add_argument("--cases", nargs="+", choices=[case.name for case in CASES], metavar="CASE")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    arguments = parser.parse_args()
    cases = [case for case in CASES if case.name in (arguments.cases or [case.name])]
    cases = [c for c in cases if (c.quick or not arguments.quick) and (c.family or arguments.data)]
    pythons = {
        peer: _gcg_python(arguments.out) if peer == "gcg" else Path(sys.executable)
        for peer in arguments.peers
    }
    for seed in range(1 if arguments.quick else arguments.seeds):
        for case in cases:
            if case.family or seed == 0:
                _compare(case, seed, arguments.data, arguments.out / f"{case.name}-{seed}", pythons)
    print(write_report(arguments.out))


def _compare(case: Case, seed: int, data: Path, folder: Path, pythons: dict[str, Path]) -> None:
    waiting = [solver for solver in (OURS, *pythons) if not (folder / f"{solver}.json").exists()]
    if not waiting:
        return
    instance = prepare(case, seed, data, folder)
    for solver in waiting:
        own = folder / solver
        shutil.rmtree(own, ignore_errors=True)
        own.mkdir()
        if solver == OURS:
            record = _run_product(case, instance, own)
        else:
            seconds = MARGIN * case.ratio * json.loads((folder / f"{OURS}.json").read_text())["seconds"]
            command = [pythons[solver], "-P", Path(__file__).with_name("peer.py"), solver, instance.model]
            measured = measure([*command, case.gap, seconds, own], own / "log", seconds + GRACE_SECONDS)
            path = own / "history.jsonl"
            history = (
                [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
            )
            record = _judged(case, instance, own, measured, history) | {"limit": seconds}
        record |= {"case": case.name, "seed": seed, "solver": solver}
        (folder / f"{solver}.json").write_text(json.dumps(record))
        gap = "none" if record["gap"] is None else f"{record['gap']:.3%}"
        print(f"{case.name} seed {seed}: {solver} {record['seconds']:.1f} s, gap {gap}", file=sys.stderr)
    (folder / "model.mps").unlink(missing_ok=True)


def _run_product(case: Case, instance: Instance, own: Path) -> Record:
    options = ["--gap", case.gap, "--time-limit", case.time_limit, "--out", own]
    measured = measure([*PRODUCT, "solve", instance.input, *options], own / "log", case.time_limit + 60)
    result = json.loads((own / "result.json").read_text())
    history = json.loads((own / "review.json").read_text())["history"]
    facts = {name: result[name] for name in ("epochs", "found_by", "whole_model")}
    return _judged(case, instance, own, measured, history) | facts


def _judged(case: Case, instance: Instance, own: Path, measured: Measured, history: list[Record]) -> Record:
    """The objective is that of the verified solution, whatever the solver says."""
    objective = fault = None
    if (own / "solution.sol").exists():
        x = read_solution(instance.problem, own / "solution.sol")
        verdict = verify(instance.problem, x, integer_tolerance=TOLERANCE)
        objective, fault = verdict.objective if verdict.feasible else None, verdict.fault
    bound = history[-1]["bound"] if history else None
    gap = gap_of(objective, bound)
    reached = gap is not None and gap <= case.gap * (1 + 1e-6)
    figures = {"objective": objective, "bound": bound, "gap": gap, "reached": reached, "fault": fault}
    return asdict(measured) | figures | {"history": history}


def _gcg_python(out: Path) -> Path:
    environment = out / "gcg-environment"
    python = environment / "bin" / "python"
    if not (environment / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True, timeout=300)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *GCG_PACKAGES], check=True, timeout=900)
        (environment / "ready").touch()
    return python


if __name__ == "__main__":
    main()
