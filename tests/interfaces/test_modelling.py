"""The solver classes, through the real CVXPY and PuLP."""

import importlib

import numpy as np
import pytest

import gpusaddle as gs


@pytest.fixture
def cvxpy():
    cp = pytest.importorskip("cvxpy")
    from gpusaddle.interfaces.cvxpy import GpusaddleSolver

    return cp, GpusaddleSolver


@pytest.fixture
def pulp():
    library = pytest.importorskip("pulp")
    from gpusaddle.interfaces.pulp import GpusaddleSolver

    return library, GpusaddleSolver


@pytest.mark.parametrize("sense", ["Minimize", "Maximize"])
def test_cvxpy_values_and_duals_match_highs(cvxpy, sense):
    (cp, Solver), rng = cvxpy, np.random.default_rng(0)
    x, A = cp.Variable(5, bounds=[-1, 2]), rng.standard_normal((4, 5))
    rows = [A[:2] @ x <= 0.3, A[2] @ x >= -0.2, A[3] @ x == 0.5, cp.norm1(x) <= 2]
    problem, answers = cp.Problem(getattr(cp, sense)(rng.standard_normal(5) @ x + 3), rows), []
    for solver in (Solver(tol=1e-10), cp.HIGHS):
        problem.solve(solver=solver)
        assert problem.status == "optimal"
        answers.append(np.hstack([problem.value, x.value, *(row.dual_value for row in rows)]))
    assert answers[0] == pytest.approx(answers[1], abs=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_cvxpy_statuses(cvxpy):
    cp, Solver = cvxpy
    x = cp.Variable(2)
    infeasible, unbounded = (
        cp.Problem(cp.Minimize(0), [x >= 1, cp.sum(x) <= 1]),
        cp.Problem(cp.Maximize(x[0])),
    )
    assert (infeasible.solve(solver=Solver()), infeasible.status) == (np.inf, "infeasible")
    assert (unbounded.solve(solver=Solver()), unbounded.status) == (np.inf, "unbounded")
    limited = cp.Problem(cp.Minimize(cp.norm1(np.tri(2) @ x - 1)))
    limited.solve(solver=Solver(), max_steps=0)
    assert limited.status == "user_limit"
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.log_sum_exp(x))).solve(solver=Solver())


def test_none_on_a_call_lifts_the_solver_s_own_limit(cvxpy):
    cp, Solver = cvxpy
    problem = cp.Problem(cp.Minimize(cp.norm1(np.tri(2) @ cp.Variable(2) - 1)))
    problem.solve(solver=Solver(time_limit=0), time_limit=None, tol=None)
    assert problem.status == "optimal"


def test_cvxpy_integers(cvxpy):
    cp, Solver = cvxpy
    k, b = cp.Variable(integer=True), cp.Variable(boolean=True)
    problem = cp.Problem(cp.Maximize(k + b), [2 * k <= 3])
    with pytest.raises(cp.SolverError, match="relax_integers"):
        problem.solve(solver=Solver())
    assert problem.solve(solver=Solver(relax_integers=True)) == pytest.approx(2.5)


