"""Matrix games that gain strategies, and their vertices."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from gpusaddle.games import solve as games

PAYOFFS = np.random.default_rng(0).standard_normal((40, 50))


def assert_equilibrium(A, result, tol=1e-9):
    p, q = result.row_strategy, result.column_strategy
    assert result.status == "optimal" and min(p.min(), q.min()) >= 0
    assert (p.sum(), q.sum()) == pytest.approx((1, 1))
    assert (A @ q).max() - (p @ A).min() <= tol and result.objective == pytest.approx(p @ A @ q)


@pytest.mark.parametrize("form", [np.array, sp.csr_array, np.float32])
@pytest.mark.parametrize("seed", range(4))
def test_a_game_after_any_edits(seed, form):
    rng, A = np.random.default_rng(seed), np.ones((1, 1))
    solver = gs.Solver(gs.MatrixGame(form(A)))
    for _ in range(60):
        (m, n), choice = A.shape, rng.integers(6)
        if choice < 2:
            solver.add_rows(row := rng.integers(-3, 4, n))
            A = np.vstack([A, row])
        elif choice < 4:
            solver.add_columns(columns := rng.integers(-3, 4, (m, 2)))
            A = np.hstack([A, columns])
        elif choice == 4 and min(m, n) > 1:
            solver.remove(i := rng.integers(m), j := rng.integers(n))
            A = np.delete(np.delete(A, i, 0), j, 1)
        else:
            solver.update(A=form(A := A + rng.integers(-1, 2, A.shape)))
        assert_equilibrium(A, result := solver.solve())
        assert result.steps == 0 and solver.problem.shape == A.shape


@pytest.mark.parametrize("constant", [0, 30, 1e9])
def test_an_added_strategy_takes_a_few_pivots(constant):
    A = PAYOFFS + constant
    solver = gs.Solver(gs.MatrixGame(A[:-1, :-1], row_names=range(39)))
    cold = solver.solve()
    solver.add_rows(A[-1, :-1], names=["last"])
    solver.add_columns(A=A[:, -1])
    assert_equilibrium(A, warm := solver.solve(), 1e-9 + 1e-15 * constant)
    assert warm.pivots < cold.pivots / 2 and solver.problem.row_names[-1] == "last"


@pytest.mark.parametrize("vertex", [True, "auto"])
def test_a_smaller_game_s_result_is_a_start(vertex):
    small = gs.solve(gs.MatrixGame(PAYOFFS[:38, :47]), vertex=vertex)
    assert_equilibrium(PAYOFFS, result := gs.solve(gs.MatrixGame(PAYOFFS), start=small), 1e-7)
    assert (result.steps == 0) == (vertex is True)
    with pytest.raises(gs.InputError, match="start's y has 40 entries"):
        gs.solve(gs.MatrixGame(PAYOFFS[:38, :47]), start=result)


@pytest.mark.parametrize("small_game", [0, games.SMALL_GAME])
@pytest.mark.parametrize("method", ["auto", "barrier", "split", "regret"])
def test_a_vertex_plays_one_of_each_set_of_twins(method, small_game, monkeypatch, tmp_path):
    monkeypatch.setattr(games, "SMALL_GAME", small_game)
    game = gs.MatrixGame(A := np.kron([[0, -1, 1], [1, 0, -1], [-1, 1, 0]], np.ones((4, 5))))
    assert np.count_nonzero(gs.solve(game, method).x) == 15
    assert_equilibrium(A, result := gs.solve(game, method, vertex=True), 1e-14)
    assert np.count_nonzero(result.x) == np.count_nonzero(result.y) == 3
    assert not result.x[result.basis.columns != "basic"].any()
    gs.save_solution(tmp_path / "play.json", game, result)
    assert np.array_equal(gs.solve(game, start=tmp_path / "play.json").x, result.x)


def test_what_a_game_refuses():
    solver = gs.Solver(gs.MatrixGame([[1, 2]]))
    for edit, message in (
        (lambda: solver.add_rows([1, 2], 0, 1), "takes the payoffs alone"),
        (lambda: solver.add_columns([1], [1]), "takes the payoffs alone"),
        (lambda: solver.add_columns([1], upper=3), "takes the payoffs alone"),
        (lambda: solver.add_rows([1, np.nan]), "NaN"),
        (lambda: solver.update(c=[1, 2]), "not c"),
        (lambda: solver.remove(rows=[0]), "each player needs a strategy"),
        (lambda: gs.solve(gs.MatrixGame(aslinearoperator(PAYOFFS)), vertex=True), "an operator"),
    ):
        with pytest.raises(gs.InputError, match=message):
            edit()
    assert solver.solve().objective == 1
