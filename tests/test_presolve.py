"""Each reduction removes what it should, and postsolve is exact."""

import numpy as np
import pytest
from judge import descent_error, errors, farkas_error
from lps import KINDS, draw, reference

import gpusaddle as gs
from gpusaddle.lp import presolve as reductions
from gpusaddle.lp.model import Model
from gpusaddle.lp.presolve import columns, duplicates, presolve, rows

INF = np.inf
CASES = {
    "fixed, empty and dominated columns": (
        columns.fixed_and_dominated,
        ([1, 2, 1, -1], [[1, 0, 1, 1]], None, 5, [2, 1, 0, 0], [2, 3, 9, INF]),
        (1, 1),
    ),
    "singleton rows": (
        rows.singletons,
        ([1, 1], [[2, 0], [-1, 0], [1, 1]], [1, -INF, 3], [9, -2, INF]),
        (1, 2),
    ),
    "empty and implied rows": (
        rows.redundant_and_forcing,
        ([-1, 1], [[0, 0], [1, 1]], -1, 5, 0, 2),
        (0, 2),
    ),
    "forcing rows": (
        rows.redundant_and_forcing,
        ([-1, -2, 1], [[1, 1, 0], [1, 1, 1]], [-INF, 1], [0, INF]),
        (1, 1),
    ),
    "singleton columns": (
        columns.slacks,
        ([3, 1, 1], [[2, 1, 1], [0, 1, -1]], [4, 1], [4, INF], 0, 3),
        (2, 2),
    ),
    "doubleton equations": (
        columns.doubletons,
        ([1, 2, 1], [[1, -2, 0], [1, 1, 1]], [1, 3], [1, INF], 0, 2),
        (1, 2),
    ),
    "parallel rows": (
        duplicates.parallel_rows,
        ([1, 2], [[1, 1], [-3, -3]], [1, -INF], [5, -6]),
        (1, 2),
    ),
    "parallel columns": (
        duplicates.parallel_columns,
        ([1, -2, 3], [[1, -2, 1], [2, -4, 1]], [2, 3], None, 0, 9),
        (2, 2),
    ),
    "a dearer parallel column": (
        duplicates.parallel_columns,
        ([1, 3, 1], [[1, 2, 1], [2, 4, 1]], [2, 3], None),
        (2, 2),
    ),
}


def solve_reduced(reduced):
    model = reduced.model
    bounds = model.row_lower, model.row_upper, model.lower, model.upper
    lp = gs.LinearProgram(model.c, model.A.csr, *bounds, offset=model.offset)
    return gs.solve(lp, "barrier", tol=1e-11, presolve=False)


@pytest.mark.parametrize("name", CASES)
def test_each_reduction_alone(name, monkeypatch):
    reduction, arguments, shape = CASES[name]
    monkeypatch.setattr(reductions, "REDUCTIONS", (reduction,))
    monkeypatch.setattr(reductions, "NOW_AND_THEN", ())
    monkeypatch.setattr(reductions, "MOST_ROUNDS", 1)
    lp = gs.LinearProgram(*arguments)
    reduced = presolve(Model.of(lp))
    assert reduced.model.A.shape == shape
    small = solve_reduced(reduced)
    assert small.objective == pytest.approx(reference(lp)[1], abs=1e-9)
    assert max(errors(lp, *reduced.restore(small.x, small.y))) < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_points_and_rays_survive_postsolve(kind):
    checked = 0
    for seed in range(60):
        lp = draw(seed, kind)
        if (reduced := presolve(Model.of(lp))) is None:
            continue
        small, checked = solve_reduced(reduced), checked + 1
        assert small.status == reference(lp)[0]
        if small.status == "optimal":
            x, y = reduced.restore(small.x, small.y)
            assert max(errors(lp, x, -y if lp.maximize else y)) < 1e-8
        elif small.status == "infeasible":
            assert farkas_error(lp, reduced.restore(0 * small.x, small.ray, ray=True)[1]) < 1e-7
        else:
            assert descent_error(lp, reduced.restore(small.ray, 0 * small.y, ray=True)[0]) < 1e-7
    assert checked > 20


def test_a_long_chain_shrinks_by_a_share_in_every_round():
    n = 2000
    lp = gs.LinearProgram(np.ones(n), np.eye(n - 1, n) - np.eye(n - 1, n, 1), 0, 0, 1, 2)
    assert presolve(Model.of(lp)).model.A.shape[1] < n / 100
