"""Small inputs that have broken other solvers, in every method, with and without presolve."""

import gc
import os
import signal
import threading
import tracemalloc
from functools import partial

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from lps import METHODS, assert_proved

import gpusaddle as gs

MAXIMISE = """NAME
OBJSENSE{} MAX
ROWS
 N gain
 L r
COLUMNS
 x gain 2 r 1
 y gain 1 r 1
RHS
 rhs r 3 {}
ENDATA
"""
PLAIN = "NAME\nROWS\n N cost\n G r\nCOLUMNS\n x cost 1 r 1\nRHS\n r 2\nENDATA\n"


@pytest.fixture(params=[(m, p) for m in METHODS for p in (True, False)], ids=str)
def solve(request):
    return partial(gs.solve, method=request.param[0], presolve=request.param[1])


@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [
        pytest.param(([1, 1], [[1, 1]], 2, 1e20), 2, id="1e20 is infinite"),
        pytest.param(([-2], np.zeros((0, 1)), [], [], 0, 5), -10, id="no rows"),
        pytest.param(([1, 0], [[1, 0]], 1, None), 1, id="a column in no row"),
        pytest.param(([], np.zeros((0, 0)), [], []), 0, id="nothing at all"),
    ],
)
def test_small_optima(solve, arguments, optimum):
    lp = gs.LinearProgram(*arguments)
    assert_proved(lp, solve(lp), "optimal", optimum)


def test_an_rhs_line_without_a_set_name(solve, file):
    assert solve(gs.read(file(PLAIN))).objective == pytest.approx(2)


@pytest.mark.parametrize("gap", ["\n   ", ""])
@pytest.mark.parametrize(("constant", "optimum"), [("", 6), ("gain -5", 11)])
def test_maximising_keeps_the_signs(solve, file, gap, constant, optimum):
    result = solve(gs.read(file(MAXIMISE.format(gap, constant))))
    assert result.objective == pytest.approx(optimum)
    assert result.y == pytest.approx([2], abs=1e-6)
    assert result.reduced_costs == pytest.approx([0, -1], abs=1e-6)


def test_a_free_variable_and_no_rows(solve):
    lp = gs.LinearProgram([1], np.zeros((0, 1)), [], [], lower=-np.inf)
    assert_proved(lp, solve(lp), "unbounded")


def test_a_row_and_no_variables(solve):
    lp = gs.LinearProgram([], np.zeros((1, 0)), 1, 2)
    assert_proved(lp, solve(lp), "infeasible")


def test_an_entry_stored_twice(solve):
    A = sp.csr_matrix(([1.0, 0.0, 1.0], [0, 1, 0], [0, 3]), shape=(1, 2))
    assert solve(gs.LinearProgram([1, 0], A, 4, None)).objective == pytest.approx(2)
    assert (A.data.tolist(), A.indices.tolist(), A.indptr.tolist()) == (
        [1, 0, 1],
        [0, 1, 0],
        [0, 3],
    )


def test_a_warm_start_at_the_optimum(solve):
    lp = gs.LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True)
    for start in (([3, 0], [2]), solve(lp)):
        result = solve(lp, start=start)
        assert_proved(lp, result, "optimal", 6)
        assert result.steps == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r 1\n", "s 1\n", "line 6: row 's' is not declared"),
        ("r 2", "r 1,5", "line 8: '1,5' is not a number; write a decimal point"),
        ("ENDATA\n", "", "line 8: the file ends before ENDATA"),
    ],
)
def test_errors_name_the_line_and_the_cause(file, old, new, message):
    with pytest.raises(gs.InputError, match=message):
        gs.read(file(PLAIN.replace(old, new)))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace("r 2", "r 0.2D+1"),
        PLAIN.lower(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(" ", "\t"),
    ],
)
def test_other_spellings_read_as_the_clean_file(file, content):
    lp = gs.read(file(content))
    assert (lp.c, lp.A.toarray(), lp.row_lower, lp.row_upper) == ([1], [[1]], [2], [np.inf])


def test_names_with_spaces_in_fixed_columns(file):
    text = """NAME          TWO WORDS
ROWS
 N  COST
 G  MY ROW
COLUMNS
    MY COL    COST               1.0   MY ROW             1.0
RHS
    RHS 1     MY ROW             2.0
BOUNDS
 UP           MY COL             4.0
ENDATA
"""
    lp = gs.read(file(text))
    assert (lp.row_names, lp.column_names, lp.row_lower, lp.upper) == (
        ("MY ROW",),
        ("MY COL",),
        2,
        4,
    )


@pytest.fixture(scope="module")
def endless():
    return gs.gallery.cover(0.1), {"tol": 1e-300}


def test_each_solve_gets_the_whole_time_limit(solve, endless):
    for _ in range(2):
        result = solve(endless[0], time_limit=0.1, **endless[1])
        assert result.status == "time_limit"
        assert result.seconds >= 0.1


def test_ctrl_c_returns_the_best_point(solve, endless):
    def press_once(record, pressed=[]):  # noqa: B006
        if not pressed:
            pressed.append(threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)))
            pressed[0].start()

    result = solve(endless[0], callback=press_once, time_limit=60, **endless[1])
    assert result.status == "interrupted"
    assert result.steps > 0 and np.isfinite(result.x).all() and np.isfinite(result.error)


@pytest.mark.parametrize("method", METHODS)
def test_memory_stays_flat_over_many_solves(method):
    lp, process = gs.gallery.cover(0.002), psutil.Process()

    def after(solves):
        for _ in range(solves):
            gs.solve(lp, method, max_steps=2, threads=2)
        gc.collect()
        return np.array(
            [tracemalloc.get_traced_memory()[0], process.memory_info().rss, process.num_threads()]
        )

    tracemalloc.start(1)
    try:
        before = after(10)
        growth = after(200) - before
    finally:
        tracemalloc.stop()
    assert (growth <= [300e3, 20e6, 0]).all()
