"""The solver for Pyomo. Importing this module registers `SolverFactory("agent_runtime")`."""

import datetime
import io
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.errors import (
    ApplicationError,
    InfeasibleConstraintException,
    InvalidConstraintError,
    InvalidExpressionError,
)
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core import Block, SOSConstraint, maximize
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from agent_runtime.interfaces.bridge import (
    Ending,
    ending_of,
    errors_as,
    in_our_words,
    label_blocks,
    solve_for_tool,
)
from agent_runtime.model.errors import InputError
from agent_runtime.model.names import LazyNames
from agent_runtime.model.problem import Problem
from agent_runtime.model.result import Result
from agent_runtime.model.version import VERSION

__all__ = ["AgentRuntime"]

_CONDITIONS = {
    Ending.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Ending.INFEASIBLE: TerminationCondition.provenInfeasible,
    Ending.UNBOUNDED: TerminationCondition.unbounded,
    Ending.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Ending.EPOCH_LIMIT: TerminationCondition.iterationLimit,
    Ending.INTERRUPTED: TerminationCondition.interrupted,
    Ending.STALLED: TerminationCondition.iterationLimit,  # with `unknown`, Pyomo would not load the solution
}


def _configuration() -> Any:
    config = BranchAndBoundConfig()
    config.declare("blocks", ConfigValue(description="Pyomo blocks, or a function of a variable."))
    config.declare(
        "warmstart_discrete_vars",
        ConfigValue(default=False, domain=bool, description="Start from the variables' present values."),
    )
    return config


class AgentRuntime(SolverBase):
    """A Pyomo solver, which both of Pyomo's factories know as "agent_runtime".

    It takes Pyomo's usual keywords for a gap, a time limit, a start and a log. Any keyword of our `solve`
    goes in `options` or `solver_options`. One further keyword, `blocks`, takes an indexed `Block`, a list of
    blocks, or a function from a variable to a label for its block. By default the blocks are detected.

    What is not supported, such as a nonlinear term, raises `IncompatibleModelError`.

    Attributes
    ----------
    result : Result or None
        That of the latest run.
    """

    CONFIG = _configuration()
    result: Result | None = None

    def available(self) -> Any:
        """Tell Pyomo that the solver is installed."""
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """Give the version of agent-runtime."""
        return tuple(map(int, VERSION.split(".")[:3]))

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve the model's active constraints and objective, and return Pyomo's `Results`."""
        began = time.monotonic()
        config = self.config(value=keywords, preserve_implicit=True)
        results = Results()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        results.timing_info.timer = timer = config.timer or HierarchicalTimer()
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = config
        self.result = None
        StaleFlagManager.mark_all_as_stale()
        timer.start("solve")
        try:
            why = self._run(model, config, results)
        except InfeasibleConstraintException as proof:
            why = str(proof)
            results.termination_condition = TerminationCondition.provenInfeasible
        finally:
            timer.stop("solve")
        if results.solution_status == SolutionStatus.noSolution:
            results.solution_loader = NoSolutionSolutionLoader(
                model, f"{util.NoSolutionError.default_message} ({why})"
            )
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise util.NoOptimalSolutionError(f"{util.NoOptimalSolutionError.default_message} ({why})")
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise util.NoFeasibleSolutionError(
                    f"There is no solution to load: {why}. To get the results instead of this error, pass "
                    "load_solutions=False to solve()."
                )
            results.solution_loader.load_solution()
        results.timing_info.wall_time = time.monotonic() - began
        return results

    def _run(self, model: Any, config: Any, results: Any) -> str:
        """Fill in the results, and return why the run ended."""
        named = {key: config[key] for key in ("rel_gap", "abs_gap", "time_limit", "threads", "blocks")}
        options = in_our_words(named, dict(config.solver_options.items()))
        objective = util.get_objective(model)
        with errors_as(util.IncompatibleModelError):
            problem, variables = _problem(model, objective)
            if (blocks := options.pop("blocks", None)) is not None:
                label_blocks(problem, [*_labels(blocks, variables), None][: len(problem.c)])
        start = None
        if config.warmstart_discrete_vars and variables:
            start = np.array([variable.value for variable in variables], dtype=np.float64)
        log = io.StringIO()
        with errors_as(ApplicationError):
            self.result = result = solve_for_tool(problem, options, start, [log, *config.tee])
        ending = ending_of(result)
        results.solver_log = log.getvalue()
        results.termination_condition = _CONDITIONS[ending]
        results.extra_info.result = result
        if objective is not None:
            results.incumbent_objective = result.objective
            results.objective_bound = result.bound
        if result.x is not None:
            solved = ending == Ending.SOLVED
            results.solution_status = SolutionStatus.optimal if solved else SolutionStatus.feasible
            results.solution_loader = _Loader(model, zip(variables, result.x.tolist(), strict=False))
        return result.message or result.stop_reason


class _LegacyAgentRuntime(LegacySolverWrapper, AgentRuntime):
    """For `pyomo.environ.SolverFactory`. Pyomo's own wrapper takes no start, log file or blocks."""

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *arguments: Any,
        warmstart: bool = False,
        logfile: str | None = None,
        blocks: Any = None,
        **keywords: Any,
    ) -> Any:
        # The wrapper writes its keywords into the configuration, where they would outlive this call.
        before = self.config
        self.__dict__["config"] = config = before(preserve_implicit=True)
        try:
            config.warmstart_discrete_vars |= warmstart
            if blocks is not None:
                config.blocks = blocks
            given = {**keywords.pop("options", {}), **keywords.pop("solver_options", {})}
            options = {**dict(before.solver_options.items()), "log_file": logfile, **given}
            return super().solve(model, *arguments, options=options, **keywords)
        finally:
            self.__dict__["config"] = before


