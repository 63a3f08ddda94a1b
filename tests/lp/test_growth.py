"""The simplex method from a cold start, and models that grow."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from lps import KINDS, assert_proved, assert_vertex, draw, reference
from qps import planted

import gpusaddle as gs

NAMED = gs.LinearProgram(
    [3, 2], [[1, 1], [1, 3]], None, [4, 9], maximize=True, row_names="ab", column_names="xy"
)


@pytest.mark.parametrize("presolved_size", [0, 2000])
@pytest.mark.parametrize("kind", KINDS)
def test_the_simplex_method_reaches_every_verdict(kind, presolved_size, monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.stages.PRESOLVED_SIZE", presolved_size)
    for seed in range(25):
        lp = draw(seed, kind, largest=9 + seed)
        result = gs.solve(lp, "simplex")
        assert_proved(lp, result, *reference(lp))
        assert result.steps == 0 and (result.basis is None) == (result.status != "optimal")


def test_the_simplex_method_keeps_to_its_limits(data):
    lp = gs.read(data / "netlib" / "25fv47.mps.gz")
    assert_vertex(lp, gs.solve(lp, "simplex"))
    limited = gs.solve(lp, "simplex", max_steps=50)
    assert (limited.status, limited.pivots) == ("step_limit", 50)
    assert gs.solve(lp, "simplex", time_limit=0).status == "time_limit"
    for problem in (planted(0)[0], gs.MatrixGame([[1]])):
        with pytest.raises(gs.InputError, match="method 'simplex'"):
            gs.solve(problem, "simplex")


def changed(lp, rng):
    (m, n), numbers = lp.shape, lambda *shape: rng.integers(-3, 4, shape)
    match rng.integers(5):
        case 0:
            return lp.with_rows(sp.csr_array(numbers(2, n)), [-9, -np.inf], 9)
        case 1:
            return lp.with_columns(numbers(1), numbers(m, 1), -1, 2)
        case 2 if m > 1:
            return lp.without(rows=[rng.integers(m)])
        case 3 if n > 1:
            return lp.without(columns=rng.integers(n))
    return lp.replace(c=lp.c + (numbers(n) > 2))


@pytest.mark.parametrize("seed", range(16))
def test_after_any_changes_the_warm_answer_is_the_cold_one(seed):
    rng = np.random.default_rng(seed)
    lp = planted(seed)[0] if seed % 4 == 0 else draw(seed, "plain", 15)
    results = [gs.solve(lp)]
    for _ in range(10):
        lp = changed(lp, rng)
        start = pickle.loads(pickle.dumps(results[rng.integers(len(results))]))
        results.append(gs.solve(lp, start=start))
        cold = gs.solve(lp, "barrier")
        assert_proved(lp, results[-1], cold.status, cold.objective)


def test_a_basis_follows_its_rows_and_columns():
    lp = gs.gallery.cover(0.002)
    first = gs.solve(lp)
    idle = [
        np.flatnonzero(first.basis.rows == "basic"),
        np.flatnonzero(first.basis.columns != "basic"),
    ]
    other = lp.without(*idle)
    other = other.with_rows(np.ones(other.shape[1]), None, 1e6)
    again = gs.solve(other, start=first)
    assert (again.steps, again.pivots, again.objective) == (0, 0, pytest.approx(first.objective))


def test_names_are_kept_and_the_original_is_untouched():
    other = NAMED.with_rows([[1, 0]], None, 1, names=["cap"]).with_columns(1, [1, 1, 0])
    other = other.without(rows="a", columns=["x"])
    assert (other.row_names, other.column_names) == (("b", "cap"), ("y", "x2"))
    assert other.A.tolist() == [[3, 1], [0, 0]] and NAMED.shape == (2, 2) and len(NAMED.c) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: NAMED.with_rows([[1, 2, 3]], 0, 1), "3 columns, but the problem has 2"),
        (lambda: NAMED.with_rows([[1, np.nan]], 0, 1), "NaN"),
        (lambda: NAMED.with_columns([1, 2], [[1], [1]]), "c has 2 entries"),
        (lambda: NAMED.without(rows=["z"]), "no row named 'z'"),
        (lambda: NAMED.without(columns=[2]), "index of one of 2 columns"),
        (
            lambda: gs.solve(NAMED, start=gs.solve(NAMED.with_rows([1, 1], 0, 9))),
            "did not come from",
        ),
    ],
)
def test_bad_changes_are_named(change, message):
    with pytest.raises(gs.InputError, match=message):
        change()


def test_a_mask_is_matched_by_label():
    lp = gs.LinearProgram([1], [[1], [2]], 1, None, row_names="ab")
    assert lp.without(rows=pd.Series({"b": True, "a": False})).row_names == ("a",)


def test_a_new_row_gets_a_name_that_is_free():
    lp = gs.LinearProgram([1], [[1], [2]], 1, None, row_names="ab")
    lp = lp.with_rows([3], 1, None).without(rows="a").with_rows([4], 1, None)
    assert lp.row_names == ("b", "r2", "r3") and lp.without(rows="r2").A.tolist() == [[2], [4]]


def test_ragged_rows_are_refused():
    with pytest.raises(gs.InputError, match="A must be an array of real numbers"):
        gs.LinearProgram([1, 1], [[1, 1]], 1, None).with_rows([[1, 2], [1]], 0, 1)
