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


def test_pyomo_refuses_what_is_no_model_yet(pyo):
    solve, abstract = pyo.SolverFactory("gpusaddle").solve, pyo.AbstractModel()
    abstract.x = pyo.Var(bounds=(1, 2))
    abstract.goal = pyo.Objective(rule=lambda m: m.x)
    idle = abstract.create_instance()
    idle.deactivate()
    for given, why in ((abstract, "not constructed"), (idle, "deactivated"), ("a.lp", "not str")):
        with pytest.raises(gs.InputError, match=why):
            solve(given)
    assert solve(abstract.create_instance()).problem.upper_bound == 1


def test_pyomo_solves_one_block(pyo):
    m = pyomo_model(pyo, 1, "infeasible")
    m.part = pyo.Block(range(2))
    part = m.part[1]
    part.z, part.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    part.floor, part.goal = (
        pyo.Constraint(expr=part.z - m.fixed >= 0),
        pyo.Objective(expr=3 * part.z),
    )
    assert pyo.check_optimal_termination(pyo.SolverFactory("gpusaddle").solve(part))
    assert (part.z.value, part.dual[part.floor], m.x[0].value) == (2, 3, None)


@pytest.mark.parametrize("scheme", ["finite_difference", "collocation"])
def test_pyomo_solves_a_dae_once_it_is_discretised(pyo, scheme):
    dae, m = importlib.import_module("pyomo.dae"), pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.speed = dae.DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == m.u[t])
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    m.goal = pyo.Objective(expr=m.area)
    m.x[0].fix(2)
    solver = pyo.SolverFactory("gpusaddle")
    with pytest.raises(gs.InputError, match="discretise"):
        solver.solve(m)
    pyo.TransformationFactory(f"dae.{scheme}").apply_to(m, nfe=5)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (pyo.value(m.goal), m.x[1].value) == pytest.approx((1.5, 1))


def test_pyomos_keywords(pyo, tmp_path):
    m, solver = pyomo_model(pyo, 1, "lp"), pyo.SolverFactory("gpusaddle", solver_io="python")
    results = solver.solve(m, options_string="max_steps=0 presolve=False", keepfiles=False)
    assert str(results.solver.termination_condition) == "maxIterations"
    solver.set_options("tol=1e-9")
    assert pyo.check_optimal_termination(solver.solve(m, logfile=tmp_path / "log"))
    assert "optimal" in (tmp_path / "log").read_text()
    assert "floor" in str(gs.ranging(solver.problem, solver.result))
    for given in ({"options": {"mipgap": 0}}, {"options_string": "mipgap=0"}, {"mipgap": 0}):
        with pytest.raises(gs.InputError, match="no option 'mipgap'; it takes method"):
            solver.solve(m, **given)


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


def test_linopy_forgets_the_last_answer_and_names_the_conflict():
    model, solve = linopy_model(1, "lp"), gs.interfaces.linopy.solve
    outcome = solve(model, solver_name="highs", io_api="direct", log_to_console=False)
    ranges = gs.ranging(outcome.problem, outcome.result)
    assert ranges.column_names == ["x[0]", "x[1]", "x[2]", "spare", "fixed"]
    x = model.variables["x"]
    model.add_constraints(x >= 5, name="high", mask=x.labels == 1)
    outcome = solve(model)
    assert outcome[1] == "infeasible" and np.isnan(model.objective.value)
    assert "row high[1] >= 5" in str(gs.conflict(outcome.problem, outcome.result))
    with pytest.raises(gs.InputError, match="no option 'remote'"):
        solve(model, remote="host")


