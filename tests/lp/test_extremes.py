"""Numbers at the ends of float64, short types, and arrays that have been changed in place."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import DRAWS
from extreme_lps import draw, exact
from lps import assert_vertex, reference

import gpusaddle as gs
from gpusaddle.backends.budget import OutOfTime

INF = np.inf
WAYS = [(method, on) for method in ("auto", "barrier", "split", "simplex") for on in (True, False)]


@pytest.fixture(params=[*WAYS, "batch"], ids=str)
def solve(request):
    def solve(lp, **options):
        if request.param == "batch":
            return gs.solve(gs.Batch(lp, c=[lp.c]), **options)[0]
        return gs.solve(lp, request.param[0], presolve=request.param[1], **options)

    return solve


def assert_optimum(result, objective, tolerance=1e-8):
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, abs=tolerance))


def test_random_lps_never_hang_raise_or_get_a_wrong_verdict():
    program = [sys.executable, Path(__file__).with_name("extreme_lps.py"), "0", str(50 * DRAWS)]
    *faults, tally = subprocess.check_output(program, text=True, timeout=120 * DRAWS).splitlines()
    verdicts, solves = map(int, tally.split()[::3])
    assert not faults and verdicts > 0.85 * solves, tally


def test_the_exact_reference_agrees_with_highs():
    seen = set()
    for lp in map(draw, range(150)):
        A = sp.csr_array(lp.A).toarray().round(6)
        rows = lp.row_lower.round(6) - 1e-3, lp.row_upper.round(6) + 1e-3
        bounds = [
            np.where(abs(v) > 1e5, v * INF, v) for v in (*rows, lp.lower - 0.01, lp.upper + 0.5)
        ]
        plain = gs.LinearProgram(lp.c + 0.01 * np.sqrt(np.arange(len(lp.c)) + 2), A, *bounds)
        status, value = exact(plain.c, A, np.append(*bounds[2::-2]), np.append(*bounds[3::-2]))
        assert (status, value and pytest.approx(float(value), abs=1e-6)) == reference(plain)
        seen.add(status)
    assert len(seen) == 3


def test_a_subnormal_entry(solve):
    assert_optimum(solve(gs.LinearProgram([1], [[1e-310], [2]], [-1, 0], [INF, 0], None)), 0)


def test_a_face_that_reaches_a_far_bound(solve):
    lp = gs.LinearProgram([-1.6, -2, -1.6], [[3, 1, 3]], None, 0, -1e12, [1e12, 1, 1])
    assert_optimum(result := solve(lp), -22 / 15, 1e-7)
    assert lp.c @ result.x == pytest.approx(-22 / 15, abs=1e-7)


def test_multipliers_that_cancel_hide_no_gap():
    lp = gs.LinearProgram([1, 0], [[0, -2]], None, -2, [-2, -1e15], [2, 1])
    x, y = np.array([2, np.nextafter(1, 0)]), [-1e100]
    assert gs.solve(lp, start=(x, y), max_steps=0, presolve=False).status == "step_limit"


def test_a_constant_objective_within_far_bounds(solve):
    A, b = [[0.3, 0, 1, 2, 1, -2], [0.3, 1, 0, 0, 0.3, 3]], [-10.4, 11.6]
    lower, upper = [-1e15, -1e15, 1, *[-1e15] * 3], [1e15, 3, 1, *[1e15] * 3]
    assert_optimum(solve(gs.LinearProgram(np.eye(6)[2], A, b, b, lower, upper, maximize=True)), 1)


def test_faint_costs_on_columns_that_only_rows_hold(solve):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A, b = rng.standard_normal((16, 8)), rng.random(16) + 0.1
        c, bounds = np.append(-1, 1e-17 * rng.standard_normal(7)), np.append(3, np.full(7, INF))
        lp = gs.LinearProgram(c, A, -b, b, -bounds, bounds)
        assert_optimum(solve(lp), reference(lp.replace(c=c.round()))[1], 1e-7)


@pytest.mark.parametrize("method", ["auto", "barrier", "batch"])
def test_equations_with_huge_multipliers(method):
    A = sp.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(100, 100))
    qp = gs.QuadraticProgram(np.ones(100), np.zeros(100), A, 1, 1, None)
    result = gs.solve(gs.Batch(qp, c=[qp.c]))[0] if method == "batch" else gs.solve(qp, method)
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.linalg.solve(A.toarray(), np.ones(100)), rel=1e-8)


def test_a_vertex_of_a_ring(solve):
    own, following = [[2, 0, 1, -2], [-2, -1, -1, -1]], [[-1, -1, 1, -1], [1, 0, 1, -1]]
    A = sp.kron(np.eye(200), own) + sp.kron(np.roll(np.eye(200), 1, 1), following)
    parts = [3, 3, 1, 3], [0, -3], [4, -2], [1, -1, -1, -2], [3, 1, 1, 1]
    c, *bounds = (np.tile(part, 200) for part in parts)
    lp = gs.LinearProgram(c, sp.csr_array(A), *bounds)
    assert_optimum(result := solve(lp, vertex=True), 700)
    assert_vertex(lp, result)


def transport(size):
    return sp.vstack(
        [sp.kron(np.eye(size), np.ones((1, size))), sp.kron(np.ones((1, size)), np.eye(size))]
    )


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float32, 2e-7), (np.float16, 2e-3)])
def test_data_is_as_exact_as_its_type(solve, kind, tolerance):
    margins = np.array([0.1, 0.9, 0.3, 0.7], kind)
    lp = gs.LinearProgram([1, 2, 3, 1], transport(2), margins, margins)
    assert_optimum(result := solve(lp), 1.4, tolerance)
    assert result.violation == pytest.approx(abs(lp.A @ result.x - margins).max(), abs=1e-15)
    assert_optimum(solve(lp.replace(c=2 * lp.c).with_rows(np.ones(4), 0, 2)), 2.8, 2 * tolerance)
    wrong = margins * np.array([1, 1, 1, 1 + 100 * tolerance], kind)
    assert solve(lp.replace(row_lower=wrong, row_upper=wrong)).status == "infeasible"


def test_many_separate_roundings(solve):
    rng = np.random.default_rng(0)
    margins = rng.dirichlet(np.ones(3), 120).ravel()
    lp = gs.LinearProgram(rng.random(540), sp.block_diag([transport(3)] * 60), margins, margins)
    rounded = lp.replace(row_lower=np.float32(margins), row_upper=np.float32(margins))
    assert_optimum(solve(rounded), reference(lp)[1], 1e-4)
    assert solve(rounded, vertex=True).basis


def test_whole_numbers_are_exact_in_any_type():
    lower, upper = np.float32([8_000_001, -INF]), np.float32([INF, 8_000_000])
    assert gs.solve(gs.LinearProgram([1], [[1], [1]], lower, upper)).status == "infeasible"


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_an_lp_with_a_point_that_passes_is_never_infeasible(solve, tol):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        margins = rng.dirichlet(np.ones(3), 2).ravel()
        lp = gs.LinearProgram(rng.random(9), transport(3), margins, margins)
        point, excess = gs.solve(lp), np.eye(6)[0] * tol
        near, far = (
            lp.replace(row_lower=b, row_upper=b) for b in margins + np.outer([0.5, 20], excess)
        )
        assert gs.solve(near, start=(point.x, point.y), tol=tol, max_steps=0).status == "optimal"
        assert_optimum(solve(near, tol=tol), point.objective, 10 * tol)
        assert solve(far, tol=tol).status == "infeasible"


def test_bounds_that_cross_within_the_tolerance(solve):
    assert_optimum(solve(gs.LinearProgram([1, 2], [[1, 1]], 1000 + 1e-6, 1000)), 1000, 1e-4)


def test_a_zero_written_into_a_sparse_matrix(solve):
    A = sp.csr_array([[1.0], [2]])
    lp = gs.LinearProgram([1], A, [-1, -6], None, None)
    A.data[0] = 0
    assert_optimum(solve(lp), -3, 1e-7)
    A.data[0] = 0.5
    assert_optimum(solve(lp), -2, 1e-7)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("name", ["Q", "c", "A", "row_lower", "row_upper", "lower", "upper"])
def test_nan_written_into_an_array(name, form):
    qp = gs.QuadraticProgram(form(np.eye(2)), [1, 1], form([[1.0, 1]]), 1, 2)
    result, array = gs.solve(qp), getattr(qp, name)
    (array.data if sp.issparse(array) else array).flat[0] = np.nan
    for call in (
        gs.solve,
        lambda qp: gs.derivative(qp, result),
        lambda qp: gs.Batch(qp, offset=[0]),
    ):
        with pytest.raises(gs.InputError, match=rf"{name}\[0.* is NaN"):
            call(qp)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_nan_written_into_a_game(form):
    game = gs.MatrixGame(A := form([[2.0, -1], [-1, 1]]))
    A[0, 1] = np.nan
    with pytest.raises(gs.InputError, match=r"A\[0, 1\] is NaN"):
        gs.solve(game)


def test_other_changes_in_place():
    qp = gs.QuadraticProgram(np.eye(2), [1, 1], sp.csr_array([[1.0, 2]]), 1, None)
    qp.A.indices[:], qp.upper[0] = [1, 0], 1e30
    assert gs.solve(qp).x == pytest.approx([0.5, 0])
    qp.Q[1, 1] = -1
    with pytest.raises(gs.InputError, match="not convex"):
        gs.solve(qp.replace(c=[2, 2]))
    qp.Q[1, 1], qp.A.indices[0] = 1, 7
    with pytest.raises(gs.InputError, match="not a valid sparse matrix"):
        gs.solve(qp)


def test_the_simplex_method_counts_its_pivots_at_a_limit(monkeypatch):
    def late(budget):
        if next(looks) == 2:  # the second is that of the compiled code
            raise OutOfTime

    lp, looks = gs.gallery.cover(0.02), itertools.count(1)
    monkeypatch.setattr("gpusaddle.backends.budget.Budget.poll", late)
    result = gs.solve(lp, "simplex", presolve=False)
    assert result.status == "time_limit" and result.pivots > 0
