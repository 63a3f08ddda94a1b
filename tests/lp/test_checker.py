"""What the checker must not accept."""

import numpy as np
import pytest
from lps import assert_proved, draw

import gpusaddle as gs
from benchmarks.harness.judge import errors
from gpusaddle.backends import cpu_backend
from gpusaddle.lp import check, proofs, rays
from gpusaddle.lp.model import Model

INF = np.inf


def error(lp, x, y):
    return check.measure(Model.of(lp), np.array(x, float), np.array(y, float)).error


def test_it_is_never_more_lenient_than_the_independent_judge():
    rng = np.random.default_rng(0)
    for seed in range(50):
        lp = draw(seed, "plain")
        best = gs.solve(lp)
        x, y = (
            v + 10.0 ** rng.integers(-9, 0) * rng.standard_normal(len(v)) for v in (best.x, best.y)
        )
        assert error(lp, x, -y if lp.maximize else y) >= 0.999 * max(errors(lp, x, y))


def test_a_huge_bound_does_not_hide_a_violated_row():
    lp = gs.LinearProgram([0, 0], np.eye(2), [-INF, 1], [1e15, INF])
    assert error(lp, [0, 0], [0, 0]) > 1e-3


def test_a_huge_cost_does_not_hide_a_wrong_reduced_cost():
    lp = gs.LinearProgram([1e15, -1], [[0, 1]], None, 1)
    assert error(lp, [0, 0], [0]) > 1e-3


def test_a_huge_constant_does_not_hide_a_gap():
    assert error(gs.LinearProgram([1], [[1]], 1, None, offset=1e15), [2], [1]) > 0.1


@pytest.mark.parametrize("bad", [np.nan, INF])
def test_nothing_that_is_not_finite_passes(bad):
    lp = gs.LinearProgram([1], [[1]], 1, None)
    assert error(lp, [1], [1]) == 0
    assert error(lp, [bad], [1]) == error(lp, [1], [bad]) == INF


def test_a_tiny_entry_is_no_proof_of_a_ray():
    far = Model.of(gs.LinearProgram([1], [[1e-9]], 1, None))
    assert not proofs.proves_infeasible(far, np.ones(1))
    capped = Model.of(gs.LinearProgram([-1], [[1e-9]], None, 1))
    assert not proofs.proves_unbounded(capped, np.ones(1))


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(
    ("arguments", "status", "optimum"),
    [
        (([1, 1], [[1e-9, 1e-9], [1, -1]], [1, 0], [INF, 0]), "optimal", 1e9),
        (([-1, -1], [[1, 2], [3, 1]], None, [4, 6], 0, 1e15), "optimal", -2.8),
        (([1, 1], [[1, 1], [1, -1], [1, 2]], [2, -1e19, 3], [INF, 1e19, INF]), "optimal", 2),
        (([1e12, 1, 2], [[1, 1, 1], [0, 1, -1]], [2, -1], [INF, 1]), "optimal", 2.5),
        (
            ([0] * 9 + [1], np.eye(9, 10, 1) - 10 * np.eye(9, 10), 0, INF, [1] + [0] * 9),
            "optimal",
            1e9,
        ),
        (
            ([1, 1, 1], [[1, 0, 0], [0, 1, 1], [0, 1, 1]], [1e15, 2, -INF], [INF, INF, 1]),
            "infeasible",
            None,
        ),
        (([1e15, -1, 0], [[1, 0, 0], [0, 1, -1]], 0, [INF, 1]), "unbounded", None),
    ],
)
def test_extreme_data_gets_the_right_status(arguments, status, optimum, presolve):
    lp = gs.LinearProgram(*arguments)
    assert_proved(lp, gs.solve(lp, presolve=presolve), status, optimum)


def test_crossed_bounds_are_infeasible_by_name():
    result = gs.solve(
        gs.LinearProgram([1, 1], [[1, 1]], 0, 9, [0, 3], [1, 2], column_names=["a", "b"])
    )
    assert result.status == "infeasible"
    assert "column 'b'" in result.message


def test_a_tolerance_beyond_rounding_is_never_met():
    result = gs.solve(gs.gallery.cover(0.002), "barrier", tol=1e-30)
    assert result.status == "stalled"
    assert 1e-30 < result.error < 1e-10


def test_a_ray_whose_row_has_only_subnormal_terms_is_refused():
    model = Model.of(gs.LinearProgram([-1, 0], [[1e-310, 2e-310], [1, -1]], None, [1, 1]))
    assert not rays.certify(model, np.ones(2), False, sharpen_on=cpu_backend())


def test_products_made_side_by_side_give_the_same_residuals(monkeypatch):
    monkeypatch.setattr("gpusaddle.backends.independent.SLAB", 0)
    model, rng = Model.of(gs.gallery.svm(0.01)), np.random.default_rng(0)
    y, x = map(rng.standard_normal, model.A.shape)
    alone, beside = (check.Checker(model, cpu_backend(threads=k)).measure(x, y) for k in (1, 2))
    assert np.array_equal(alone.reduced_costs, beside.reduced_costs) and alone.error == beside.error