def two_towns():
    network = pytest.importorskip("pypsa").Network(snapshots=["dawn", "noon", "dusk"])
    network.add("Bus", ["coast", "city"])
    network.add("Line", "link", bus0="coast", bus1="city", x=0.1, s_nom=100)
    network.add("Generator", "wind", bus="coast", p_nom=300, marginal_cost=5)
    network.add(
        "Generator", "gas", bus="city", p_nom_extendable=True, p_nom=20, p_nom_max=200,
        capital_cost=7, marginal_cost=60,
    )  # fmt: skip
    network.add("Load", "homes", bus="city", p_set=[60, 90, 180])
    return network


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pypsa_takes_its_own_arguments():
    def calm(network, snapshots):
        wind = network.model["Generator-p"].loc[snapshots[0], "wind"]
        network.model.add_constraints(wind <= 70, name="calm")

    ours, theirs = two_towns(), two_towns()
    given = {"extra_functionality": calm, "assign_all_duals": True, "log_to_console": False}
    outcome = gs.interfaces.pypsa.optimize(ours, ours.snapshots[1:], **given, tol=1e-9)
    assert outcome == theirs.optimize(theirs.snapshots[1:], **given) == ("ok", "optimal")
    assert ours.objective == pytest.approx(theirs.objective)
    for read in (
        lambda n: n.buses_t.marginal_price, lambda n: n.generators_t.p,
        lambda n: n.generators.p_nom_opt, lambda n: n.lines_t.mu_upper,
    ):  # fmt: skip
        np.testing.assert_allclose(read(ours), read(theirs), atol=1e-6)
    assert ours.generators_t.p.loc["noon", "wind"] == pytest.approx(70)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pypsas_rolling_horizon():
    ours, theirs = two_towns(), two_towns()
    for network in (ours, theirs):
        network.add("Store", "battery", bus="city", e_nom=50, e_initial=40, marginal_cost=20)
        network.loads_t.p_set["homes"] = [110, 100, 180]
    accessor, roll = ours.optimize, gs.interfaces.pypsa.optimize_with_rolling_horizon
    assert roll(ours, horizon=2, tol=1e-9) is ours and ours.optimize is accessor
    theirs.optimize.optimize_with_rolling_horizon(horizon=2, log_to_console=False)
    for read in (lambda n: n.generators_t.p, lambda n: n.stores_t.e):
        np.testing.assert_allclose(read(ours), read(theirs), atol=1e-6)
    assert ours.stores_t.p.loc["dusk", "battery"] == pytest.approx(30)
    with pytest.raises(gs.InputError, match="no option 'run_crossover'"):
        roll(ours, horizon=2, run_crossover="off")
    assert ours.optimize is accessor


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pypsas_conflicts_and_refusals(caplog):
    network, optimize = two_towns(), gs.interfaces.pypsa.optimize
    network.loads_t.p_set.loc["dusk", "homes"] = 999
    assert optimize(network, compute_infeasibilities=True)[1] == "infeasible"
    assert "Bus-nodal_balance[dusk, city] >= 999" in caplog.text
    with pytest.raises(gs.InputError, match="no option 'run_crossover'"):
        optimize(network, solver_options={"run_crossover": "off"})
    with pytest.raises(gs.InputError, match="snapshots"):
        optimize(network, None, snapshots=network.snapshots)


def test_cvxpy_keeps_a_solver_while_parameters_change(monkeypatch):
    cp = pytest.importorskip("cvxpy")
    from gpusaddle.interfaces import clients
    from gpusaddle.interfaces.cvxpy import GpusaddleSolver

    solver, made, rng = GpusaddleSolver(), [], np.random.default_rng(0)
    monkeypatch.setattr(clients, "Solver", lambda *a, **k: made.append(1) or gs.Solver(*a, **k))
    x, target, row = cp.Variable(4), cp.Parameter(4), cp.Parameter(4)
    weight = cp.Parameter(nonneg=True)
    for objective in (target @ x, weight * cp.sum_squares(x) + target @ x):
        model = cp.Problem(cp.Minimize(objective), [row @ x >= 1, cp.abs(x) <= 1])
        for k in range(8):
            target.value, weight.value = rng.standard_normal(4), 1 + k // 2
            row.value = rng.uniform(0.5, 1, 4) * (k != 3)
            found, status = model.solve(solver=solver), model.status
            twin = cp.Problem(model.objective, model.constraints)
            assert found == pytest.approx(twin.solve(solver="HIGHS"), abs=1e-6)
            assert status == twin.status == ("infeasible" if k == 3 else "optimal")
    assert len(made) == 2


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


@pytest.mark.parametrize("extra", ["pyomo", "linopy", "pypsa", "cvxpy", "pulp"])
def test_a_missing_client_gets_the_name_of_its_extra(extra, monkeypatch):
    for name in [extra, *(name for name in sys.modules if name.startswith(f"{extra}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"gpusaddle.interfaces.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf"gpusaddle\[{extra}\]"):
        importlib.import_module(f"gpusaddle.interfaces.{extra}")
