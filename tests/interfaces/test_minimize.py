"""`minimize`, in SciPy's terms."""

import numpy as np
import pytest
import scipy.sparse as sp
from hock_schittkowski import CASES, arguments
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
)

import gpusaddle as gs


@pytest.mark.parametrize("number", CASES)
def test_hock_schittkowski(number):
    result = gs.minimize(**arguments(CASES[number]))
    assert result.success and result.maxcv < 1e-6
    assert result.fun == pytest.approx(CASES[number].optimum, rel=1e-6, abs=1e-7)


def test_multipliers_are_the_derivatives_by_the_bounds():
    def solve(total=1.0, radius=0.9, cap=0.1, floor=0.2):
        return gs.minimize(
            lambda x, goal: np.sum((x - goal) ** 2),
            np.zeros(4),
            args=(np.array([2, 0.5, 3, -1]),),
            jac=lambda x, goal: 2 * (x - goal),
            bounds=Bounds([-5, -np.inf, -5, floor], [5, np.inf, cap, np.inf]),
            constraints=[
                LinearConstraint(np.ones((1, 4)), total, total),
                NonlinearConstraint(lambda x: x @ x, -np.inf, radius, jac=lambda x: 2 * x),
            ],
        )

    base, h = solve(), 1e-4
    found = [*np.concatenate(base.multipliers), *base.bound_multipliers[2:]]
    sides = {"total": 1, "radius": 0.9, "cap": 0.1, "floor": 0.2}
    for multiplier, (name, value) in zip(found, sides.items(), strict=True):
        slope = (solve(**{name: value + h}).fun - solve(**{name: value - h}).fun) / (2 * h)
        assert multiplier == pytest.approx(slope, abs=1e-3) and abs(slope) > 0.1


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": rosen_der},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "method": "quasi-newton"},
    ],
)
def test_without_constraints(given):
    path = []
    result = gs.minimize(rosen, [-1.2, 1.0], callback=path.append, **given)
    assert (
        result.success and result.x == pytest.approx([1, 1], abs=1e-5) and len(path) == result.nit
    )


def test_many_variables_go_matrix_free():
    n, goal = 2000, np.linspace(-1, 1, 2000)
    pairs = LinearConstraint(sp.kron(sp.eye_array(n // 2), [[1, 1]]), 1, 1)
    result = gs.minimize(
        lambda x: (np.sum((x - goal) ** 2), 2 * (x - goal)),
        np.zeros(n),
        jac=True,
        constraints=pairs,
    )
    assert result.x == pytest.approx(goal + np.repeat(1 - pairs.A @ goal, 2) / 2, abs=1e-7)


def test_failures_are_not_successes():
    apart = [
        {"type": "ineq", "fun": lambda x: x[0] - 2},
        {"type": "ineq", "fun": lambda x: 1 - x[0]},
    ]
    result = gs.minimize(lambda x: x @ x, [0.0], constraints=apart)
    assert not result.success and "infeasible" in result.message
    assert gs.minimize(lambda x: x[0], [0.0]).status == 3
    assert gs.minimize(lambda x: -x @ x, [0.0]).status == 4
    assert gs.minimize(rosen, [-1.2, 1.0], options={"maxiter": 2}).status == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bounds": [(1, 0)]}, "above its upper"),
        ({"bounds": 3}, "bounds"),
        ({"constraints": [3]}, r"constraints\[0\]"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(gs.InputError, match=message):
        gs.minimize(lambda x: x @ x, [0.0], **given)
