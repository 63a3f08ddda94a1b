"""`minimize` claims success only at a minimum, and calls functions only where it may."""

import itertools
import math
import os

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import gpusaddle as gs

SEEDS = int(os.environ.get("GPUSADDLE_SEEDS", 120))
STARTS = "tiny", "mixed", "huge", "bound", "stationary"
REGIONS = "free", "box", "orthant", "sphere", "ball", "plane"


def objective(rng, n, stationary):
    """A quartic that grows in every direction. Zero may be a saddle or a maximum of it."""
    M = rng.standard_normal((n, n))
    H, c = M + M.T, rng.standard_normal(n) * (not stationary)
    size, level = 10.0 ** rng.integers(-3, 4), rng.choice([0, 1, 100])

    def fun(x):
        return size * (c @ x + x @ H @ x / 2 + (x**4).sum() / 4 + level)

    return fun, lambda x: size * (c + H @ x + x**3), size


def region(kind, n, exact):
    """SciPy's arguments, and the projection."""
    square = {"fun": lambda x: x @ x} | ({"jac": lambda x: 2 * x} if exact else {})
    return {
        "free": ({}, lambda x: x),
        "box": ({"bounds": Bounds(-1, 1e-8)}, lambda x: np.clip(x, -1, 1e-8)),
        "orthant": ({"bounds": Bounds(0, np.inf)}, lambda x: np.maximum(x, 0)),
        "sphere": (
            {"constraints": NonlinearConstraint(lb=2, ub=2, **square)},
            lambda x: x * math.sqrt(2 / (x @ x)),
        ),
        "ball": (
            {"constraints": NonlinearConstraint(lb=-np.inf, ub=1, **square)},
            lambda x: x / max(np.linalg.norm(x), 1),
        ),
        "plane": ({"constraints": LinearConstraint(np.ones(n), 0, 0)}, lambda x: x - x.mean()),
    }[kind]


def test_no_success_where_a_feasible_point_nearby_is_plainly_lower():
    cases, successes = itertools.cycle(itertools.product(STARTS, REGIONS, (True, False))), 0
    for seed, (start, kind, exact) in zip(range(SEEDS), cases, strict=False):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 6))
        fun, jac, size = objective(rng, n, start == "stationary")
        given, project = region(kind, n, exact)
        scales = {
            "tiny": 10.0 ** rng.integers(-12, -2),
            "mixed": 10.0 ** rng.integers(-10, 2, n),
            "huge": 10.0 ** rng.integers(3, 9),
            "bound": 3.0,
            "stationary": 0.0,
        }
        x0 = rng.standard_normal(n) * scales[start]
        x0 = project(x0) if start == "bound" else x0
        found = gs.minimize(fun, x0, jac=jac if exact else None, **given)
        if found.success:
            successes += 1
            moves = rng.standard_normal((300, n)) * np.repeat([1e-2, 1e-3, 1e-4], 100)[:, None]
            moves *= rng.random((300, n)) < 0.7
            lowest = min(fun(project(found.x + move)) for move in moves)
            assert found.x == pytest.approx(project(found.x), abs=1e-6), (seed, start, kind)
            assert lowest >= found.fun - 1e-6 * size, (seed, start, kind)
    assert successes >= 0.95 * SEEDS


@pytest.mark.parametrize("level", [100, -1, 1e6])
@pytest.mark.parametrize("floor", [1e-8, 1e-5, 2e-9])
def test_differences_do_not_drown_at_a_tiny_start(level, floor):
    found = gs.minimize(lambda x: (x[0] - 1) ** 2 + level, [0], bounds=[(floor, None)])
    assert found.success and found.fun == pytest.approx(level, abs=1e-7)


@pytest.mark.parametrize("start", [0, 1e-8, 0.001, 1, 50])
@pytest.mark.parametrize("exact", [True, False])
def test_a_constrained_maximum_is_left(start, exact):
    circle = {"type": "eq", "fun": lambda x: x @ x - 2, "jac": (lambda x: 2 * x) if exact else None}
    found = gs.minimize(sum, [start] * 2, jac=np.ones_like if exact else None, constraints=circle)
    assert found.success and found.fun == pytest.approx(-2)


def test_curvature_that_the_bounds_block_refutes_nothing():
    found = gs.minimize(lambda x: x[0] * x[1], [0, 0], bounds=Bounds(0, 1))
    assert found.success and found.fun == 0


