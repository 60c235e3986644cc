"""The generated families against their definitions."""

import json
import re
from itertools import product

import numpy as np
import pytest

from agent_runtime.applications import FAMILIES, generate
from agent_runtime.model.errors import InputError
from agent_runtime.model.structure import structure_of
from tests.applications.helpers import rows_of, same_model, solution
from tests.truth import optimum

SMALL = {
    "ev": {"vehicles": 5, "slots": 6, "v2g": True},
    "paper": {"blocks": 4, "rows": 3},
    "paper-binding": {"blocks": 4, "rows": 3},
    "assignment": {"tasks": 15, "robots": 3, "kind": "d"},
    "robots": {"robots": 6, "width": 6, "height": 5, "trip": 5},
    "unit-commitment": {"units": 3, "hours": 5},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_repeatable_well_named_and_truly_in_blocks(family):
    problem = generate(family, **SMALL[family], seed=3)
    assert same_model(problem, generate(family, **SMALL[family], seed=3))
    assert not same_model(problem, generate(family, **SMALL[family], seed=4))
    for names in (list(problem.names), list(problem.row_names)):
        assert len(set(names)) == len(names)
        assert all(re.fullmatch(r"[a-z]\w*", name) for name in names)
    assert problem.A.indices.dtype == np.int32
    assert (np.diff(problem.blocks) >= 0).all()
    assert not len(structure_of(problem).shared_columns)
    x = solution(problem, 1e-2)
    if problem.application:
        json.dumps(problem.application.summary(x), allow_nan=False)
        assert "picture.svg" in problem.application.files(x)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("evs", {}, "did you mean 'ev'"),
        ("ev", {"vehicle": 3}, "did you mean 'vehicles'"),
        ("ev", {"vehicles": 0}, "at least 1"),
        ("ev", {"vehicles": 10**9}, "use fewer vehicles"),
        ("assignment", {"kind": "z"}, "use one of: c, d, e"),
        ("robots", {"robots": 50, "width": 4, "height": 4}, "found room"),
    ],
)
def test_bad_options_are_named(family, options, message):
    with pytest.raises(InputError, match=message):
        generate(family, **options)


def test_the_papers_coupling_is_idle_and_the_binding_forms_is_not():
    idle, binding = generate("paper", blocks=6, rows=2), generate("paper-binding", blocks=6, rows=2)
    assert optimum(idle) == pytest.approx(-80 * idle.c.sum())
    assert (binding.A @ binding.upper > binding.row_upper).all()
    assert (binding.c == -idle.c).all()


def test_a_v2g_vehicle_against_every_sequence_of_actions():
    problem = generate("ev", vehicles=1, slots=6, v2g=True, limit_kw=5, seed=2)
    column = {name: i for i, name in enumerate(problem.names)}
    row = {name: i for i, name in enumerate(problem.row_names)}
    power = problem.A[row["feeder_0"], column["charge_0_0"]]
    loss = 1 + 3 * problem.A[0, column["charge_0_0"]] / power
    assert 3 <= power <= 5 and 0.015 <= loss <= 0.075
    prices = np.array([problem.c[column[f"charge_0_{t}"]] for t in range(6)])
    assert (np.abs(prices / (power / 3) * 1000 - 27) <= 8.3).all()
    costs = []
    for actions in map(np.array, product((1, 0, -1), repeat=6)):
        levels = problem.row_lower[0] + np.cumsum(power / 3 * (actions - loss * np.abs(actions)))
        if levels.min() >= 1 and levels.max() <= problem.upper[-1] and levels[-1] >= problem.lower[-1]:
            costs.append(prices @ np.where(actions < 0, -1.1, actions))
    assert optimum(problem) == pytest.approx(min(costs))


def test_the_feeder_binds_and_the_tables_agree_with_the_model():
    problem = generate("ev", vehicles=12, slots=12)
    x = solution(problem, 2e-2)
    assert problem.objective(x) > optimum(generate("ev", vehicles=12, slots=12, limit_kw=5)) * 1.01
    load = [float(row["load_kw"]) for row in rows_of(problem, x, "load.csv")]
    assert load == pytest.approx((problem.A @ x)[-12:])
    assert sum(float(row["power_kw"]) for row in rows_of(problem, x, "schedule.csv")) == pytest.approx(
        sum(load)
    )
    assert problem.application.summary(x)["cost"] == pytest.approx(problem.objective(x), abs=1e-4)


def test_a_large_fleet_gets_no_schedule_and_a_small_picture():
    problem = generate("ev", vehicles=11_000)
    files = problem.application.files(problem.upper)
    assert sorted(files) == ["load.csv", "picture.svg"]
    assert sum(map(len, files.values())) < 100_000
