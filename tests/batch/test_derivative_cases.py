"""Derivatives against exact ones. `GPUSADDLE_DRAWS` multiplies the number of random problems."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import DRAWS
from exact_derivatives import WELL_POSED, chain, nearly_singular
from lps import KINDS
from lps import draw as draw_lp
from sklearn.linear_model import lars_path

import gpusaddle as gs
from benchmarks.problems.layers import programs, shortest_paths
from gpusaddle.backends.cpu import blas
from gpusaddle.batch import tangent
from gpusaddle.lp.barrier import batched
from gpusaddle.lp.newton import NewtonSystem

pytestmark = pytest.mark.filterwarnings("error::gpusaddle.InputWarning")


@pytest.fixture(params=["auto", "barrier", "split", "batch"])
def solved(request):
    """The problem or a batch of it, and its result."""

    def solve(problem):
        if request.param == "batch":
            batch = gs.Batch(problem, A=[problem.A.data if sp.issparse(problem.A) else problem.A])
            return batch, gs.solve(batch)
        return problem, gs.solve(problem, request.param)

    return solve


def error_of(problem, changes, dx, rng, as_batch):
    """The larger of the two directions'."""
    source = gs.Batch(problem, c=[problem.c]) if as_batch else problem
    d, seed = gs.derivative(source, gs.solve(source)), rng.standard_normal(len(dx))
    gradients = d.backward(x=seed)
    backward = sum(np.sum(gradients[name] * change) for name, change in changes.items())
    forward = np.abs(d.forward(**changes)[0] - dx).max() / (1 + np.abs(dx).max())
    return np.max([forward, abs(backward - seed @ dx) / (1 + np.abs(seed) @ np.abs(dx))])


@pytest.mark.parametrize("as_batch", [False, True])
@pytest.mark.parametrize("draw", WELL_POSED)
def test_each_derivative_is_the_exact_one(draw, as_batch):
    for seed in range(10 * DRAWS):
        rng = np.random.default_rng(seed)
        assert error_of(*draw(rng), rng, as_batch) < 1e-6, seed


@pytest.mark.parametrize("as_batch", [False, True])
def test_beyond_the_reach_of_float64_no_wrong_number_is_silent(as_batch):
    told = []
    for seed in range(10 * DRAWS):
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            error = error_of(*nearly_singular(rng), rng, as_batch)
        told.append(any(w.category is gs.InputWarning for w in caught))
        assert error < 1e-6 or told[-1], seed
    assert any(told) and not all(told)


def settled_x(problem):
    if (result := gs.solve(problem, tol=1e-11)).status != "optimal":
        return np.nan
    with warnings.catch_warnings(action="ignore"):
        return gs.derivative(problem, result).x


