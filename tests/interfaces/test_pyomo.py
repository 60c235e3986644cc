"""The Pyomo plug-in, and Pyomo's own tests of a solver."""

import functools
import inspect
import re

import pyomo.environ as pyo
import pytest
from pyomo import gdp
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as theirs

from agent_runtime.interfaces.pyomo import AgentRuntime

# Every test that Pyomo runs on HiGHS, but for those of what we lack.
NOT_FOR_US = r"dual|reduced_cost|quadratic|node_limit"
THEIR_TESTS = {
    re.sub(r"_\d+_highs$", "", name): (case, test.place_as)
    for case in (theirs.TestSolvers, theirs.TestLegacySolverInterface)
    for name, test in vars(case).items()
    if name.endswith("_highs") and not re.search(NOT_FOR_US, name)
}


@pytest.mark.parametrize("name", THEIR_TESTS)
def test_pyomos_own(name, monkeypatch):
    simulated = functools.partialmethod(AgentRuntime.__init__, solver_options={"simulate": True, "gap": 1e-9})
    monkeypatch.setattr(AgentRuntime, "__init__", simulated)
    monkeypatch.setitem(
        pyo.SolverFactory._cls, "agent_runtime_v2", type(legacy())
    )  # the name that they ask for
    case, test = THEIR_TESTS[name]
    arguments = {"name": "agent_runtime", "opt_class": AgentRuntime, "use_presolve": None}
    test(case(), **{key: arguments[key] for key in list(inspect.signature(test).parameters)[1:]})


def vans():
    model = pyo.ConcreteModel()

    def van(block, number):
        block.inner = pyo.Block()
        block.inner.on = pyo.Var([0, 1], domain=pyo.Binary)
        block.once = pyo.Constraint(expr=sum(block.inner.on.values()) <= 1)

    model.van = pyo.Block(range(3), rule=van)
    model.extra = pyo.Var(bounds=(0, 1))
    model.site = pyo.Constraint(
        [0, 1], rule=lambda m, t: sum(2 * m.van[i].inner.on[t] for i in m.van) <= 3 + m.extra
    )
    gain = sum((3 + 2 * i + t) * model.van[i].inner.on[t] for i in model.van for t in (0, 1))
    model.gain = pyo.Objective(expr=gain - 9 * model.extra + 100, sense=pyo.maximize)
    return model


def legacy(**options):
    return pyo.SolverFactory("agent_runtime", options={"simulate": True, **options})


@pytest.mark.parametrize(
    "blocks",
    [
        lambda model: model.van,
        lambda model: list(model.van.values()),
        lambda model: lambda variable: variable.name[:6] if variable.name != "extra" else None,
    ],
    ids=["indexed", "list", "function"],
)
def test_blocks_are_given_in_pyomos_terms(blocks):
    model = vans()
    solver = legacy()
    results = solver.solve(model, blocks=blocks(model))
    pyo.assert_optimal_termination(results)
    assert pyo.value(model.gain) == results.problem.lower_bound == pytest.approx(113)
    assert results.problem.upper_bound == pytest.approx(113, rel=1e-3)
    assert list(solver.result.problem.block_names) == ["van[0]", "van[1]", "van[2]"]
    assert list(solver.result.prices_by_name) == ["site[0]", "site[1]"]


def test_the_keywords_of_one_call_do_not_outlive_it(tmp_path, capsys):
    model = vans()
    solver = legacy(mip_rel_gap=1e-5)
    for i, t in [(i, t) for i in range(3) for t in (0, 1)]:
        model.van[i].inner.on[t].value = int((i, t) in [(1, 0), (2, 1)])
    log = tmp_path / "log"
    solver.solve(
        model, tee=True, logfile=log, warmstart=True, blocks=model.van, options={"mip_rel_gap": 0.01}
    )
    assert (solver.result.found_by, solver.result.target_gap) == ("warm_start", 0.01)
    assert "Solved" in log.read_text() == capsys.readouterr().out
    log.unlink()
    solver.solve(vans())
    assert solver.result.found_by != "warm_start"
    assert (solver.result.target_gap, log.exists(), capsys.readouterr().out) == (1e-5, False, "")
    results = solver.solve(vans(), timelimit=0, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


def test_the_new_interface_takes_its_own_keywords():
    model = vans()
    results = SolverFactory("agent_runtime").solve(
        model, rel_gap=0.02, threads=2, blocks=model.van, solver_options={"simulate": True}
    )
    result = results.extra_info.result
    assert (result.target_gap, result.primal_agents, result.blocks) == (0.02, 2, 3)
    assert result.summary in results.solver_log


def test_a_variable_of_no_cost_and_no_row_gets_a_value():
    model = vans()
    model.price = pyo.Param(initialize=0, mutable=True)
    model.idle = pyo.Var(bounds=(2, 3))
    model.gain.expr += model.price * model.idle
    legacy().solve(model)
    assert pyo.value(model.gain) == pytest.approx(113)


def test_a_model_with_every_variable_fixed_is_judged():
    model = vans()
    for variable in model.component_data_objects(pyo.Var):
        variable.fix(0)
    assert legacy().solve(model).problem.lower_bound == 100
    model.van[0].inner.on.fix(1)
    results = legacy().solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    with pytest.raises(
        util.NoFeasibleSolutionError, match=r"van\[0\].once.*pass load_solutions=False to solve"
    ):
        legacy().solve(model)


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (lambda model: pyo.Constraint(expr=model.extra**2 <= 1), r"odd\) contains nonlinear"),
        (lambda model: pyo.SOSConstraint(var=model.van[0].inner.on, sos=1), r"\(SOS\) 'odd'"),
        (lambda model: gdp.Disjunction(expr=[[model.extra <= 0], [model.extra >= 1]]), "Disjunct"),
    ],
    ids=["nonlinear", "sos", "disjunction"],
)
def test_what_is_not_supported_is_refused_by_name(odd, words):
    model = vans()
    model.odd = odd(model)
    with pytest.raises(util.IncompatibleModelError, match=words):
        legacy().solve(model)


def test_a_domain_with_gaps_and_blocks_that_are_none_are_refused():
    model = vans()
    with pytest.raises(util.IncompatibleModelError, match="not 'site'"):
        legacy().solve(model, blocks=model.site)
    with pytest.raises(util.IncompatibleModelError, match="hold none"):
        legacy().solve(model, blocks=vans().van)
    model.sizes = pyo.Set(initialize=[0, 2, 5])
    model.extra.domain = model.sizes
    with pytest.raises(util.IncompatibleModelError, match="domain of 'extra'"):
        legacy().solve(model)