class _Loader(SolutionLoader):
    def __init__(self, model: Any, values: Iterable[tuple[Any, float]]) -> None:
        self._pyomo_model = model
        self._values = ComponentMap(values)

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        if vars_to_load is None:
            return self._values
        return ComponentMap((one, self._values[one]) for one in vars_to_load if one in self._values)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        raise util.NoDualsError("agent-runtime gives no duals; the coupling rows' prices are in its Result")

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        raise util.NoReducedCostsError("agent-runtime gives no reduced costs")


def _problem(model: Any, objective: Any) -> tuple[Problem, list[Any]]:
    """The problem, and the variable of each column. A model with no free variable gets one column more."""
    form = _standard_form(model)
    variables = list(form.columns)
    if objective is not None:  # one whose cost is 0 still needs a value, or the objective has none
        known = set(map(id, variables))
        variables += [one for one in identify_variables(objective.expr, False) if id(one) not in known]
    width = max(len(variables), 1)
    lower = np.zeros(width)
    upper = np.zeros(width)
    integrality = np.zeros(width, dtype=bool)
    for column, variable in enumerate(variables):
        least, most = variable.bounds
        lower[column] = -math.inf if least is None else least
        upper[column] = math.inf if most is None else most
        if variable.is_integer():
            integrality[column] = True
        elif not variable.is_continuous():
            raise InputError(f"the domain of '{variable.name}' is not supported; use reals or integers")
    cost = np.zeros(width)
    if objective is not None:
        cost[: len(form.columns)] = form.c.toarray()[0, : len(form.columns)]
    matrix = sparse.csr_array(form.A)
    matrix.resize(len(form.rows), width)
    limits = np.array(form.rhs, dtype=np.float64)
    is_lower = np.array([row.bound_type == BoundType.LOWER for row in form.rows], dtype=bool)
    rows = form.rows
    problem = Problem(
        cost,
        integrality=integrality,
        bounds=(lower, upper),
        constraints=(
            matrix,
            np.where(is_lower, limits, limits - form.rhs_range),
            np.where(is_lower, np.inf, limits),
        ),
        maximize=objective is not None and objective.sense == maximize,
        offset=0.0 if objective is None else form.c_offset[0],
        names=LazyNames(width, lambda column: variables[column].name) if variables else None,
        row_names=LazyNames(len(rows), lambda row: rows[row].constraint.name),
        name=model.name,
    )
    return problem, variables


def _standard_form(model: Any) -> Any:
    for sos in model.component_data_objects(SOSConstraint, active=True):
        raise InputError(f"the special ordered set (SOS) '{sos.name}' is not supported; use binary variables")
    try:
        return LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM, set_sense=None
        )
    except (InvalidConstraintError, InvalidExpressionError, ValueError) as error:
        raise InputError(f"only linear constraints and objectives are supported. {error}") from error


def _labels(blocks: Any, variables: list[Any]) -> list[Any]:
    """For each variable, the name of the innermost of these blocks that holds it, or None."""
    if callable(blocks) and not hasattr(blocks, "ctype"):
        return list(map(blocks, variables))
    names: dict[int, str] = {}
    for block in blocks if isinstance(blocks, list | tuple) else [blocks]:
        if getattr(block, "ctype", None) is not Block:
            raise InputError(f"blocks takes Pyomo blocks or a function of a variable, not '{block}'")
        names |= {id(member): member.name for member in (block.values() if block.is_indexed() else [block])}

    def label(variable: Any) -> str | None:
        block = variable.parent_block()
        while block is not None and id(block) not in names:
            block = block.parent_block()
        return names.get(id(block))

    labels = list(map(label, variables))
    if variables and not any(labels):
        raise InputError("the blocks that were given hold none of the model's variables")
    return labels


SolverFactory.register("agent_runtime", doc="agent-runtime, for MILPs of many blocks")(
    AgentRuntime, _LegacyAgentRuntime
)
