"""When `auto` leaves `regret` for the barrier, and what the barrier goes on from."""

import numpy as np
import pytest
import scipy.sparse as sp
from test_regret import leduc  # noqa: F401

import gpusaddle as gs
from gpusaddle.games import choose
from gpusaddle.linalg import ldl
from gpusaddle.lp import forms

# ruff: noqa: F811


def steps_of(result, method):
    return sum(record.method == method for record in result.history)


def goal_of(game):
    """It is too loose for the barrier to be chosen at once, and too tight for regret."""
    return 2e-5 * abs(game.A).max()


def with_payoffs(game, A):
    return gs.SequenceGame(A, game.E, game.e, game.F, game.f)


def side_by_side(game, copies):
    A, E, F = (sp.block_diag([M] * copies) for M in (game.A, game.E, game.F))
    return gs.SequenceGame(A, E, np.tile(game.e, copies), F, np.tile(game.f, copies))


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


def test_auto_prices_regret_against_the_barrier(leduc):
    game, value = leduc
    loose, exact = gs.solve(game, exploitability=0.05), gs.solve(game)
    assert {record.method for record in loose.history} == {"regret"}
    assert {record.method for record in exact.history} == {"barrier"}
    assert exact.objective == pytest.approx(value, abs=1e-7)
    large = gs.solve(game, exploitability=goal_of(game))
    assert large.status == "optimal"
    assert [large.history[k].method for k in (0, -1)] == ["regret", "barrier"]


def test_the_barrier_goes_on_from_the_presolve_and_the_order_that_priced_it(leduc, monkeypatch):
    presolves = calls_of(monkeypatch, forms, "presolve")
    analyses = calls_of(monkeypatch, ldl, "Analysis")
    result = gs.solve(side_by_side(leduc[0], 12))
    assert result.status == "optimal" and steps_of(result, "regret") and steps_of(result, "barrier")
    assert len(presolves) == len(analyses) == 1
    assert analyses[0][0].size < sum(presolves[0][0].A.shape) / 10  # the copies are folded


def test_the_barrier_starts_from_regrets_strategies(leduc):
    game, goal = leduc[0], goal_of(leduc[0])
    warm, cold = (gs.solve(game, method, exploitability=goal) for method in ("auto", "barrier"))
    assert 0 < steps_of(warm, "barrier") < cold.steps


def test_without_presolve_the_whole_lp_is_priced(leduc, monkeypatch):
    presolves = calls_of(monkeypatch, forms, "presolve")
    result = gs.solve(side_by_side(leduc[0], 12), presolve=False)
    assert result.status == "optimal" and steps_of(result, "barrier") and not presolves


def test_the_zeros_of_an_array_do_not_delay_the_barrier(leduc):
    games = leduc[0], with_payoffs(leduc[0], leduc[0].A.toarray())
    sparse, dense = (gs.solve(game, exploitability=goal_of(leduc[0])) for game in games)
    assert steps_of(dense, "barrier") and steps_of(dense, "regret") <= steps_of(sparse, "regret")


def test_long_lines_are_not_presolved_on_a_gamble(leduc, monkeypatch):
    presolves = calls_of(monkeypatch, forms, "presolve")
    A = sp.csr_array(np.random.default_rng(0).standard_normal(leduc[0].shape))
    result = gs.solve(with_payoffs(leduc[0], A), tol=1e-14, max_steps=256)
    assert result.status == "step_limit" and not presolves


def test_regret_goes_on_where_the_lp_would_not_fit(leduc, monkeypatch):
    monkeypatch.setattr(choose, "PREPARED_BYTES", 1e15)
    result = gs.solve(leduc[0], exploitability=goal_of(leduc[0]))
    assert result.status == "optimal" and not steps_of(result, "barrier")
