"""CVXPY's second-order cones, against Clarabel."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from gpusaddle.interfaces.cvxpy import GpusaddleSolver  # noqa: E402


def duals(problem):
    parts = (
        row.dual_value if isinstance(row, cp.SOC) else [row.dual_value]
        for row in problem.constraints
    )
    return np.concatenate([np.ravel(part) for own in parts for part in own])


def model(radius):
    rng, X, t = np.random.default_rng(0), cp.Variable((3, 4)), cp.Variable(4)
    constraints = [
        cp.SOC(t, X - rng.standard_normal((3, 4))),
        cp.sum(X) == 1,
        cp.norm(X[0]) <= radius,
        cp.SOC(t[:3] + 0.1, X[:, :2], axis=1),
        cp.sum_squares(X[1]) <= 1,
        X[2] >= -0.2,
    ]
    return cp.Problem(cp.Minimize(cp.sum(t) + cp.sum_squares(X) / 5), constraints), X


def test_values_and_duals_in_a_loop():
    radius, solver = cp.Parameter(), GpusaddleSolver(tol=1e-10)
    (ours, X), (theirs, Y) = model(radius), model(radius)
    for radius.value in (0.5, 0.3, 2.0):
        assert ours.solve(solver=solver) == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-6)
        np.testing.assert_allclose(X.value, Y.value, atol=2e-4)
        np.testing.assert_allclose(duals(ours), duals(theirs), atol=2e-4)
    assert len(solver.problem.row_names) == len(solver.result.y)
    assert len(solver.problem.h) == len(solver.result.z)


def test_certificates():
    x = cp.Variable(2)
    ball, plane = cp.SOC(cp.Constant(1.0), x), x[0] >= 2
    problem = cp.Problem(cp.Minimize(x[1]), [ball, plane])
    assert problem.solve(solver=GpusaddleSolver()) == np.inf
    head, tail = map(np.ravel, ball.dual_value)
    assert np.linalg.norm(tail) <= head < 2 * plane.dual_value
    assert tail == pytest.approx([-plane.dual_value, 0], abs=1e-12)
    endless = cp.Problem(cp.Minimize(cp.norm(x) - 2 * x[0]))
    assert endless.solve(solver=GpusaddleSolver()) == -np.inf


def test_squares_far_from_one_cost_no_steps():
    weights, x, solver = np.linspace(1, 2, 400), cp.Variable(400), GpusaddleSolver()
    value = cp.Problem(cp.Maximize(weights @ cp.sqrt(x)), [cp.sum(x) <= 4e6]).solve(solver=solver)
    assert value == pytest.approx(2e3 * np.linalg.norm(weights), rel=1e-6)
    assert solver.result.steps < 30


def test_other_cones_are_refused():
    x = cp.Variable()
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(solver=GpusaddleSolver())
