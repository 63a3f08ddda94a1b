"""`minimize`, in SciPy's terms."""

import math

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


def test_many_variables_need_no_dense_matrix():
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
    assert result.status == 2 and "infeasible" in result.message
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


@pytest.mark.parametrize("start", [0.0, 0.5, 1.0, 7.0])
def test_nothing_is_evaluated_outside_the_bounds(start):
    def fun(x):
        return -math.sqrt(1 - x[0]) - 5 * x[0] + 0 * math.sqrt(x[0])

    result = gs.minimize(fun, [start], bounds=[(0, 1)])
    assert result.success and result.fun == pytest.approx(-5.05)


def test_far_bounds_change_nothing():
    free, boxed = (gs.minimize(rosen, [-1.2, 1], bounds=b) for b in (None, [(-1e10, 1e10)] * 2))
    assert boxed.success and boxed.nfev == free.nfev and (boxed.x == free.x).all()


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("size", "units"), [(1e-9, [1, 1]), (1e9, [1, 1]), (1, [1e-5, 1e4]), (1, [1e-6, 1e-6])]
)
def test_bad_scaling(size, units, exact):
    def jac(x):
        return size * rosen_der(x / units) / units

    start = np.multiply([-1.2, 1], units)
    result = gs.minimize(lambda x: size * rosen(x / units), start, jac=jac if exact else None)
    assert result.success and result.x / units == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_a_start_at_the_answer(jac):
    assert gs.minimize(rosen, [1 + 1e-12, 1], jac=jac).success


def test_scipys_callbacks_and_spellings():
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.fun)
        raise StopIteration

    result = gs.minimize(rosen, [0, 0], callback=stop)
    assert (result.status, result.success, seen) == (99, False, [result.fun])
    assert gs.minimize(rosen, [0, 0], callback=lambda x, state: state.nit == 3).nit == 3
    line = {"type": "EQ", "fun": lambda x, total: x.sum() - total, "args": (1,)}
    result = gs.minimize(
        rosen, [0, 0], method="SLSQP", jac="3-point", bounds=zip([0, None], [0.5, 9], strict=True),
        constraints=iter([line]), options={"ftol": 1e-9},
    )  # fmt: skip
    assert result.success and result.x == pytest.approx([0.5, 0.5])


def test_a_saddle_is_left():
    assert gs.minimize(lambda x: x[0] ** 3, [1], bounds=[(-2, 2)]).x == -2
    result = gs.minimize(lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [1, 0])
    assert result.success and result.fun == pytest.approx(-0.25)
    circle = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}
    result = gs.minimize(lambda x: x[0], [1, 0], jac=lambda x: [1, 0], constraints=circle)
    assert result.success and result.x == pytest.approx([-1, 0], abs=1e-6)


@pytest.mark.parametrize("given", ["jac", "hess"])
def test_many_variables_with_bounds(given):
    goal = np.linspace(-2, 2, 1500)
    hess = {"jac": None, "hess": lambda x: sp.diags_array(np.cosh(x - goal))}[given]
    result = gs.minimize(
        lambda x: np.cosh(x - goal).sum(), 0 * goal, jac=lambda x: np.sinh(x - goal), hess=hess,
        bounds=Bounds(-1, 1),
    )  # fmt: skip
    assert result.success and result.x == pytest.approx(np.clip(goal, -1, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "minimum"), [("DGOSPEC", -996.959), ("QC", -956.538), ("PALMER4B", 6.83514)]
)
def test_cutest(name, minimum):
    pytest.importorskip("optiprofiler")
    from benchmarks.suites.cutest import measure

    run = measure(lambda: None, "gpusaddle", name)
    assert run["message"].startswith("optimal") and run["stationary"] and not run["outside"]
    assert run["f"] <= minimum + 1e-3
