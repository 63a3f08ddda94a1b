"""Game trees with a large constant in their payoffs, or of great depth."""

import cProfile
import pstats
import re
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from gpusaddle.games import layout

PENNIES, ONE_SET = np.array([[2.0, -1], [-1, 1]]), ([[1, 1]], [1]) * 2


@pytest.mark.parametrize("constant", [1e3, 1e9, -1e12])
@pytest.mark.parametrize("options", [{}, {"method": "regret", "exploitability": 1e-6}], ids=str)
def test_a_constant_in_a_tree_of_one_move(constant, options):
    result = gs.solve(gs.SequenceGame(PENNIES + constant, *ONE_SET), **options)
    gains = (PENNIES @ result.x).max() - (result.y @ PENNIES).min()
    assert result.status == "optimal" and result.x == pytest.approx([0.4, 0.6], abs=1e-6)
    assert result.exploitability == pytest.approx(gains, abs=1e-14)
    assert result.objective - constant == pytest.approx(0.2, abs=2e-4)


@pytest.mark.parametrize("constant", [2.0**12, -(2.0**40)])
@pytest.mark.parametrize("name", ["kuhn_poker", "leduc_poker"])
def test_a_constant_in_a_tree_with_chance(data, file, name, constant):
    path = data / "sequence-form" / f"{name}.efg"
    game, ones = gs.read(path), re.sub(r"(?m)^(\s*t .*){.*}", r"\1{ 1, -1 }", path.read_text())
    # Rounded so that chance adds up exactly, and the constant with it.
    chance = gs.read(file(ones, "ones.efg")).A * 120
    chance.data = chance.data.round()
    A, trees = game.A * 120, (game.E, game.e, game.F, game.f)
    A.data = A.data.round()
    plain = gs.SequenceGame(A, *trees)
    result = gs.solve(gs.SequenceGame(A + constant * chance, *trees))
    own = gs.solve(plain, start=(result.x, result.y), max_steps=0)
    assert result.status == "optimal" and own.exploitability < 1e-6
    assert result.exploitability == pytest.approx(own.exploitability, abs=1e-10)
    assert result.objective == pytest.approx(own.objective + 120 * constant, rel=1e-14)


def test_an_operator_keeps_its_constant_and_owns_up_to_the_rounding():
    game = gs.SequenceGame(aslinearoperator(PENNIES + 1e12), *ONE_SET)
    result = gs.solve(game, exploitability=1e-6, max_steps=500)
    gains = (PENNIES @ result.x).max() - (result.y @ PENNIES).min()
    assert result.status != "optimal" and result.exploitability >= gains


def centipede(depth):
    columns = np.append(0, 2 * np.arange(depth)[:, None] + [0, 1, 2])
    E = sp.csr_array(
        (np.append(1, [-1, 1, 1] * depth), columns, np.append(0, 1 + 3 * np.arange(depth + 1)))
    )
    tree = E, np.eye(1, depth + 1)[0]
    return gs.SequenceGame(sp.diags_array(np.cos(np.arange(2 * depth + 1))), *tree, *tree)


def test_a_deep_tree_looks_at_the_clock_before_it_is_laid_out(monkeypatch):
    game, bound = centipede(2000), []
    monkeypatch.setattr(layout.Layout, "bind", lambda *_, **__: bound.append(1))
    result = gs.solve(game, "regret", time_limit=0)
    assert result.status == "time_limit" and not bound
    assert game.E @ result.x == pytest.approx(game.e) and result.x[20] == 2.0**-10


def test_depth_costs_neither_calls_nor_memory():
    def costs(depth):
        tracemalloc.start()
        with cProfile.Profile() as profile:
            gs.solve(centipede(depth), "regret", exploitability=1e-30, max_steps=8)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return pstats.Stats(profile).total_calls, peak

    (calls, peak), (more_calls, higher_peak) = costs(3000), costs(30_000)
    assert more_calls < 1.5 * calls and higher_peak < 11 * peak


def corridor(length):
    """Forced moves, and then a choice of two."""
    E = sp.eye_array(length + 1, length + 2) - sp.eye_array(length + 1, length + 2, k=-1)
    return E + sp.csr_array(([1], ([length], [length + 1])), E.shape), np.eye(1, length + 1)[0]


def test_a_constant_at_the_end_of_a_long_corridor_takes_linear_memory():
    tree = corridor(length := 20_000)
    A = sp.block_diag([sp.csr_array((length, length)), PENNIES + 1e9])
    tracemalloc.start()
    result = gs.solve(gs.SequenceGame(A, *tree, *tree), "regret", exploitability=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal" and result.x[-2:] == pytest.approx([0.4, 0.6], abs=1e-6)
    assert peak < 1000 * length


@pytest.mark.parametrize(
    ("E", "e", "cause"),
    [
        ([[1, 2]], [1], "row 0 does not share one parent"),
        ([[1, 1]], [-1], "row 0 does not share one parent"),
        ([[1, 1], [0, 0]], [1, 1], "row 1 does not share one parent"),
        ([[1, 0], [1, 1]], [1, 0], "row 1 does not share one parent"),
        ([[1, 1], [-1, 0]], [1, 0], "row 1 does not share one parent"),
        ([[1, 1], [1, -1]], [1, 0], "belongs to two information sets"),
        ([[1, 0], [1, 1]], [1, 1], "belongs to two information sets"),
        ([[1, 0]], [1], "sequence 1 is not reached"),
        ([[1, -1]], [0], "sequence 0 is not reached"),
    ],
)
def test_what_is_no_tree_is_refused(E, e, cause):
    with pytest.raises(gs.InputError, match=f"E is not the sequence form .*{cause}"):
        gs.SequenceGame(PENNIES, E, e, [[1, 1]], [1])