def test_a_way_down_that_cannot_be_followed_is_no_success():
    def fun(x):  # it is not defined beside the start
        return math.nan if x[0] else 0.0

    found = gs.minimize(fun, [0], jac=lambda x: -2 * x, hess=lambda x: [[-2]])
    assert (found.success, found.status) == (False, 4)


@pytest.mark.parametrize("start", [0.5, 1, 7])
@pytest.mark.parametrize("jac", [None, lambda x: 1 / (1 - x) - 10])
@pytest.mark.parametrize(
    "given",
    [
        {"constraints": LinearConstraint([[1]], ub=1, keep_feasible=True)},
        {"bounds": Bounds(-np.inf, 1, keep_feasible=True)},
    ],
)
def test_a_logarithm_is_kept_in_its_domain(start, jac, given):
    found = gs.minimize(lambda x: -math.log(1 - x[0]) - 10 * x[0], [start], jac=jac, **given)
    assert found.success and found.x == pytest.approx([0.9])


@pytest.mark.parametrize("seed", range(8))
def test_kept_rows_hold_at_every_call_even_in_a_corner(seed):
    rng = np.random.default_rng(seed)
    A, goal = rng.standard_normal((9, 4)), 5 * rng.standard_normal(4)

    def distance(x):
        return np.cosh((x - goal) / 3).sum()

    def watched(x):
        assert (A @ x < 1).all() and (x >= -2).all()
        return distance(x)

    jac = (lambda x: watched(x) * 0 + np.sinh((x - goal) / 3) / 3) if seed % 2 else None
    ball = NonlinearConstraint(lambda x: 0 * watched(x) + x @ x, 0, 6)
    rows = [ball, LinearConstraint(A, ub=1, keep_feasible=True)]
    found = gs.minimize(watched, goal, jac=jac, bounds=Bounds(-2, np.inf), constraints=rows)
    rows = [NonlinearConstraint(lambda x: x @ x, 0, 6), LinearConstraint(A, ub=1)]
    free = gs.minimize(distance, goal, bounds=Bounds(-2, np.inf), constraints=rows)
    assert found.success and found.x == pytest.approx(free.x, abs=1e-5)
    assert found.multipliers[1] == pytest.approx(free.multipliers[1], abs=1e-4)


def test_what_cannot_be_kept_is_said():
    ball = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
    with pytest.warns(gs.InputWarning, match=r"constraints\[0\] is not linear"):
        assert gs.minimize(sum, [0, 0], constraints=ball).success
    line = LinearConstraint([1, 1], 1, 1, keep_feasible=True)
    with pytest.warns(gs.InputWarning, match="step off an equation"):
        assert gs.minimize(lambda x: x @ x, [0, 0], constraints=line).success
    apart = LinearConstraint([[1], [-1]], ub=[0, -1], keep_feasible=True)
    with pytest.raises(gs.InputError, match="leave no room"):
        gs.minimize(sum, [0], constraints=apart)


@pytest.mark.parametrize("n", [20, 1500])
@pytest.mark.parametrize("constrained", [False, True])
def test_hessp_saves_gradients(n, constrained):
    weights, goal = np.logspace(0, 3, n), np.linspace(-1, 1, n)
    given = {
        "fun": lambda x: weights @ np.cosh(x - goal),
        "x0": np.zeros(n),
        "jac": lambda x: weights * np.sinh(x - goal),
    }
    if constrained:
        given |= {"bounds": Bounds(-0.9, 5), "constraints": LinearConstraint(np.ones(n), 1, 1)}
    learnt = gs.minimize(**given)
    told = gs.minimize(**given, hessp=lambda x, v: weights * np.cosh(x - goal) * v)
    assert told.success and told.nhev and told.njev < learnt.njev / 3
    assert told.fun == pytest.approx(learnt.fun, rel=1e-9)


def test_hessp_on_a_curved_valley():
    rosen = scipy.optimize
    x0 = np.full(600, 1.3)
    found = gs.minimize(rosen.rosen, x0, jac=rosen.rosen_der, hessp=rosen.rosen_hess_prod)
    assert found.success and found.x == pytest.approx(1, abs=1e-5)


def test_a_way_down_along_an_inequality_is_followed():
    outside = NonlinearConstraint(lambda x: x @ x, 4, np.inf, jac=lambda x: 2 * x)
    found = gs.minimize(lambda x: x[1], [0, 2], bounds=Bounds(0, [1, 5]), constraints=outside)
    assert found.success and found.x == pytest.approx([1, math.sqrt(3)])
