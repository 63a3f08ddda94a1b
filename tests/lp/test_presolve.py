"""Each reduction removes what it should, and postsolve is exact."""

import numpy as np
import pytest
from judge import descent_error, errors, farkas_error
from lps import KINDS, draw, reference

import gpusaddle as gs
from gpusaddle.lp.model import Model
from gpusaddle.lp.presolve import presolve

INF = np.inf
M, N = 4, 6


class Growing:
    """A dense LP that nothing can reduce, to which rows and columns are added around a point."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.A, self.x, self.c = self.entries(M, N), rng.uniform(0.5, 1.5, N), self.entries(N)
        self.bounds = [(0, 2)] * N
        self.rows = [(b - 0.3, b + 0.3) for b in self.A @ self.x]

    def entries(self, *shape):
        return self.rng.choice([-1, 1], shape) * self.rng.integers(8, 33, shape) / 16

    def column(self, rows=M, bounds=(0, 2), cost=None, value=0.0, entries=None):
        """With entries in the first `rows` rows, unless they are given."""
        if entries is None:
            entries = self.entries(len(self.A)) * (np.arange(len(self.A)) < rows)
        self.A, self.x = np.column_stack([self.A, entries]), np.append(self.x, value)
        self.c = np.append(self.c, self.entries() if cost is None else cost)
        self.bounds.append(bounds)
        return self

    def row(self, below, above, columns=slice(None), entries=None):
        """With this much room on each side of the point."""
        row = np.zeros(len(self.x))
        row[columns] = self.entries(len(row))[columns] if entries is None else entries
        self.A = np.vstack([self.A, row])
        self.rows.append((row @ self.x - below, row @ self.x + above))
        return self

    def lp(self):
        return gs.LinearProgram(
            self.c, self.A, *np.transpose(self.rows), *np.transpose(self.bounds)
        )


def dependent_equations(g):
    g.x = np.round(8 * g.x) / 8  # so that the right-hand sides agree exactly
    g.rows = [(b - 0.3, b + 0.3) for b in g.A @ g.x]
    return g.row(0, 0).row(0, 0).row(0, 0, entries=3 * g.A[-1] - g.A[-2] / 2)


def dearer_parallel_column(g):
    g.column(bounds=(0, INF))
    return g.column(entries=2 * g.A[:, -1], cost=2 * g.c[-1] + 1)


# What is added, and how many of its rows and columns remain.
PLANTED = {
    "nothing": (lambda g: g.row(0.1, 0.1), (1, 0)),
    "a fixed column": (lambda g: g.column(bounds=(0.1, 0.1), value=0.1), (0, 0)),
    "an empty column": (lambda g: g.column(rows=0), (0, 0)),
    "a dominated column": (
        lambda g: g.column(0, cost=1).row(INF, 0.1, entries=abs(g.entries(N + 1))),
        (1, 0),
    ),
    "a column that absorbs its rows": (
        lambda g: (
            g.column(0, (0, INF), 0)
            .row(0, INF, entries=np.append(g.entries(N), 1))
            .row(INF, 0, entries=np.append(g.entries(N), -2))
        ),
        (0, 0),
    ),
    "singleton rows": (lambda g: g.row(0.1, 0.3, [0]).row(0.3, 0.1, [0]), (0, 0)),
    "an implied row": (lambda g: g.row(100, 100), (0, 0)),
    "a forcing row": (lambda g: g.column().column().row(1, 0, [-2, -1], [1, 2]), (0, 0)),
    "a slack": (lambda g: g.column(0, (0, 0.2), value=0.1).row(0, 0), (1, 0)),
    "a free singleton column": (lambda g: g.column(0, (-INF, INF)).row(0.1, 0.2), (0, 0)),
    "a doubleton equation": (lambda g: g.column(bounds=(-0.1, 0.1)).row(0, 0, [0, -1]), (0, 0)),
    "a free column": (lambda g: g.column(2, (-INF, INF)).row(0, 0, [0, 1, -1]), (0, 0)),
    "an implied-free column": (lambda g: g.column(2, (-50, 50)).row(0, 0, [0, 1, 2, -1]), (0, 0)),
    "a column that its row does not imply": (
        lambda g: g.column(2, (-0.1, 0.1)).row(0, 0, [0, 1, 2, -1]),
        (1, 1),
    ),
    "a free column that would fill in": (lambda g: g.column(M, (-INF, INF)).row(0, 0), (1, 1)),
    "a parallel row": (lambda g: g.row(0.1, 9, entries=-2 * g.A[0]), (0, 0)),
    "a parallel column": (lambda g: g.column(entries=-2 * g.A[:, 0], cost=-2 * g.c[0]), (0, 0)),
    "a dearer parallel column": (dearer_parallel_column, (0, 1)),
    "dependent equations": (dependent_equations, (2, 0)),
}


def solve_reduced(reduced):
    model = reduced.model
    bounds = model.row_lower, model.row_upper, model.lower, model.upper
    lp = gs.LinearProgram(model.c, model.A.csr, *bounds, offset=model.offset)
    return gs.solve(lp, "barrier", tol=1e-11, presolve=False)


@pytest.mark.parametrize("name", PLANTED)
def test_each_planted_reduction_is_found_and_undone(name):
    plant, (rows, columns) = PLANTED[name]
    for seed in range(12):
        lp = plant(Growing(seed)).lp()
        reduced = presolve(Model.of(lp))
        assert (reduced.model.A if reduced else lp).shape == (M + rows, N + columns)
        if reduced:
            small = solve_reduced(reduced)
            assert small.objective == pytest.approx(reference(lp)[1], abs=1e-8)
            assert max(errors(lp, *reduced.restore(small.x, small.y))) < 1e-10


def test_equations_that_contradict_each_other_all_stay():
    growing = dependent_equations(Growing(0))
    growing.rows[-1] = tuple(bound + 1e-6 for bound in growing.rows[-1])
    assert presolve(Model.of(growing.lp())) is None


@pytest.mark.parametrize("kind", KINDS)
def test_points_and_rays_survive_postsolve(kind):
    checked = 0
    for seed in range(90):
        lp = draw(seed, kind, 9 if seed < 60 else 40)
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


def test_a_long_chain_goes_whole():
    n = 2000
    lp = gs.LinearProgram(np.ones(n), np.eye(n - 1, n) - np.eye(n - 1, n, 1), 0, 0, 1, 2)
    assert presolve(Model.of(lp)).model.A.shape == (0, 0)
