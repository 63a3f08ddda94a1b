"""Repeated blocks: finding them, presolving them alike, and solving with them side by side."""

import numpy as np
import pytest
import scipy.sparse as sp
from blocks import repeated_lp
from conftest import DRAWS
from lps import assert_proved, reference

import gpusaddle as gs
from gpusaddle.backends import cpu, cpu_backend
from gpusaddle.lp import repeats
from gpusaddle.lp.model import Model
from gpusaddle.lp.repeats.search import find_kinds

pytestmark = pytest.mark.skipif(not cpu.native, reason="blocks need the compiled kernels")

CASES = {
    "linking columns": {},
    "linking rows": {"columns": 0, "rows": 4},
    "both": {"rows": 4},
    "no border": {"columns": 0, "rest": 0},
    "values of their own": {"own": True, "rows": 2},
    "a count that fills no vector": {"counts": (43,)},
    "three kinds": {"counts": (41, 30, 22), "rows": 2},
    "bounds and costs of their own": {"alike": False},
}


@pytest.fixture(autouse=True)
def small_problems_too(monkeypatch):
    monkeypatch.setattr(repeats, "LEAST_ENTRIES", 0)
    monkeypatch.setattr("gpusaddle.lp.repeats.presolve.MOST_FORGONE", np.inf)


def solve(problem, **options):
    return gs.solve(problem, "barrier", "cpu", **{"vertex": False} | options)


def settled_in_blocks(result):
    log = "\n".join(result.log)
    return "blocks side by side" in log and "without the blocks" not in log


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", CASES)
def test_each_structure_is_solved_in_blocks(case, seed, presolve):
    result = solve(lp := repeated_lp(seed, **CASES[case]), presolve=presolve)
    assert_proved(lp, result, *reference(lp))
    assert settled_in_blocks(result)


def test_the_log_says_what_was_found():
    found = "found 40 repeated blocks of 14 rows and 25 columns, with the same values"
    assert f"{found}; the border has 45 rows and 83 columns" in solve(repeated_lp(0, (43,))).log
    log = "".join(solve(repeated_lp(0, (24, 40), own=True)).log)
    assert (
        "64 repeated blocks of 2 kinds, 40 of them of 17 rows and 27 columns, with values of" in log
    )


def test_blocks_are_found_where_their_lines_take_turns():
    lp, count = repeated_lp(0, rest=0), 40
    rows = np.arange(14 * count).reshape(count, 14).T.ravel()
    columns = np.append(5 + np.arange(25 * count).reshape(count, 25).T, range(5))
    bounds = lp.row_lower[rows], lp.row_upper[rows], lp.lower[columns], lp.upper[columns]
    result = solve(turned := gs.LinearProgram(lp.c[columns], lp.A[rows][:, columns], *bounds))
    assert_proved(turned, result, *reference(lp))
    assert settled_in_blocks(result)


def test_a_block_with_another_pattern_joins_the_border():
    lp = repeated_lp(0, (41,))
    A = lp.A.tolil()
    A[20, A.rows[20][0]] = 0
    (kind,) = find_kinds(Model.of(lp.replace(A=A.tocsr())), 4)
    assert kind.count == 40 and 20 not in kind.rows


@pytest.mark.parametrize("lp", [gs.gallery.cover(0.02), gs.gallery.flow2d(0.02)])
def test_none_are_found_where_nothing_repeats(lp):
    assert find_kinds(Model.of(lp), 4) == []


def test_presolve_takes_the_same_from_every_block():
    model = Model.of(repeated_lp(1))
    whole, shrunk = (repeats.in_blocks(model, cpu_backend(), p).model.A for p in (False, True))
    assert whole.shape == model.A.shape and len(shrunk.kinds[0].A.values) == 1
    assert (lost := sum(whole.shape) - sum(shrunk.shape)) > 0 and lost % 40 == 0


@pytest.mark.parametrize("demand", [0.5, 5.0])
def test_a_bound_that_one_block_breaks_is_not_lost(demand):
    """Each block has x = its demand, and x ≤ 1."""
    block, demands = sp.csr_array([[1.0, 0, 0], [1, 1, 2]]), np.full(32, 0.25)
    demands[7] = demand
    A = sp.block_diag([block] * 32, "csr")
    sides = [np.column_stack([demands, np.full(32, side)]).ravel() for side in (1, np.inf)]
    lp = gs.LinearProgram(np.ones(96), A, *sides, 0, 1)
    assert_proved(lp, result := solve(lp), *reference(lp))
    assert "32 repeated blocks" in "".join(result.log)


