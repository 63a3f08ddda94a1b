"""LPs on which a weaker rule gave a wrong verdict, or the methods stalled."""

import itertools
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from lps import METHODS, assert_proved, draw, reference

import gpusaddle as gs

INF = np.inf
VALUES = np.array([1, 3, 4, 8, 9, 14, 15, 21.0])


def chebyshev(X, y, box=INF):
    ones = np.ones((len(y), 1))
    sides = np.append(y, -INF + y), np.append(INF + y, y)
    c = np.append(np.zeros(X.shape[1]), 1)
    return gs.LinearProgram(c, np.block([[X, ones], [X, -ones]]), *sides, -box, box)


def least_deviations(X, y):
    (m, n), eye = X.shape, np.eye(len(y))
    c, lower = np.append(np.zeros(n), np.ones(2 * m)), np.append(np.full(n, -INF), np.zeros(2 * m))
    return gs.LinearProgram(c, np.hstack([X, eye, -eye]), y, y, lower)


def decision_process(discount, states=6, actions=3):
    """Every state's best reward is 1, so every state is worth 1/(1 − discount)."""
    rng = np.random.default_rng(0)
    P = rng.multinomial(16, np.ones(states) / states, states * actions) / 16
    rewards = np.append(np.ones(states), rng.random(states * (actions - 1)))
    A = np.tile(np.eye(states), (actions, 1)) - discount * P
    return gs.LinearProgram(np.ones(states), A, rewards, None, None)


LINE = np.vander([0.1, 0.7, 1.3], 2), np.array([1, 3, 2.0])
CASES = {
    "nearly unbounded": (
        gs.LinearProgram([1, 0], [[1, -1], [-1, 1.00000001]], None, [0, 1], maximize=True),
        1e8,
    ),
    "nearly infeasible": (
        gs.LinearProgram([1, 0], [[1, -1], [1e9, -1e9 - 1]], [1, -INF], [INF, 0]),
        1e9 + 1,
    ),
    "a discount near 1": (decision_process(1 - 1e-8), 6e8),
    "tiny costs": (
        gs.LinearProgram([1e-9, 2e-9, 3e-9], [[1, 1, 1], [0, 1, 2]], None, [1, 1.5], maximize=True),
        2.5e-9,
    ),
    "tiny bounds": (gs.LinearProgram([1, 2], [[1, 1], [1, -1]], [3e-9, -INF], [INF, 1e-9]), 4e-9),
    "a box of 1e9": (chebyshev(*LINE, 1e9), 0.75),
    "a box of 1e15": (chebyshev(*LINE, 1e15), 0.75),
    "timestamps": (least_deviations(np.vander(1.7e9 + 86400 * np.arange(8), 2), VALUES), 8),
    "years": (chebyshev(np.vander(np.arange(2015.0, 2023), 3), VALUES), 1.15625),
}


@pytest.fixture(params=list(itertools.product(METHODS, (True, False))), ids=str)
def solve(request):
    return partial(gs.solve, method=request.param[0], presolve=request.param[1])


@pytest.mark.parametrize("name", CASES)
def test_each_hard_lp_gets_its_optimum(name, solve):
    lp, optimum = CASES[name]
    result = solve(lp)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-7, abs=0))


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("method", ["auto", "barrier"])
def test_dsbmip(data, method, presolve):
    lp = gs.read(data / "real" / "dsbmip.mps.gz", relax_integers=True)
    assert_proved(lp, gs.solve(lp, method, presolve=presolve), "optimal", -305.198175)


def test_a_far_box_around_an_lp_too_large_for_the_simplex_method():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((6000, 50)), rng.standard_normal(6000)
    result, free = gs.solve(chebyshev(X, y, 1e12)), gs.solve(chebyshev(X, y))
    assert (result.status, result.objective) == ("optimal", pytest.approx(free.objective))


def test_a_far_bound_that_is_reached_still_holds():
    result = gs.solve(gs.LinearProgram([1, 1], [[1, -1]], 0, 1, -1e9, 1e9))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2e9))


