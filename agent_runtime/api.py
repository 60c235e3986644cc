"""`solve`, the entry point from Python."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from agent_runtime.formats.text import PathLike
from agent_runtime.launchers import make_launcher
from agent_runtime.model.errors import InputError, RunError
from agent_runtime.model.problem import Problem
from agent_runtime.model.result import Progress, Result
from agent_runtime.report.notebook import in_notebook, notebook_display
from agent_runtime.report.summary import summary_for_python
from agent_runtime.runtime.run import Run
from agent_runtime.settings import SettingKeywords, Settings
from agent_runtime.settings.schema import from_table

if TYPE_CHECKING:
    from distributed import Client


def solve(
    problem: Problem,
    *,
    method: str = Settings.method,
    gap: float = Settings.gap,
    time_limit: float | None = None,
    seed: int = Settings.seed,
    primal_agents: int | None = None,
    dual_agents: int | None = None,
    network: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    warm_start: Result | None = None,
    out: PathLike | None = None,
    resume: PathLike | None = None,
    client: "Client | None" = None,
    **settings: Unpack[SettingKeywords],
) -> Result:
    """Solve a constraint-coupled MILP on agent processes, to a verified solution with a proved gap.

    ::

        minimise     sum of c[i] @ x[i] over the blocks i
        subject to   lower <= sum of A[i] @ x[i] <= upper     (the coupling rows)
                     each x[i] in its block's own mixed-integer set

    The agents seek prices for the coupling rows, which prove a bound, and recovery turns their plans into a
    solution. The processes are started and ended here, so a script needs no `__main__` guard.

    Parameters
    ----------
    problem : Problem
        From `read`, from `generate`, or from your own arrays.
    method : str, default "newton"
        "newton" is stabilised column generation. "uzawa" is Fina and Hale's Algorithm 1.
    gap : float, default 1e-3
        The proved relative gap at which to stop.
    time_limit : float, optional
        The seconds after which to stop, with the best solution so far.
    seed : int, default 0
        The seed of delays and of recovery.
    primal_agents, dual_agents : int, optional
        How many agents share the blocks, and how many the coupling rows. By default they are chosen from
        the problem and the machine.
    network : mapping, optional
        A delay script: the [network] table of a configuration, which docs/delays.md describes.
    progress : callable, optional
        It is given a `Progress` after each epoch and several times a second, and stops the run by returning
        True. Without one, a run in a notebook shows its progress there.
    warm_start : Result, optional
        The result of a similar problem. Its prices and its solution are matched by name.
    out : path, optional
        A folder for the run's files.
    resume : path, optional
        The folder of a run to go on with.
    client : distributed.Client, optional
        A Dask client on whose workers the agents are to run.
    **settings
        Any other key of a configuration's [solver] and [agents] tables. docs/configuration.md lists them.

    Returns
    -------
    Result
        Also when the problem is infeasible or unbounded, and after Ctrl-C: see its `status`.

    Raises
    ------
    InputError
        If the problem or a setting is not valid.
    RunError
        If the run breaks. Its `result` holds the best solution so far.

    Examples
    --------
    >>> from agent_runtime import generate, solve, verify
    >>> problem = generate("ev", vehicles=50)
    >>> result = solve(problem, gap=0.05, time_limit=60)
    >>> result.status
    'solved'
    >>> result.bound <= result.objective and verify(problem, result.x).feasible
    True
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve() takes a Problem, not a {type(problem).__name__}; read(path) gives one, and "
            "agent_runtime.interfaces has a solver for the models of PuLP, Pyomo, CVXPY and linopy"
        )
    if not (warm_start is None or isinstance(warm_start, Result)):
        raise InputError(
            f"warm_start must be the Result of an earlier run, not a {type(warm_start).__name__}"
        )
    if not (progress is None or callable(progress)):
        raise InputError("progress must be a function that takes a Progress")
    given = {
        **settings,
        "method": method,
        "gap": gap,
        "time_limit": time_limit,
        "seed": seed,
        "network": network or {},
        "primal_agents": primal_agents,
        "dual_agents": dual_agents,
    }
    plain = {key: str(value) if isinstance(value, Path) else value for key, value in given.items()}
    checked = from_table(Settings, plain, "solve()")
    with contextlib.ExitStack() as shown:
        if progress is None and in_notebook():
            progress = shown.enter_context(notebook_display())
        run = Run(
            problem=problem,
            settings=checked,
            launcher=lambda: make_launcher(checked, client),
            out=None if out is None else Path(out),
            resume=None if resume is None else Path(resume),
            warm_start=warm_start,
            listener=progress,
        )
        try:
            return _with_summary(run.execute())
        except RunError as error:
            if error.result is not None:
                error.result = _with_summary(error.result)
            raise


def _with_summary(result: Result) -> Result:
    return replace(result, summary=summary_for_python(result))
