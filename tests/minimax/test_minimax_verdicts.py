"""Neither the start nor the units may change the verdict on a smooth minimax."""

import numpy as np
import pytest

import gpusaddle as gs

pytestmark = pytest.mark.parametrize("method", ["auto", "implicit", "quasi-newton"])


def quadratic(H, start, **keywords):
    H = np.array(H, float)
    return gs.Minimax(
        lambda x, y: np.append(x, y) @ H @ np.append(x, y) / 2,
        lambda x, y: np.split(H @ np.append(x, y), [len(x)]),
        start[:-1],
        start[-1:],
        **keywords,
    )


@pytest.mark.parametrize("factor", [1, 1e-9])
@pytest.mark.parametrize("start", [1.0, 12.0, 25.0])
def test_a_steep_start_or_a_tiny_function_excuses_nothing(start, factor, method):
    problem = gs.Minimax(
        lambda x, y: factor * (np.cosh(x) + x * y - y * y / 2),
        lambda x, y: (factor * (np.sinh(x) + y), factor * (x - y)),
        [start],
        [0.0],
    )
    result = gs.solve(problem, method)
    assert result.status == "optimal" and np.hypot(result.x, result.y) < 1e-6


def test_a_minimax_that_only_a_large_eta_reaches(method):
    result = gs.solve(quadratic([[-6, 4], [4, -2]], [0.01, 0.01]), method)
    assert result.status == "optimal" and np.hypot(result.x, result.y) < 1e-8


@pytest.mark.parametrize("units", [(1, 1e-4), (1, 1e4), (1e-5, 1), (1e3, 1e-3)])
@pytest.mark.parametrize(("coupling", "status"), [(4, "optimal"), (3, "not_minimax")])
def test_the_second_order_test_ignores_the_units(coupling, status, units, method):
    H = np.outer(units, units) * [[-6, coupling], [coupling, -2]]
    assert gs.solve(quadratic(H, [0.0, 0.0]), method).status == status


def test_curvature_counts_along_a_bound_that_does_not_press(method):
    problem = gs.Minimax(
        lambda x, y: -(x**2) + x**4 - y**2,
        lambda x, y: (-2 * x + 4 * x**3, -2 * y),
        [0.0],
        [1.0],
        nonnegative_x=True,
    )
    result = gs.solve(problem, method)
    assert result.status == "not_minimax" or result.x == pytest.approx([0.5**0.5])


@pytest.mark.parametrize(("coupling", "status"), [(3, "optimal"), (-3, "not_minimax")])
def test_only_directions_within_the_bounds_count(coupling, status, method):
    H = [[1, coupling, 0], [coupling, 1, 0], [0, 0, -1]]
    assert gs.solve(quadratic(H, [0.0, 0.0, 0.0], nonnegative_x=True), method).status == status


@pytest.mark.parametrize("units", [(1, 1e-8), (1, 1e4), (1e8, 1), (1e-4, 1), (1e5, 1e-5)], ids=str)
@pytest.mark.parametrize("curvatures", [(1, 1), (1, 0), (0, 0)], ids=str)
@pytest.mark.parametrize("given", ["gradient", "hessian", "domains"])
def test_neither_players_units_matter(units, curvatures, given, method):
    rng, (a, b) = np.random.default_rng(0), curvatures
    B, answer = rng.standard_normal((3, 3)) + 2 * np.eye(3), rng.standard_normal(6)
    scale = np.repeat(units, 3)
    H = np.block([[a * np.eye(3), B.T], [B, -b * np.eye(3)]]) / np.outer(scale, scale)
    more = {
        "hessian": {"hessian": lambda x, y: H},
        "domains": {"x_in": gs.Box(-9 * units[0], 9 * units[0]), "y_in": gs.Ball(9 * units[1])},
    }

    def offset(x, y):
        return np.append(x, y) - scale * answer

    problem = gs.Minimax(
        lambda x, y: offset(x, y) @ H @ offset(x, y) / 2,
        lambda x, y: np.split(H @ offset(x, y), 2),
        np.zeros(3),
        np.zeros(3),
        **more.get(given, {}),
    )
    result = gs.solve(problem, method)
    assert result.status == "optimal"
    assert np.append(result.x, result.y) / scale == pytest.approx(answer, abs=1e-5)
    assert result.history[-1].point == pytest.approx((*result.x, *result.y))


def test_weights_on_many_losses(method):
    n, rng = 5000, np.random.default_rng(0)
    X = rng.standard_normal((n, 10))
    X *= np.sign(X.sum(axis=1) + rng.standard_normal(n))[:, None]

    def solved(total):
        calls = []

        def value(w, p):
            p = p / total
            return p @ np.logaddexp(0, -X @ w) - n / 2 * np.sum((p - 1 / n) ** 2) + 5e-4 * w @ w

        def gradient(w, p):
            calls.append(1)
            p, losses = p / total, np.logaddexp(0, -X @ w)
            return 1e-3 * w + X.T @ (p * np.expm1(-losses)), (losses - n * p + 1) / total

        start = np.zeros(10), np.full(n, total / n)
        return gs.solve(gs.Minimax(value, gradient, *start, y_in=gs.Simplex(total)), method), calls

    (plain, calls), (rescaled, its_calls) = solved(1), solved(n**0.5)
    assert plain.status == "optimal" and plain.x == pytest.approx(rescaled.x, abs=1e-5)
    assert len(calls) < 1.5 * len(its_calls)
