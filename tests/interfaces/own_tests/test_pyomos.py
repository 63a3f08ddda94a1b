"""Pyomo's own LP and QP test models, solved as its tests solve them.

Its package leaves out their stored answers. So the loaded answer must meet the optimality
conditions, as Pyomo itself evaluates and differentiates the model.
"""

import math
import unittest

import pytest

pytest.importorskip("pyomo")

import pyomo.environ as pyo
from pyomo.core.expr import differentiate
from pyomo.core.kernel.block import IBlock
from pyomo.solvers.tests.models.base import all_models

import gpusaddle.interfaces.pyomo  # noqa: F401


@pytest.mark.parametrize("name", [name for name in all_models() if name[:2] in ("LP", "QP")])
@pytest.mark.parametrize("load", [True, False])
def test_model(name, load):
    case = all_models(name)()
    case.disable_suffix_tests = False
    case.generate_model(["dual", "rc"])
    case.warmstart_model()
    _, results = case.solve("gpusaddle", "python", {}, {}, False, load)
    # The one exception wants rows without variables left out. We keep them, and give them duals.
    if not (load and results.solver.status == "ok") and name != "LP_trivial_constraints":
        case.post_solve_test_validation(unittest.TestCase(), results)
    if "infeasible" in name or "unbounded" in name:
        return
    if not load and isinstance(case.model, IBlock):
        case.model.load_solution(results.solution(0))
    elif not load:
        case.model.solutions.load_from(results)
    assert_optimal(case.model)


def assert_optimal(model):
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    lagrangian = goal.expr - sum(model.dual[row] * row.body for row in rows)
    used = [x for x in model.component_data_objects(pyo.Var) if x in model.rc]
    slopes = differentiate(lagrangian, wrt_list=used, mode="reverse_numeric") if used else []
    assert slopes == pytest.approx([model.rc[x] for x in used], abs=1e-6)
    parts = [(row, pyo.value(row.body), model.dual[row]) for row in rows]
    for part, value, price in [*parts, *((x, x.value, model.rc[x]) for x in used)]:
        below = math.inf if part.lb is None else value - part.lb
        above = math.inf if part.ub is None else part.ub - value
        assert min(below, above) >= -1e-7, part.name
        assert abs(price) < 1e-6 or (below if price * goal.sense > 0 else above) < 1e-6, part.name
