"""Run one peer on one model: `python peer.py highs|scip|gcg MODEL.mps GAP SECONDS FOLDER`.

It imports nothing of the product, since GCG runs in an environment of its own. It writes `solution.sol`, and
`history.jsonl` as it goes, so that a peer that has to be killed still shows how far it got.
"""

import json
import math
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path

BEGAN = time.monotonic()


class Log:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._last: tuple[float | None, ...] = ()

    def standing(self, bound: float, objective: float) -> None:
        figures = tuple(
            value if math.isfinite(value) and abs(value) < 1e19 else None for value in (bound, objective)
        )
        if figures != self._last:
            self._last = figures
            with open(self.folder / "history.jsonl", "a") as history:
                line = {"seconds": time.monotonic() - BEGAN, "bound": figures[0], "objective": figures[1]}
                print(json.dumps(line), file=history)

    def solution(self, objective: float, values: Iterable[tuple[str, float]]) -> None:
        lines = [f"=obj= {objective!r}\n", *(f"{name} {value!r}\n" for name, value in values if value)]
        (self.folder / "solution.tmp").write_text("".join(lines))
        (self.folder / "solution.tmp").replace(self.folder / "solution.sol")


def run_highs(model: Path, gap: float, seconds: float, log: Log) -> None:
    import highspy

    highs = highspy.Highs()
    highs.readModel(str(model))
    left = max(seconds - (time.monotonic() - BEGAN), 0.1)
    cores = len(os.sched_getaffinity(0))
    for name, value in {"mip_rel_gap": gap, "time_limit": left, "threads": cores, "parallel": "on"}.items():
        highs.setOptionValue(name, value)
    for event in (highs.cbMipImprovingSolution, highs.cbMipLogging):
        event.subscribe(lambda e: log.standing(e.data_out.mip_dual_bound, e.data_out.mip_primal_bound))
    highs.run()
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    log.standing(info.mip_dual_bound, info.objective_function_value if found else math.inf)
    if found:
        names = highs.getLp().col_names_
        log.solution(info.objective_function_value, zip(names, highs.getSolution().col_value, strict=True))


def run_scip(model: Path, gap: float, seconds: float, log: Log, *, gcg: bool = False) -> None:
    import pyscipopt

    if gcg:
        import pygcgopt

        solver = pygcgopt.Model()
        solver.readProblem(str(model))
        solver.readProblem(str(model.with_suffix(".dec")))
    else:
        solver = pyscipopt.Model()
        solver.readProblem(str(model))
        events = [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, pyscipopt.SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        solver.attachEventHandlerCallback(
            lambda s, _: log.standing(s.getDualbound(), s.getPrimalbound()), events
        )
    solver.setParam("limits/gap", gap)
    solver.setParam("limits/time", max(seconds - (time.monotonic() - BEGAN), 0.1))
    solver.optimize()
    best = solver.getBestSol() if solver.getNSols() else None
    objective = math.inf if best is None else solver.getSolObjVal(best)
    log.standing(solver.getDualbound(), objective)
    if best is not None:
        log.solution(objective, ((v.name, solver.getSolVal(best, v)) for v in solver.getVars()))
    sys.stdout.flush()
    os._exit(0)  # freeing the model is no part of solving it


def main() -> None:
    peer, model, gap, seconds, folder = sys.argv[1:]
    arguments = Path(model), float(gap), float(seconds), Log(Path(folder))
    if peer == "highs":
        run_highs(*arguments)
    else:
        run_scip(*arguments, gcg=peer == "gcg")


if __name__ == "__main__":
    main()