def tiny_blocks(seed):
    """Of small integers, with every kind of bound, so that presolve does all that it can."""
    rng = np.random.default_rng(seed)
    count, (m, n), (rows, columns) = 16 + seed % 5, rng.integers(1, 6, 2), rng.integers(0, 3, 2)

    def entries(*shape):
        return sp.csr_array(rng.choice([0, 0, 0, 1, 1, -1, 2], shape).astype(float))

    def vector(choices, own, border, varies):
        first = rng.choice(choices, own)
        differs = (rng.random(own) < varies) * rng.integers(2, size=(count, own))
        return np.append(
            np.where(differs, rng.choice(choices, (count, own)), first), rng.choice(choices, border)
        )

    ones = np.ones((count, 1))
    blocks = sp.kron(sp.eye_array(count), entries(m, n) + sp.eye_array(m, n) * 3)
    parts = (
        [blocks, sp.kron(ones, entries(m, columns))],
        [sp.kron(ones.T, entries(rows, n)), entries(rows, columns)],
    )
    A = sp.block_array(parts, format="csr")
    A.eliminate_zeros()
    activity = A @ (x := vector([0.0, 1], n, columns, 0.3)) + vector(
        [0.0] * 20 + [1], m, rows, 0.05
    )
    below, above = (vector([0, 0, 1, np.inf], m, rows, 0.03) for _ in range(2))
    lower, upper = (
        vector(choices, n, columns, 0.1) for choices in ([0, 0, 0, -np.inf], [1, 2, np.inf])
    )
    c = vector([0.0, 1, 2, -1], n, columns, 0.1) * np.append(
        np.repeat(rng.integers(1, 4, count), n), np.ones(columns)
    )
    return gs.LinearProgram(c, A, activity - below, activity + above, lower, np.maximum(upper, x))


@pytest.mark.parametrize("seed", range(100 * DRAWS))
def test_tiny_blocks_get_the_verdict_of_the_reference(seed):
    status, objective = reference(lp := tiny_blocks(seed))
    assert_proved(lp, result := solve(lp), status, objective)
    assert status != "optimal" or "without the blocks" not in "".join(result.log)


def test_blocks_are_left_to_a_presolve_that_takes_far_more_from_each(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.repeats.presolve.MOST_FORGONE", 1.5)
    lp = repeated_lp(0, own=True)
    x = solve(lp).x
    fixed = np.random.default_rng(0).random(len(x)) < 0.8
    result = solve(
        lp := lp.replace(lower=np.where(fixed, x, 0), upper=np.where(fixed, x, lp.upper))
    )
    assert result.status == "optimal" and "repeated" not in "".join(result.log)


def test_rays_are_carried_back():
    lp = repeated_lp(2, rows=2)
    infeasible = lp.replace(
        row_lower=lp.row_lower + 1e3 * (lp.row_lower == lp.row_upper),
        row_upper=lp.row_upper + 1e3 * (lp.row_lower == lp.row_upper),
    )
    unbounded = lp.replace(c=-np.ones(len(lp.c)), row_upper=np.inf, upper=np.inf)
    for problem, status in (infeasible, "infeasible"), (unbounded, "unbounded"):
        assert_proved(problem, result := solve(problem), status)
        assert "repeated blocks" in "".join(result.log)


@pytest.mark.parametrize("coupling", ["none", "within blocks", "with the border"])
def test_a_qp_is_solved_in_blocks(coupling):
    lp, rng = repeated_lp(3, (42,), rows=2), np.random.default_rng(0)
    n, firsts = len(lp.c), 8 + 25 * np.arange(42)
    others = {"none": firsts, "within blocks": firsts + 3, "with the border": 0 * firsts}[coupling]
    F = sp.diags_array(rng.random(42)) @ sp.eye_array(n, format="csr")[firsts]
    F += sp.eye_array(n, format="csr")[others]
    qp = gs.QuadraticProgram(F.T @ F, lp.c, lp.A, lp.row_lower, lp.row_upper, lp.lower, lp.upper)
    result = gs.solve(qp, "barrier", "cpu")
    assert result.status == "optimal" and settled_in_blocks(result)
    assert result.objective == pytest.approx(gs.solve(qp, "split", "cpu").objective, rel=1e-6)


def test_the_answer_does_not_depend_on_the_threads():
    lp = repeated_lp(0, (600,), rows=2)
    first, *others = (solve(lp, threads=threads) for threads in (1, 2, 5))
    assert settled_in_blocks(first) and all(np.array_equal(first.x, other.x) for other in others)


def test_the_usual_way_takes_over_from_a_stall(monkeypatch):
    monkeypatch.setattr("gpusaddle.linalg.repeated.RepeatedKkt.factor", lambda *_: False)
    result = solve(lp := repeated_lp(0))
    assert_proved(lp, result, *reference(lp))
    assert "that did not settle it: again, without the blocks" in result.log


def test_a_vertex_is_found_from_the_blocks_answer():
    result = solve(repeated_lp(0), vertex=True)
    assert settled_in_blocks(result) and result.basis
