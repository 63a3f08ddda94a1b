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
