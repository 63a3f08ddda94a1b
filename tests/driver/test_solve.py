"""Arguments, limits, progress, warm starts, operators and threads."""

import multiprocessing
import os
import pty
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from lps import METHODS, assert_proved, draw, reference
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gpusaddle as gs
from gpusaddle.backends import cpu_backend
from gpusaddle.backends.budget import Budget, Phase
from gpusaddle.backends.cpu.blas import BLAS, BlasThreads

GOOD = {"c": [1, 2], "A": [[1, 1]], "row_lower": 1, "row_upper": 2}


@pytest.fixture(scope="module")
def lp():
    return gs.gallery.cover(0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, np.nan]}, r"c\[1\] is NaN"),
        ({"c": [1, np.inf]}, r"c\[1\] is inf"),
        ({"c": [1, 2, 3]}, "c has 3 entries, but A has 2 columns"),
        ({"c": ["a", "b"]}, "c must be an array of real numbers"),
        ({"c": [1j, 1]}, "c must be an array of real numbers"),
        ({"A": [[1, np.nan]]}, r"A\[0, 1\] is NaN"),
        ({"A": sp.coo_array([[1, np.inf]])}, r"A\[0, 1\] is inf"),
        ({"A": [1, 1]}, "A must have two dimensions"),
        ({"A": [[1, 1], [1]]}, "A must be an array"),
        ({"A": SimpleNamespace(shape=(1, 2), matvec=sum)}, "rmatvec is missing"),
        ({"row_lower": [1, 2]}, "row_lower has shape .* A has 1 rows"),
        ({"row_upper": np.nan}, "row_upper is NaN"),
        ({"lower": [0, np.inf]}, r"lower\[1\] is inf"),
        ({"offset": np.nan}, "offset must be one finite number"),
        ({"maximize": "no"}, "maximize must be True or False"),
    ],
)
def test_bad_data_is_named(change, message):
    with pytest.raises(gs.InputError, match=message):
        gs.LinearProgram(**GOOD | change)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("method", "newton"), ("device", "gpu"), ("tol", 0), ("tol", np.nan), ("tol", "1e-4")],
        *[("time_limit", -1), ("max_steps", 1.5), ("threads", 0), ("callback", 3), ("start", 3)],
        *[
            ("start", ([1], [1])),
            ("linear_solver", "lu"),
            ("precision", "half"),
            ("problem", "a.mps"),
        ],
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(gs.InputError, match=name):
        gs.solve(**{"problem": gs.LinearProgram(**GOOD), name: value})


