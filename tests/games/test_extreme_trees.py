"""Game trees with a large constant in their payoffs, or of great depth."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from gpusaddle.games import regret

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


def test_a_deep_tree_looks_at_the_clock_before_it_is_laid_out(monkeypatch):
    depth, bound = 2000, []
    columns = np.append(0, 2 * np.arange(depth)[:, None] + [0, 1, 2])
    E = sp.csr_array(
        (np.append(1, [-1, 1, 1] * depth), columns, np.append(0, 1 + 3 * np.arange(depth + 1)))
    )
    tree = E, np.eye(1, depth + 1)[0]
    game = gs.SequenceGame(sp.diags_array(np.cos(np.arange(2 * depth + 1))), *tree, *tree)
    monkeypatch.setattr(regret._Player, "_pass", lambda *_, **__: bound.append(1))
    result = gs.solve(game, "regret", time_limit=0)
    assert result.status == "time_limit" and not bound
    assert E @ result.x == pytest.approx(tree[1]) and result.x[20] == 2.0**-10
