"""Seeded random LPs: every method beside SciPy's HiGHS."""

import pytest
from lps import KINDS, assert_proved, draw, reference

import gpusaddle as gs

DRAWS = {"auto": 40, "barrier": 40, "split": 25, "implicit": 4, "quasi-newton": 4}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", DRAWS)
def test_each_method_agrees_with_highs(method, kind, presolve):
    for seed in range(DRAWS[method]):
        lp = draw(seed, kind)
        assert_proved(lp, gs.solve(lp, method, presolve=presolve), *reference(lp))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", ["direct", "diagonal", "low-rank", "amg"])
def test_so_does_each_linear_solver_on_larger_ones(solver, kind):
    for seed in range(5):
        lp = draw(seed, kind, largest=30)
        assert_proved(lp, gs.solve(lp, "barrier", linear_solver=solver), *reference(lp))
