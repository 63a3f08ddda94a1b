"""Pyomo, linopy and CVXPY, each beside HiGHS through the same client."""

import importlib
import sys

import numpy as np
import pytest

import gpusaddle as gs

CASES = [(sign, kind) for sign in (1, -1) for kind in ("lp", "qp", "infeasible", "unbounded")]


@pytest.fixture
def pyo():
    module = pytest.importorskip("pyomo.environ")
    importlib.import_module("gpusaddle.interfaces.pyomo")
    return module


def pyomo_model(pyo, sign, kind):
    m = pyo.ConcreteModel()
    m.x, m.fixed = pyo.Var(range(4), bounds=(0, None if kind == "unbounded" else 4)), pyo.Var()
    m.fixed.fix(2)
    m.ranged = pyo.Constraint(expr=(1, m.x[0] + 2 * m.x[1] + m.fixed + 1, 6))
    m.floor = pyo.Constraint(expr=m.x[0] + m.x[2] >= (99 if kind == "infeasible" else 5))
    m.equal = pyo.Constraint(expr=m.x[2] - m.x[1] == 2.5)
    bend = 0.1 * (m.x[0] - m.x[1]) ** 2 + 0.1 * m.x[2] ** 2 if kind == "qp" else 0
    cost = -3 * m.x[0] - 7 * m.x[1] + 2 * m.x[2] - m.x[3] + 5 * m.fixed + 7 + bend
    m.goal = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize(("sign", "kind"), CASES)
def test_pyomo(pyo, sign, kind):
    found = []
    for name in ("gpusaddle", "highs"):
        m = pyomo_model(pyo, sign, kind)
        results = pyo.SolverFactory(name).solve(m, load_solutions=kind in ("lp", "qp"))
        assert str(results.solver.termination_condition) == ("optimal" if "p" in kind else kind)
        if "p" in kind:
            duals = (m.dual[row] for row in (m.ranged, m.floor, m.equal))
            columns = (number for x in m.x.values() for number in (x.value, m.rc[x]))
            found.append([pyo.value(m.goal), *duals, *columns])
    assert not found or found[0] == pytest.approx(found[1], abs=1e-4)


def test_pyomos_options_and_refusals(pyo):
    m, solver = pyomo_model(pyo, 1, "lp"), pyo.SolverFactory("gpusaddle")
    results = solver.solve(m, options={"max_steps": 0, "presolve": False})
    assert str(results.solver.termination_condition) == "maxIterations" and m.x[0].value is None
    results = solver.solve(m, load_solutions=False)
    m.solutions.load_from(results)
    assert pyo.value(m.goal) == pytest.approx(results.problem.upper_bound)
    m.fixed.fix(2.1)
    assert (
        pyo.check_optimal_termination(solver.solve(m, warmstart=True)) and not solver.result.steps
    )
    m.x[0].domain = pyo.Integers
    with pytest.raises(gs.InputError, match="relax_integers"):
        solver.solve(m)
    solver.options["relax_integers"] = True
    assert pyo.check_optimal_termination(solver.solve(m))
    m.curved = pyo.Constraint(expr=m.x[0] ** 2 <= 1)
    with pytest.raises(gs.InputError, match="curved is not linear"):
        solver.solve(m)


def linopy_model(sign, kind, **keywords):
    linopy, pd = pytest.importorskip("linopy"), pytest.importorskip("pandas")
    m, items = linopy.Model(), pd.RangeIndex(4, name="item")
    x = m.add_variables(0, 4, [items], "x", mask=pd.Series([True, True, True, False], items))
    spare = m.add_variables(0, np.inf if kind == "unbounded" else 1, name="spare", **keywords)
    fixed, (a, b, c) = (
        m.add_variables(2, 2, name="fixed"),
        (x.isel(item=k, drop=True) for k in range(3)),
    )
    m.add_constraints(a + 2 * b + fixed <= 5, name="cap")
    m.add_constraints(a + c >= (99 if kind == "infeasible" else 5), name="floor")
    m.add_constraints(c - b == 2.5, name="equal")
    cost = -3 * a - 7 * b + 2 * c - spare + 5 * fixed
    cost = cost + 0.1 * a * a + 0.1 * b * b + 0.1 * a * b if kind == "qp" else cost
    m.add_objective(sign * cost, sense="min" if sign > 0 else "max")
    return m


@pytest.mark.parametrize(("sign", "kind"), CASES)
def test_linopy(sign, kind):
    ours, theirs = linopy_model(sign, kind), linopy_model(sign, kind)
    outcome = importlib.import_module("gpusaddle.interfaces.linopy").solve(ours)
    assert outcome == theirs.solve("highs", io_api="direct", output_flag=False)
    if "p" in kind:
        assert ours.objective.value == pytest.approx(theirs.objective.value, abs=1e-5)
        for part in ("solution", "dual"):
            for name, values in getattr(theirs, part).items():
                np.testing.assert_allclose(getattr(ours, part)[name], values, atol=1e-4)
        assert float(outcome.reduced_costs["spare"]) == pytest.approx(-sign, abs=1e-6)


def test_linopys_integers_are_not_relaxed_in_silence():
    model = linopy_model(1, "lp", integer=True)
    solve = importlib.import_module("gpusaddle.interfaces.linopy").solve
    with pytest.raises(gs.InputError, match="relax_integers"):
        solve(model)
    assert solve(model, relax_integers=True) == ("ok", "optimal")
    assert solve(model, relax_integers=True, max_steps=0)[1] == "iteration_limit"


def test_cvxpy_gets_certificates_and_warm_starts():
    cp = pytest.importorskip("cvxpy")
    solver = importlib.import_module("gpusaddle.interfaces.cvxpy").GpusaddleSolver()
    x, need = cp.Variable(2), cp.Parameter(value=3.0)
    rows = [x <= 2, cp.sum(x) >= need, x[0] - x[1] <= 9]
    model, steps = cp.Problem(cp.Minimize(x[0] + 2 * x[1]), rows), []
    for need.value, warm in ((3, True), (3.1, True), (3.2, False)):
        assert model.solve(solver=solver, warm_start=warm, presolve=False) == pytest.approx(
            2 * need.value - 2
        )
        steps.append(model.solver_stats.num_iters)
    assert steps[0] > steps[1] == 0 < steps[2]
    need.value = 5
    model.solve(solver=solver)
    caps, floor, tilt = (row.dual_value for row in rows)
    assert model.status == "infeasible" and min(*caps, floor, tilt) >= 0
    assert caps - floor + tilt * np.array([1, -1]) == pytest.approx([0, 0], abs=1e-9)
    assert 2 * caps.sum() - 5 * floor + 9 * tilt < 0


@pytest.mark.parametrize("extra", ["pyomo", "linopy", "cvxpy", "pulp"])
def test_a_missing_client_gets_the_name_of_its_extra(extra, monkeypatch):
    for name in [extra, *(name for name in sys.modules if name.startswith(f"{extra}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"gpusaddle.interfaces.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf"gpusaddle\[{extra}\]"):
        importlib.import_module(f"gpusaddle.interfaces.{extra}")