@pytest.mark.parametrize("method", METHODS)
def test_inputs_may_be_read_only(method):
    A, vectors = sp.csr_array([[1.0, 2.0], [3.0, 1.0]]), [np.ones(2), np.ones(2), np.full(2, 9.0)]
    for array in (A.data, A.indices, A.indptr, *vectors):
        array.flags.writeable = False
    assert gs.solve(
        gs.LinearProgram(vectors[0], A, *vectors[1:]), method
    ).objective == pytest.approx(0.6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("steps", [0, 3])
def test_the_step_limit_is_exact_and_returns_a_point(lp, method, steps):
    result = gs.solve(lp, method, max_steps=steps)
    assert (result.status, result.steps) == ("step_limit", steps)
    assert result.objective == pytest.approx(lp.c @ result.x)


def test_a_limit_returns_the_best_point_and_not_the_last(lp):
    result = gs.solve(lp, "split", max_steps=700, presolve=False)
    assert result.error == pytest.approx(
        min(max(r.primal, r.dual, r.gap) for r in result.history), rel=0.5
    )


def test_the_callback_sees_every_record_and_can_stop(lp):
    seen = []
    result = gs.solve(lp, "barrier", callback=lambda r: seen.append((r, r.best())) or r.step == 4)
    assert (result.status, result.steps) == ("interrupted", 4)
    assert [record for record, _ in seen] == result.history
    assert seen[-1][1].error < seen[0][1].error


@pytest.mark.parametrize("method", ["barrier", "split"])
def test_a_warm_start_saves_steps(lp, method):
    near = gs.solve(lp, "barrier", tol=1e-5)
    warm, cold = (gs.solve(lp, method, tol=1e-7, start=start) for start in (near, None))
    assert warm.status == "optimal" and warm.steps < cold.steps


def test_the_library_is_silent_unless_asked(lp, capfd):
    gs.solve(lp)
    assert capfd.readouterr() == ("", "")
    gs.solve(lp, verbose=True)
    out, err = capfd.readouterr()
    assert not out and "\x1b" not in err and "\r" not in err
    assert all(word in err for word in ("step", "primal", "dual", "gap", "eta", "time"))


def test_the_phases_add_up_and_end_the_progress(capfd):
    result = gs.solve(gs.gallery.staircase(0.02), "barrier", verbose=True)
    named = {"presolve", "scaling", "ordering", "layout", "start", "factoring", "steps", "checks"}
    assert named | {"crossover", "other"} == set(result.phases)
    assert min(result.phases.values()) > 0 and sum(result.phases.values()) == result.seconds
    last = capfd.readouterr().err.splitlines()[-len(result.phases) :]
    assert [line.split()[0] for line in last] == list(result.phases)


def test_a_phase_does_not_count_those_within_it(monkeypatch):
    ticks = iter(range(100))
    monkeypatch.setattr("gpusaddle.backends.budget.time.perf_counter", lambda: next(ticks))
    budget = Budget()
    with budget.phase(Phase.STEPS), budget.phase(Phase.FACTORING):
        next(ticks)
    assert budget.phases() == {"factoring": 2, "steps": 2, "other": 2}


def test_a_terminal_gets_a_live_line(tmp_path):
    ours, theirs = pty.openpty()
    code = "import gpusaddle as gs; gs.solve(gs.gallery.cover(0.01), verbose=True)"
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    subprocess.run(
        [sys.executable, "-c", code], stderr=theirs, env=environment, cwd=tmp_path, check=True
    )
    shown = os.read(ours, 1 << 16)
    os.close(ours), os.close(theirs)
    assert b"\x1b[" in shown and b"gap" in shown


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["plain", "infeasible", "unbounded"])
def test_an_operator_stands_for_its_matrix(method, kind):
    lp = draw(3, kind)
    bounds = lp.row_lower, lp.row_upper, lp.lower, lp.upper
    free = gs.LinearProgram(
        lp.c, aslinearoperator(lp.A), *bounds, maximize=lp.maximize, offset=lp.offset
    )
    assert_proved(lp, gs.solve(free, method), *reference(lp))


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (LinearOperator((1, 2), lambda v: v[:1]), "needs rmatvec"),
        (SimpleNamespace(shape=(1, 2), matvec=lambda v: v, rmatvec=lambda v: v), "shape"),
        (LinearOperator((1, 2), lambda v: np.full(1, np.nan), lambda v: np.ones(2)), "NaN"),
    ],
)
def test_a_faulty_operator_is_named(operator, message):
    with pytest.raises(gs.InputError, match=message):
        gs.solve(gs.LinearProgram(**GOOD | {"A": operator}))


def test_single_precision_still_ends_in_a_double_check(lp):
    assert_proved(lp, gs.solve(lp, "split", precision="float32"), "optimal")


def _threaded_objective(method):
    return gs.solve(gs.gallery.multi(0.15), method, tol=1e-5, threads=2).objective


def test_solves_may_overlap():
    methods = ["barrier", "split"] * 3
    with ThreadPoolExecutor(4) as pool:
        assert (
            list(pool.map(_threaded_objective, methods))
            == list(map(_threaded_objective, methods[:2])) * 3
        )


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_may_drop_the_threads_of_its_parent():
    held = [cpu_backend(threads=2)]
    held[0].norm(np.ones(10**6))
    (child := multiprocessing.get_context("fork").Process(target=held.clear, daemon=True)).start()
    child.join(60)
    assert child.exitcode == 0


def test_the_limit_on_blas_is_the_highest_wish_and_is_lifted():
    def limits():
        return {lib["num_threads"] for lib in BLAS.info()}

    before = limits()
    with BlasThreads(1):
        with BlasThreads(2):
            assert limits() == {2}
        assert limits() == {1}
    assert limits() == before


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["barrier", "split"])
def test_a_solve_may_follow_a_fork(method):
    before = _threaded_objective(method)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_threaded_objective, [method]).get(120) == pytest.approx(
            before, rel=1e-5
        )