def test_a_violation_that_a_person_would_notice_is_never_silent(solve):
    A = [[1, 1], [1, 0], [0, 1]]
    lp = gs.LinearProgram([0, 0], A, [1e9 + 10, -INF, -INF], [INF, 6e8, 4e8])
    result = solve(lp)
    activity = lp.A @ result.x
    worst = abs(activity - np.clip(activity, lp.row_lower, lp.row_upper)).max()
    assert result.violation == pytest.approx(worst) and worst > 3
    assert result.status == "infeasible" or f"violated by {worst:.3g}" in result.message


def exact(c, A, b):
    """min cᵀx with Ax ≥ b and x ≥ 0 in two variables, from its vertices and edges in rationals."""
    c, rows = [*map(Fraction, c)], [[*map(Fraction, (*a, r))] for a, r in zip(A, b, strict=True)]
    rows += [[1, 0, 0], [0, 1, 0]]
    values = []
    for (p, q, r), (s, t, u) in itertools.combinations(rows, 2):
        if determinant := Fraction(p * t - q * s):
            x, y = (r * t - q * u) / determinant, (p * u - r * s) / determinant
            if all(a * x + b * y >= side for a, b, side in rows):
                values.append(c[0] * x + c[1] * y)
    if not values:
        return "infeasible", None
    for x, y in [(s * q, -s * p) for p, q, _ in rows for s in (1, -1)]:
        if c[0] * x + c[1] * y < 0 and all(a * x + b * y >= 0 for a, b, _ in rows):
            return "unbounded", None
    return "optimal", float(min(values))


@pytest.mark.parametrize("presolve", [True, False])
def test_tiny_lps_with_nearly_parallel_rows_agree_with_exact_arithmetic(presolve):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(40):
        first, tilt = (
            rng.integers(1, 4, 2) * [1, -1],
            rng.choice([-1, 0, 1]) * 2.0 ** -rng.integers(15, 31),
        )
        A = np.array([first, -first * [1, 1 + tilt], rng.integers(0, 3, 2)])
        b, c = rng.integers(-3, 4, 3), rng.integers(-3, 4, 2)
        status, optimum = exact(c.tolist(), A.tolist(), b.tolist())
        result = gs.solve(gs.LinearProgram(c, A, b, None), presolve=presolve)
        seen.add(status)
        if sum(b[:2]) == 0 and tilt and status != result.status:
            assert result.violation <= 1e-7  # infeasible by less than the tolerance
        else:
            assert result.status == status, (c, A, b)
            assert optimum is None or result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    assert len(seen) == 3


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("kind", ["plain", "infeasible", "unbounded"])
def test_no_verdict_depends_on_the_units(kind, presolve):
    for seed in range(12):
        lp, rng = draw(seed, kind), np.random.default_rng(seed)
        rows, columns = (2.0 ** (-30 * (rng.random(k) < 0.3) * (seed % 3 == 0)) for k in lp.shape)
        cost, bound = 2.0 ** (-30 * (seed % 3 == 1)), 2.0 ** (-30 * (seed % 3 == 2))
        scaled = gs.LinearProgram(
            cost * lp.c * columns, rows[:, None] * lp.A.toarray() * columns,
            bound * rows * lp.row_lower, bound * rows * lp.row_upper,
            bound * lp.lower / columns, bound * lp.upper / columns, maximize=lp.maximize,
        )  # fmt: skip
        result, (status, optimum) = gs.solve(scaled, presolve=presolve), reference(lp)
        assert result.status == status, seed
        if optimum is not None:
            found = result.objective / (cost * bound) + lp.offset
            assert found == pytest.approx(optimum, rel=1e-5, abs=1e-5), seed


@pytest.mark.parametrize("presolve", [True, False])
def test_a_zero_that_came_as_rounding_is_neither_a_proof_nor_a_scale(presolve):
    noise = [-1.8e-15, 0, 2e-16, 300]
    lp = gs.LinearProgram([1, 1, 1, 2], np.eye(4) + np.eye(4, k=1) * [0, 1, 0, 0], noise, noise)
    result = gs.solve(lp, presolve=presolve)
    assert result.status == "optimal" and result.objective == pytest.approx(600)