@pytest.mark.parametrize("as_batch", [False, True])
def test_a_warning_comes_where_the_two_sides_differ_and_seldom_elsewhere(as_batch):
    kinks, warned = [], 0
    for seed in range(30 * DRAWS):
        rng, lp = np.random.default_rng(seed), draw_lp(seed, KINDS[seed % 3])
        (m, n), sign = lp.shape, -1 if lp.maximize else 1
        F, dv = rng.integers(-2, 3, (n, n // 2 + 1)), rng.standard_normal(n)
        bounds = {name: getattr(lp, name) for name in ("row_lower", "row_upper", "lower", "upper")}
        qp = gs.QuadraticProgram(sign * F @ F.T, lp.c, lp.A, **bounds, maximize=lp.maximize)
        # Equations move along a change of x, so that they stay consistent.
        rows = np.where(lp.row_lower == lp.row_upper, lp.A @ dv, rng.standard_normal(m))
        columns = np.where(lp.lower == lp.upper, dv, rng.standard_normal(n))
        changes = dict(zip(bounds, (rows, rows, columns, columns), strict=True))
        changes["c"], x = rng.standard_normal(n), settled_x(qp)
        up, down = (
            (settled_x(qp.replace(**{k: getattr(qp, k) + h * v for k, v in changes.items()})) - x)
            / h
            for h in (1e-6, -1e-6)
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            source = gs.Batch(qp, c=[qp.c]) if as_batch else qp
            dx = np.ravel(gs.derivative(source, gs.solve(source)).forward(**changes)[0])
        kinks.append(not np.allclose(up, down, 1e-3, 1e-3))
        warned += bool(caught)
        assert caught or not kinks[-1], seed
        assert caught or dx == pytest.approx((up + down) / 2, 1e-4, 1e-4), seed
    # Differences can miss a tie, which is a kink too.
    assert 0 < sum(kinks) <= warned <= 1.01 * sum(kinks) < len(kinks)


def projection(v):
    n = len(v)
    return gs.QuadraticProgram(np.ones(n), -np.array(v), np.ones((1, n)), None, 2 * n, 0, 1)


def test_a_projection_near_its_bounds(solved):
    problem, result = solved(projection([0.001, -0.001, *[2, -1, 0.5] * 66]))
    found = gs.derivative(problem, result).backward(x=np.ones(200))["c"]
    assert np.ravel(found)[:5] == pytest.approx([-1, 0, 0, 0, -1], abs=1e-12)
    assert np.ravel(result.x)[1:4].tolist() == [0, 1, 0]


@pytest.mark.parametrize("large", [1e6, 1e9])
def test_a_small_variable_beside_a_large_one(solved, large):
    problem, result = solved(gs.QuadraticProgram([1, 1], [-large, -1], [[1, 1]], None, 9 * large))
    assert np.ravel(result.x) == pytest.approx([large, 1], rel=1e-9)
    assert np.ravel(gs.derivative(problem, result).forward(c=[0, 1])[0]) == pytest.approx([0, -1])


@pytest.mark.parametrize("weight", [0.5, 2, 10])
def test_a_lasso_in_its_weight(solved, weight):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 200))
    b, ones = X[:, :10] @ rng.standard_normal(10) + rng.standard_normal(60), np.ones(400)
    w = lars_path(X, b, method="lasso", alpha_min=weight / 60)[2][:, -1]
    used = X[:, w != 0]
    both = np.hstack([X, -X])
    problem, result = solved(
        gs.QuadraticProgram(both.T @ both, weight - both.T @ b, [], None, None)
    )
    plus, minus = np.split(np.ravel(gs.derivative(problem, result).forward(c=ones)[0]), 2)
    wanted = -np.linalg.solve(used.T @ used, np.sign(w[w != 0]))
    assert (plus - minus)[w != 0] == pytest.approx(wanted) and not (plus - minus)[w == 0].any()


def test_nearly_parallel_equations(solved):
    A = np.array([[1, 1], [1, 1.000001]])
    b = A @ [1, 2]
    d = gs.derivative(*solved(gs.QuadraticProgram([1, 1], [0, 0], A, b, b, None)))
    assert np.ravel(d.forward(row_lower=b, row_upper=b)[0]) == pytest.approx([1, 2])


def test_the_end_of_a_long_chain():
    qp = chain(np.random.default_rng(0), 100_000)[0].replace(lower=None)
    found = gs.derivative(qp, gs.solve(qp)).backward(x=np.eye(1, 100_000, 99_999)[0])
    assert found["row_lower"][0] + found["row_upper"][0] == pytest.approx(1)


@pytest.mark.parametrize("form", [np.array, sp.coo_array])
def test_a_change_outside_the_pattern(form):
    qp = gs.QuadraticProgram([1, 1], [0, -2], sp.csr_array([[1, 0]]), 1, 1, None)
    d, change = gs.derivative(qp, gs.solve(qp)), np.array([[0.0, 1], [1, 0]])
    assert d.forward(A=form(change[:1]))[0] == pytest.approx([-2, 1])
    assert d.forward(Q=form(change))[0] == pytest.approx([0, -1])


def test_the_result_of_another_batch_or_game_is_refused():
    qp, A = projection([0.2, 0.5]), np.array([[2.0, -1], [-1, 1]])
    tree = [[1, 1]], [1], [[1, 1]], [1]
    pairs = [
        [gs.Batch(qp, c=[qp.c, k * qp.c]) for k in (1, 2)],
        [gs.MatrixGame(own) for own in (A, A[::-1])],
        [gs.MatrixGame(own + 1e9) for own in (A, A[::-1])],
        [gs.SequenceGame(own, *tree) for own in (A, A[::-1])],
        [gs.Batch(gs.MatrixGame(A), A=[A, own]) for own in (A, A[::-1])],
    ]
    for mine, other in pairs:
        assert np.isfinite(gs.derivative(mine, gs.solve(mine)).x).all()
        with pytest.raises(gs.InputError, match="another's"):
            gs.derivative(mine, gs.solve(other))


@pytest.mark.parametrize(
    "problem",
    [
        projection([0.0, 0.5]),
        gs.LinearProgram([1], [[1], [1]], None, [1, 1], maximize=True),
        gs.LinearProgram([1, 1], [[1, 1]], 1, 1),
        gs.MatrixGame([[1, 0, 0], [0, 1, 1]]),
    ],
    ids=["weakly active", "degenerate", "tied", "game"],
)
def test_a_kink_is_told(problem, solved):
    with pytest.warns(gs.InputWarning, match="at a kink"):
        gs.derivative(*solved(problem))


def test_only_the_members_at_a_kink_are_named():
    batch = gs.Batch(projection([0, 0]), c=[[-0.5, -0.5], [1, -2], [-1, -0.5], [0, 1]])
    with pytest.warns(gs.InputWarning, match="for 2 members, the first being 2, .* kink"):
        found = gs.derivative(batch, gs.solve(batch)).backward(x=[1, 1])["c"]
    assert found[:2] == pytest.approx(np.array([[-1, -1], [0, 0]]))


def test_a_change_that_contradicts_the_equations_fails_the_check(solved):
    qp = gs.QuadraticProgram([1, 1], [0, 0], [[1, 1], [2, 2]], [2, 4], [2, 4], None)
    d = gs.derivative(*solved(qp))
    with pytest.warns(gs.InputWarning, match="fails the check"):
        d.forward(row_lower=[1, 0], row_upper=[1, 0])


def test_a_derivative_can_be_pickled(solved):
    d = pickle.loads(pickle.dumps(gs.derivative(*solved(projection([0.3, 2])))))
    assert np.ravel(d.forward(c=[1, 1])[0]) == pytest.approx([-1, 0])


def test_a_set_that_does_not_settle_is_told(monkeypatch):
    monkeypatch.setattr(tangent, "SETTLING_ROUNDS", 0)
    qp = projection([0.3, 2, -1])
    with pytest.warns(gs.InputWarning, match="only an estimate"):
        d = gs.derivative(qp, gs.solve(qp))
    assert d.forward(c=[1, 1, 1])[0] == pytest.approx([-1, 0, 0], abs=1e-6)


def transport(supplies, demands, costs):
    m, n = len(supplies), len(demands)
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    margins = np.append(supplies, demands)
    return gs.LinearProgram(np.ravel(costs), A, margins, margins)


@pytest.mark.parametrize("mu", [1e-5, 0.01, 1])
@pytest.mark.parametrize("side_by_side", [2000, 0])
def test_a_zero_mass_is_smoothed_where_there_is_room(mu, side_by_side, monkeypatch):
    monkeypatch.setattr(batched, "MOST_MEMBER_NODES", side_by_side)
    costs, demands = np.random.default_rng(0).random((3, 3)), [0.25, 0.25, 0.5]
    problems = transport([0.4, 0.6, 0], demands, costs), transport([0.4, 0.6], demands, costs[:2])
    zero, without = (gs.derivative(lp, gs.solve(lp), mu) for lp in problems)
    assert zero.x == pytest.approx([*without.x, 0, 0, 0], abs=1e-8)
    seed, more = np.arange(9.0) ** 3, np.array([-1.0, 0, 1, 0, 0, 0])
    found = zero.backward(x=seed)
    assert found["c"] == pytest.approx([*without.backward(x=seed[:6])["c"], 0, 0, 0], abs=1e-6)
    dx = zero.forward(row_lower=more, row_upper=more)[0]
    assert dx[6:] == pytest.approx([1 / 3] * 3, rel=1e-3)
    assert (found["row_lower"] + found["row_upper"]) @ more == pytest.approx(seed @ dx)


def test_rounded_margins_have_a_derivative_with_and_without_smoothing():
    rng = np.random.default_rng(0)
    exact = rng.dirichlet(np.ones(4), (20, 2)).reshape(20, 8)
    lp = transport(*np.split(exact[0], 2), rng.random(16))
    for mu in (0, 0.01):
        found = []
        for margins in (exact, exact.astype(np.float32)):
            batch = gs.Batch(lp, row_lower=margins, row_upper=margins)
            result = gs.solve(batch)
            assert "one by one" not in result.log[-1]
            found.append(gs.derivative(batch, result, mu).backward(x=lp.c**2, objective=1)["c"])
        assert found[1] == pytest.approx(found[0], abs=1e-4)


def test_a_smoothed_batch_goes_side_by_side_on_the_threads_of_its_solve(monkeypatch):
    lp = shortest_paths(10)
    batch = gs.Batch(lp, c=np.random.default_rng(0).uniform(1, 2, (40, len(lp.c))))
    result, sweep, seen = gs.solve(batch, threads=1), NewtonSystem.sweep, set()

    def watched(system, *arguments):
        limits = (library.num_threads for library in blas.BLAS.lib_controllers)
        seen.add((system.count, system.backend.threads, max(limits, default=1)))
        return sweep(system, *arguments)

    monkeypatch.setattr(NewtonSystem, "sweep", watched)
    d = gs.derivative(batch, result, 0.1)
    found = d.backward(x=np.arange(180))["c"]
    assert seen == {(40, 1, 1)}
    assert d.x * (batch._arguments["c"] - d.y @ lp.A) == pytest.approx(0.1)
    alone = gs.derivative(batch[7], result[7], 0.1).backward(x=np.arange(180))["c"]
    assert found[7] == pytest.approx(alone)


@pytest.mark.parametrize("single", [False, True])
def test_threads_may_share_a_derivative(single):
    Q, c, G, h = programs(32)
    qp = gs.QuadraticProgram(Q[0], c[0], G[0], None, h[0], None)
    source = qp if single else gs.Batch(qp, Q=Q, c=c, A=G, row_upper=h)
    d = gs.derivative(source, gs.solve(source), threads=2)
    wanted = [d.backward(x=seed)["c"] for seed in c]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda seed: d.backward(x=seed)["c"], np.tile(c, (8, 1))))
    assert np.array_equal(found, 8 * wanted)