def ending(outcome):
    """PuLP 4 returns statistics where PuLP 3 returns a number. The numbers are the same."""
    return {1: "optimal", -1: "infeasible", -2: "unbounded"}.get(
        getattr(outcome, "status", outcome)
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_pulp_values_duals_and_statuses(pulp, sign):
    pl, Solver = pulp
    model = pl.LpProblem("a", sign)
    x, y = model.add_variable("x", 0), model.add_variable("y", 0)
    model += -sign * (2 * x + y + 5)
    assert ending(model.solve(Solver())) == "unbounded"
    model += x + y <= 3, "cap"
    model += x - y >= -4
    solver = Solver()
    assert ending(model.solve(solver)) == "optimal"
    cap, loose = model.constraints()
    assert (pl.value(model.objective), x.value(), y.value()) == pytest.approx(
        (-sign * 11, 3, 0), abs=1e-6
    )
    assert (cap.pi, loose.pi, y.dj, loose.slack) == pytest.approx(
        (-sign * 2, 0, sign, -7), abs=1e-6
    )
    ranges = gs.ranging(solver.problem, solver.result)
    assert (ranges.column_names, ranges.row_names) == (["x", "y"], ["cap", "_C1"])
    model += x >= 4, "need"
    assert ending(model.solve(solver)) == "infeasible"
    assert [row.name for row in gs.conflict(solver.problem, solver.result).rows] == ["cap", "need"]


def test_pulp_integers_and_no_objective(pulp):
    pl, Solver = pulp
    model = pl.LpProblem("a")
    k = model.add_variable("k", cat="Integer")
    model += 2 * k == 3
    with pytest.raises(pl.PulpSolverError, match="relax_integers"):
        model.solve(Solver())
    assert ending(model.solve(Solver(relax_integers=True))) == "optimal"
    assert k.value() == pytest.approx(1.5)


def test_pulps_keywords(pulp, tmp_path):
    pl, Solver = pulp
    model, log = pl.LpProblem("a"), tmp_path / "log"
    x, y = model.add_variable("x", 0), model.add_variable("y", 0)
    model += x + y
    model += x + 2 * y >= 5
    model += 3 * x + y >= 5
    usual = {"gapRel": 0.01, "threads": None, "keepFiles": False, "options": [], "path": None}
    solver = Solver(**usual, logPath=log, warmStart=True, method="barrier", presolve=False).copy()
    assert ending(model.solve(solver)) == "optimal" and solver.result.steps
    assert "optimal" in log.read_text()
    assert ending(model.solve(solver, method="auto")) == "optimal" and not solver.result.steps
    assert ending(model.solve(Solver(max_steps=0))) is None
    with pytest.raises(gs.InputError, match=r"no option 'fracGap'.*tol.*gapRel"):
        Solver(fracGap=0.1)
    with pytest.raises(gs.InputError, match="command line"):
        Solver(options=["sec 5"])


def test_cvxpys_keywords_and_names(cvxpy):
    cp, Solver = cvxpy
    x, solver = cp.Variable((2, 3), name="flow", nonneg=True), Solver()
    cap, need = x <= np.arange(6).reshape(2, 3), x[1, 0] + x[0, 2] >= 9
    model = cp.Problem(cp.Minimize(cp.sum(x)), [cap, need])
    with pytest.raises(gs.InputError, match="no option 'eps_abs'"):
        model.solve(solver=solver, eps_abs=1e-3)
    model.solve(solver=solver, max_iters=100, use_quad_obj=True)
    names = [row.name for row in gs.conflict(solver.problem, solver.result).rows]
    assert [name.split()[0] for name in names] == [f"#{row.id}" for row in (cap, cap, need)]
    assert [name[-6:] for name in names[:2]] == ["[1, 0]", "[0, 2]"] and "flow[1, 0]" in names[2]
    cp.Problem(cp.Maximize(cp.sum(x)), [cap]).solve(solver=solver)
    values = dict(zip(solver.problem.column_names, solver.result.x, strict=True))
    assert values["flow[1, 2]"] == pytest.approx(5) and values["flow[0, 1]"] == pytest.approx(1)


def test_cvxpy_passes_a_qp_as_one(in_new_process):
    in_new_process(
        "cvxpy",
        """
        import numpy as np
        from gpusaddle.interfaces.cvxpy import GpusaddleSolver
        rng, x = np.random.default_rng(0), library.Variable(4)
        M = rng.standard_normal((6, 4))
        risk = library.sum_squares(M @ x - 1) + library.quad_form(x, M.T @ M) + library.norm1(x)
        rows = [library.sum(x) == 2, x >= 0.3]
        for goal in (library.Minimize(risk), library.Maximize(3 - risk)):
            model, found = library.Problem(goal, rows), []
            for solver in (GpusaddleSolver(), "CLARABEL"):
                value = model.solve(solver=solver)
                found.append(np.hstack([value, x.value, *(row.dual_value for row in rows)]))
            np.testing.assert_allclose(*found, atol=1e-4)
        """,
    )


def test_pyomo_solves_again_with_the_variables_of_a_row_fixed():
    pyo = pytest.importorskip("pyomo.environ")
    solver = importlib.import_module("gpusaddle.interfaces.pyomo").GpusaddleSolver()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(1, None))
    model.row = pyo.Constraint(expr=model.x[0] + model.x[1] == 30000.3)
    model.cost = pyo.Objective(expr=model.x[2])
    model.x[0].fix(10000.1)
    model.x[1].fix(20000.2)
    assert 10000.1 + 20000.2 != 30000.3
    assert solver.solve(model).solver.termination_condition == "optimal"
