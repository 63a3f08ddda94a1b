"""Each reduction removes what it should, and postsolve is exact."""

import numpy as np
import pytest
import scipy.sparse as sp
from lps import KINDS, assert_proved, draw, reference

import gpusaddle as gs
from benchmarks.harness.judge import descent_error, errors, farkas_error
from gpusaddle.backends.budget import Budget
from gpusaddle.lp.model import Model
from gpusaddle.lp.presolve import presolve
from gpusaddle.lp.presolve.folding import fold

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


def priced_out(g):
    """A cheap surplus caps the new row's multiplier, and a dear column could only fill that row."""
    g.column(0, (0, INF), 0.25).column(0, (0, 2), 9)
    g.row(0, INF, entries=np.append(g.entries(N), [1, 1]))
    return g.row(INF, 0.1, entries=np.append(g.entries(N), [0, 1]))


def implied_by_another_row(g):
    """The first row bounds both new columns by 1, and that is all that the second needs."""
    g.column(bounds=(0, 9)).column(bounds=(0, 9))
    return g.row(INF, 1, [-2, -1], [1, 1]).row(INF, 5, [-2, -1], [2, 2.5])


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
        lambda g: g.column(3, (-0.1, 0.1)).row(0, 0, [0, 1, 2, -1]),
        (1, 1),
    ),
    "a free column whose fill is there": (lambda g: g.column(M, (-INF, INF)).row(0, 0), (0, 0)),
    "a parallel row": (lambda g: g.row(0.1, 9, entries=-2 * g.A[0]), (0, 0)),
    "a parallel column": (lambda g: g.column(entries=-2 * g.A[:, 0], cost=-2 * g.c[0]), (0, 0)),
    "a dearer parallel column": (dearer_parallel_column, (0, 1)),
    "a column that the prices rule out": (priced_out, (2, 1)),
    "a row that another one implies": (implied_by_another_row, (1, 2)),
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


def test_an_equation_cancels_the_entries_that_a_row_shares_with_it():
    for seed in range(6):
        growing = Growing(seed).row(0, 0)
        lp = growing.row(0.1, 0.1, entries=2 * growing.A[-1] + [0, 0, 0, 0, 1, -1])
        lp = lp.column(rows=0).lp()
        reduced = presolve(Model.of(lp))
        assert reduced.model.A.shape == (M + 2, N) and reduced.model.A.entries <= (M + 1) * N + 2
        small = solve_reduced(reduced)
        assert max(errors(lp, *reduced.restore(small.x, small.y))) < 1e-10


@pytest.mark.parametrize("kind", ["plain", "infeasible", "unbounded"])
def test_copies_of_an_lp_are_folded_into_one(kind, monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.presolve.folding.FEWEST_ENTRIES", 0)
    for seed in range(10):
        one = draw(seed, kind)
        vectors = one.row_lower, one.row_upper, one.lower, one.upper
        A = sp.kron(np.eye(4) + np.roll(np.eye(4), 1, 0), one.A / 2, "csr")
        lp = gs.LinearProgram(
            np.tile(one.c, 4), A, *(np.tile(v, 4) for v in vectors), maximize=one.maximize
        )
        result = gs.solve(lp, "barrier")
        assert_proved(lp, result, *reference(lp))
        assert "folding" in " ".join(result.log)


def test_entries_that_cancel_within_a_class_leave_the_folded_lp(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.presolve.folding.FEWEST_ENTRIES", 0)
    ring = sum(a * np.roll(np.eye(6), k, 1) for k, a in enumerate([0.1, 0.2, -0.3]))
    A = sp.csr_array(np.hstack([ring, np.eye(6)]))
    folded = fold(Model.of(gs.LinearProgram(np.repeat([1, 2], 6), A, 1, None)), Budget())
    assert folded.model.A.entries == 1 and folded.model.A.csr.toarray().tolist() == [[0, 1]]
    assert folded.model.c.tolist() == [6, 12]


def test_a_fixed_column_leaves_a_qp():
    Q = np.array([[2, 1, 1], [1, 2, 0], [1, 0, 2]])
    qp = gs.QuadraticProgram(Q, [0, -9, -9], [[1, 1, 2]], None, 6, [1, 0, 0], [1, 9, 9])
    assert presolve(Model.of(qp)).model.A.shape == (1, 2)
    assert_proved(qp, gs.solve(qp), "optimal", gs.solve(qp, presolve=False).objective)


def test_irish_electricity_survives_postsolve(data):
    lp = gs.read(data / "real" / "irish-electricity.mps.gz", relax_integers=True)
    assert_proved(lp, gs.solve(lp), "optimal")


@pytest.mark.parametrize(("clash", "status"), [(0, "optimal"), (1e-3, "infeasible")])
def test_equations_that_depend_on_each_other_are_left_to_the_barrier(clash, status):
    growing = dependent_equations(Growing(0))
    growing.rows[-1] = tuple(bound + clash for bound in growing.rows[-1])
    assert_proved(lp := growing.lp(), gs.solve(lp, "barrier"), status)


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
