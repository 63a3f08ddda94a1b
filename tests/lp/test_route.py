"""The one route: the manual shows it, and watching or limiting a solve does not change it."""

import numpy as np
import pytest
from conftest import CHECKOUT, data_files
from lps import KINDS, assert_proved, draw
from qps import planted

import gpusaddle as gs
from gpusaddle.lp.route import ROUTE

PROBLEMS = {
    **{f"{kind} LP": draw(3, kind, largest=30) for kind in KINDS},
    **{f"{form} QP": planted(1, form)[0] for form in ("sparse", "dense", "diagonal")},
    "small LP": gs.gallery.cover(0.0005),
    "infeasible QP": gs.QuadraticProgram([1, 1], [1, 1], [[1, 1]], 3, None, 0, 1),
    "large LP": gs.gallery.cover(0.02),
    "large QP": gs.gallery.mpc(0.02),
    "game": gs.MatrixGame(np.random.default_rng(0).standard_normal((8, 9))),
}


def figures(records):
    return [(r.step, r.method, r.objective, r.primal, r.dual, r.gap, r.eta) for r in records]


def methods(result):
    return list(dict.fromkeys(record.method for record in result.history))


def test_the_manual_shows_every_row_in_order():
    page = (CHECKOUT / "docs" / "methods.md").read_text("utf-8")
    for rows in ROUTE:
        assert "".join(f"\n| {row.when} | {row.what} |" for row in rows) + "\n\n" in page


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_a_callback_or_a_limit_that_is_not_reached_changes_nothing(problem):
    seen, plain = [], gs.solve(problem)
    assert plain.status.conclusive and plain.history[-1].step == plain.steps
    for options in ({"callback": seen.append}, {"max_steps": plain.steps + 1}, {"verbose": True}):
        other = gs.solve(problem, **options)
        assert other.status == plain.status
        assert (other.steps, other.pivots) == (plain.steps, plain.pivots)
        assert np.array_equal(other.x, plain.x) and np.array_equal(other.y, plain.y)
        assert other.log == plain.log and figures(other.history) == figures(plain.history)
    assert figures(seen) == figures(plain.history)


@pytest.mark.parametrize("name", ["small LP", "dense QP"])
def test_a_small_problem_stops_where_it_is_told_to(name):
    whole = gs.solve(problem := PROBLEMS[name])
    assert "is small" in whole.log[1] and whole.steps > 3
    for steps in range(1, 4):
        limited = gs.solve(problem, max_steps=steps)
        stopped = gs.solve(problem, callback=lambda record, last=steps: record.step == last)
        assert (limited.status, stopped.status) == ("step_limit", "interrupted")
        assert (
            figures(limited.history) == figures(stopped.history) == figures(whole.history[:steps])
        )
        assert limited.steps == stopped.steps == steps and limited.pivots <= 4**steps // 16
        assert_proved(problem, gs.solve(problem, start=limited), "optimal", whole.objective)


@pytest.mark.parametrize("name", ["small LP", "large LP", "large QP"])
def test_a_start_changes_no_method(name):
    cold = gs.solve(problem := PROBLEMS[name])
    warm = gs.solve(problem, start=(cold.x + 0.01, cold.y))
    assert_proved(problem, warm, "optimal", cold.objective)
    assert methods(warm) == methods(cold)[: len(methods(warm)) or 1]  # it may end sooner
    assert ("is small" in warm.log[1]) == ("large" not in name)


def assert_never_looks_feasible(problem, **options):
    result = gs.solve(problem, **options)
    assert result.status == "infeasible" and all(record.primal > 0 for record in result.history)
    return len(result.history)


@pytest.mark.parametrize("method", ["auto", "barrier", "split"])
def test_no_history_of_an_infeasible_problem_claims_a_zero_primal_residual(method):
    records = assert_never_looks_feasible(PROBLEMS["infeasible QP"], method=method, presolve=False)
    for seed in range(15):
        lp = draw(seed, "infeasible")
        parts = lp.c, lp.A, lp.row_lower, lp.row_upper, lp.lower, lp.upper
        for problem in (lp, gs.QuadraticProgram(np.ones(len(lp.c)), *parts)):
            records += assert_never_looks_feasible(problem, method=method)
    assert records > 10


@pytest.mark.parametrize("path", data_files("infeasible/*.mps.gz"))
def test_nor_does_that_of_an_infeasible_netlib_lp(path):
    assert_never_looks_feasible(gs.read(path))


@pytest.mark.parametrize("name", ["small LP", "dense QP"])
def test_a_small_problem_s_records_are_those_of_its_points(name):
    problem, bests = PROBLEMS[name], []
    result = gs.solve(problem, callback=lambda r: bests.append(r.step == 2 and r.best()))
    first, last, best = result.history[0], result.history[-1], bests[1]
    rows = problem.A @ best.x
    excess = np.linalg.norm(rows - np.clip(rows, problem.row_lower, problem.row_upper))
    assert first.objective == pytest.approx(best.objective) and (first.primal > 0) == (excess > 0)
    assert max(first.primal, first.dual, first.gap) > 1e-3
    assert last.objective == pytest.approx(result.objective)
    assert max(last.primal, last.dual, last.gap) < 1e-8
