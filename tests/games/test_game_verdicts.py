"""Nothing that is irrelevant to a game's answer may loosen its test."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusaddle as gs

pytestmark = [
    pytest.mark.parametrize("method", ["auto", "barrier", "split"]),
    pytest.mark.parametrize("presolve", [True, False]),
]


def solved(A, method, presolve):
    result = gs.solve(gs.MatrixGame(A), method, presolve=presolve)
    assert result.status == "optimal"
    return result


def test_a_huge_dominated_row(method, presolve):
    result = solved([[2, -1], [-1, 1], [-1e9, -1e9]], method, presolve)
    assert [result.objective, *result.row_strategy] == pytest.approx([0.2, 0.4, 0.6, 0], abs=1e-6)


@pytest.mark.parametrize("kind", [np.diag, sp.diags_array])
def test_payoffs_over_six_orders(kind, method, presolve):
    d = np.geomspace(1, 1e6, 500)
    assert solved(kind(d), method, presolve).objective == pytest.approx(1 / sum(1 / d), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_shifts_scales_and_dominated_strategies_change_nothing(seed, method, presolve):
    A = np.random.default_rng(seed).integers(-9, 10, (4, 5)).astype(float)
    worse_row, worse_column = np.vstack([A, A[0] - 1e9]), np.column_stack([A, A[:, 0] + 1e9])
    for changed in (A + 1e12, A * 1e-12, worse_row, worse_column, worse_row - 1e12):
        result = solved(changed, method, presolve)
        p, q = result.row_strategy[:4], result.column_strategy[:5]
        assert (A @ q).max() - (p @ A).min() < 1e-6