def test_only_members_that_the_polish_found_regular_go_unprobed():
    rows = np.array([[[1.0, 1], [1, -1]], [[1, 1], [2, 2]]])  # the second has one row twice
    qp = gs.QuadraticProgram([1, 1], [-1, -1], rows[0], None, [1, 2], None)
    result = gs.solve(batch := gs.Batch(qp, A=rows))
    assert result._regular.tolist() == [True, False]
    with pytest.warns(gs.InputWarning, match="the first being 1, .* more bounds hold"):
        gs.derivative(batch, result)


def test_no_member_is_found_regular_that_the_probes_find_degenerate_or_tied():
    regular = []
    for seed in range(150 * DRAWS):
        rng, lp = np.random.default_rng(seed), draw_lp(seed, KINDS[seed % 3])
        F = rng.integers(-2, 3, (n := len(lp.c), rng.integers(1, n + 2)))
        bounds = lp.row_lower, lp.row_upper, lp.lower, lp.upper
        costs = [lp.c, 0 * lp.c, F @ rng.normal(size=F.shape[1])]
        batch = gs.Batch(gs.QuadraticProgram(F @ F.T, lp.c, lp.A, *bounds), c=costs)
        result = gs.solve(batch)
        found, result._regular = result._regular, np.zeros(3, bool)
        with warnings.catch_warnings(action="ignore"):
            for own, t in gs.derivative(batch, result)._parts:
                assert not (found[own] & ~t.weak & (t.degenerate | t.tied)).any(), seed
        regular.extend(found)
    assert 0.1 < np.mean(regular) < 0.9
