"""What a Solver keeps between solves, and that limits and Ctrl-C leave it usable."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partialmethod

import numpy as np
import pytest
import scipy.sparse as sp
from lps import assert_proved, assert_vertex, reference
from qps import planted

import gpusaddle as gs
from gpusaddle.backends import budget, cpu
from gpusaddle.linalg import ldl
from gpusaddle.lp import forms, scaling

COVER = gs.gallery.cover(0.004)


@pytest.fixture
def count(monkeypatch):
    """Returns a list that grows at each call of the named function."""

    def watch(owner, name):
        calls, function = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or function(*a, **k))
        return calls

    return watch


def test_an_lp_is_scaled_once_through_new_vectors_rows_and_columns(count):
    made, balanced = count(cpu.native.simplex, "Session"), count(cpu.native, "balance_one")
    solver, rng = gs.Solver(COVER), np.random.default_rng(0)
    results, problems = [solver.solve()], [COVER]
    for _ in range(8):
        m, n = solver.problem.shape
        solver.update(c=solver.problem.c * rng.uniform(1, 1.02, n))
        solver.add_rows(cut := rng.random(n), 1.01 * cut @ results[-1].x, None)
        solver.add_columns(2, 1.0 * (rng.random(m + 1) < 0.1))
        results.append(solver.solve())
        problems.append(solver.problem)
    assert (len(made), len(balanced)) == (1, 1)
    for problem, result in zip(problems[1:], results[1:], strict=True):
        assert_vertex(problem, result)
        assert result.objective == pytest.approx(reference(problem)[1])
        assert result.steps == 0 and 0 < result.pivots < results[0].pivots / 2


def test_the_basis_outlasts_the_removal_of_idle_lines():
    solver = gs.Solver(COVER)
    first = solver.solve()
    solver.remove(first.basis.rows == "basic", first.basis.columns != "basic")
    again = solver.solve()
    assert (again.steps, again.pivots, again.objective) == (0, 0, pytest.approx(first.objective))


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_and_a_solve_without_an_optimum(status):
    solver = gs.Solver(lp := COVER.replace(upper=None))
    cold, first = solver.solve(), np.arange(len(lp.c)) == 0
    spoilt = {"upper": np.where(lp.A[[0]].toarray()[0], 0, np.inf)}
    spoilt = spoilt if status == "infeasible" else {"c": np.where(first, -1e-3, lp.c)}
    solver.update(**spoilt)
    assert_proved(solver.problem, failed := solver.solve(), status)
    solver.update(c=lp.c, upper=lp.upper)
    for again in (solver.solve(), gs.solve(lp, start=pickle.loads(pickle.dumps(failed)))):
        assert_proved(lp, again, "optimal", cold.objective)
        assert again.steps == 0 and again.pivots < cold.pivots / 3 and failed.basis is None


def test_a_method_that_is_asked_for_runs_in_place_of_the_pivots():
    solver = gs.Solver(COVER)
    solver.solve()
    solver.update(c=COVER.c[::-1])
    assert solver.solve(method="barrier").history[0].method == "barrier"
    solver.update(c=COVER.c)
    assert solver.solve().steps == 0


def test_a_small_qp_is_planned_once_and_needs_no_steps(count):
    made, qp = count(cpu.native, "SmallQp"), gs.gallery.mpc(0.01)
    solver, rng = gs.Solver(qp), np.random.default_rng(0)
    assert solver.solve().steps
    for k in range(10):
        solver.update(c=qp.c * rng.uniform(0.99, 1.01, len(qp.c)), A=qp.A * (1 + k % 2 * 1e-3))
        assert_proved(solver.problem, result := solver.solve(), "optimal", tol=1e-12)
        assert result.steps == 0
    assert len(made) == 1


def test_bounds_that_contradict_each_other_do_not_send_it_to_the_barrier():
    """A speed at its bound, after a push at its own; and then the speed begins at its bound."""
    qp = gs.QuadraticProgram([1, 0.1], [-9, 0], [[1, -1]], 0.5, 0.5, [-1, -0.5], [1.1, 0.5])
    solver = gs.Solver(qp)
    solver.solve()
    solver.update(row_lower=1, row_upper=1)
    result = solver.solve()
    assert result.steps == 0 and result.x == pytest.approx([1.1, 0.1])


def test_a_start_saves_a_small_qp_its_steps():
    cold = warm = 0
    for seed in range(20):
        start = gs.solve(qp := planted(seed)[0])
        moved = qp.replace(c=qp.c * 1.0001)
        cold, warm = cold + gs.solve(moved).steps, warm + gs.solve(moved, start=start).steps
    assert warm < 0.3 * cold


LARGE = {
    "qp": (gs.gallery.mpc(0.15), {}),
    "coupled qp": (gs.gallery.portfolio(0.02), {"method": "barrier"}),
    "lp": (gs.gallery.flow2d(0.05), {"vertex": False, "linear_solver": "direct"}),
}


@pytest.mark.parametrize(("problem", "options"), LARGE.values(), ids=LARGE)
def test_a_large_problem_is_set_up_once(problem, options, count):
    solver = gs.Solver(problem, **options)
    cold = solver.solve()
    parts = (
        (ldl, "Ordering"),
        (scaling, "_equilibrate"),
        (forms, "presolve"),
        (cpu.native.ldl, "Ldl"),
    )
    calls = [count(*part) for part in parts]
    for k in (1, 2):
        solver.update(c=problem.c * (1 + 0.01 * k * np.cos(np.arange(len(problem.c)))))
        assert_proved(solver.problem, warm := solver.solve(), "optimal")
        assert 0 < warm.steps < cold.steps
    assert not any(calls)
    solver.update(A=sp.csr_array(problem.A) * 1.001)
    assert_proved(solver.problem, solver.solve(), "optimal")
    assert not calls[0] and calls[1]


def test_a_presolve_that_pays_runs_again_and_its_order_is_kept(count):
    lp = gs.gallery.flow2d(0.05)
    lp = lp.with_rows(lp.A, lp.row_lower - 1, None)
    solver = gs.Solver(lp, vertex=False, linear_solver="direct")
    cold, orders = solver.solve(), count(ldl, "Ordering")
    solver.update(c=lp.c * (1 + 0.01 * np.cos(np.arange(len(lp.c)))))
    assert_proved(solver.problem, warm := solver.solve(), "optimal")
    assert "presolve left" in warm.log[1] and warm.steps < cold.steps and not orders


@pytest.mark.parametrize("error", [KeyboardInterrupt, budget.OutOfTime])
@pytest.mark.parametrize("name", ["qp", "lp", "pivots"])
def test_a_stop_at_any_look_at_the_clock_leaves_it_usable(name, error, monkeypatch):
    problem, options = LARGE.get(name, (gs.gallery.cover(0.02), {"method": "simplex"}))
    poll, wanted, stopped = budget.Budget.poll, gs.solve(problem, **options), 0
    for looks in (0, 1, 2, 3, 5, 8, 13):
        solver, left = gs.Solver(problem, **options), iter(range(looks))

        def stopping(self, left=left):
            if next(left, None) is None:
                raise error
            poll(self)

        with monkeypatch.context() as patch:
            patch.setattr(budget.Budget, "poll", stopping)
            stopped += solver.solve().status in ("interrupted", "time_limit")
        assert_proved(problem, solver.solve(), "optimal", wanted.objective)
    assert stopped > 3


def test_pivots_stopped_at_any_work_leave_sound_factors(monkeypatch):
    lp, run = gs.gallery.cover(0.003), cpu.native.simplex.Session.run
    wanted = gs.solve(lp).objective

    def metered(session, most_work, *arguments):
        run(session, *arguments[:5], most_work, *arguments[6:])
        raise budget.OutOfTime

    for most_work in np.linspace(1e5, 2e6, 60):
        solver = gs.Solver(lp)
        with monkeypatch.context() as patch:
            patch.setattr(cpu.native.simplex.Session, "run", partialmethod(metered, most_work))
            assert solver.solve().status == "time_limit"
        assert_proved(lp, solver.solve(), "optimal", wanted)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("name", ["qp", "lp"])
def test_a_large_problem_s_vectors_may_change_their_scale(name, factor):
    problem, options = LARGE[name]
    solver = gs.Solver(problem, **options)
    solver.solve()
    solver.update(c=problem.c * factor ** (np.arange(len(problem.c)) % 2))
    wanted = gs.solve(solver.problem, **options)
    assert solver.solve().objective == pytest.approx(wanted.objective, rel=1e-6)


def test_pivots_go_on_where_a_limit_stopped_them():
    whole = gs.solve(COVER, "simplex", presolve=False)
    solver = gs.Solver(COVER, method="simplex", presolve=False)
    assert solver.solve(max_steps=whole.pivots - 10).status == "step_limit"
    assert solver.solve(time_limit=0).status == "time_limit"
    rest = solver.solve()
    assert rest.objective == pytest.approx(whole.objective) and rest.pivots < whole.pivots / 3


def test_solvers_run_side_by_side_and_move_between_threads():
    def loop(solver):
        for k in range(30):
            solver.update(c=np.roll(COVER.c, k))
            result = solver.solve()
        return result.objective

    alone, solvers = loop(gs.Solver(COVER)), [gs.Solver(COVER) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(loop, solvers)) == [alone] * 3
    assert loop(solvers[0]) == pytest.approx(alone)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_it_works_in_a_forked_child(in_new_process):
    code = """
        import os
        solver = gs.Solver(qp := gs.gallery.mpc(0.15), threads=2)
        solver.solve()
        solver.update(c=2 * qp.c)
        if not (child := os.fork()):
            os._exit(solver.solve().status != "optimal")
        assert os.waitpid(child, 0)[1] == 0 and solver.solve().status == "optimal"
    """
    in_new_process("numpy", code)


def test_solve_itself_keeps_nothing(count):
    made, result = count(cpu.native.simplex, "Session"), gs.solve(COVER)
    for _ in range(3):
        result = gs.solve(COVER, start=result)
    assert len(made) == 4
