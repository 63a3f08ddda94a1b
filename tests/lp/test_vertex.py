"""Crossover, bases and re-solves."""

from functools import partialmethod

import numpy as np
import pytest
import scipy.sparse as sp
from lps import KINDS, METHODS, assert_proved, assert_vertex, draw, reference
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from gpusaddle.backends import cpu
from gpusaddle.lp.vertex import crossover, simplex


def shipping(costs, supply, demand):
    m, n = costs.shape
    A = sp.vstack([sp.kron(sp.eye(m), np.ones(n)), sp.kron(np.ones(m), sp.eye(n))])
    totals = np.append(supply, demand)
    return gs.LinearProgram(costs.ravel(), A, totals, totals)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_small_lps_get_a_vertex_by_default(kind, presolve):
    for seed in range(25):
        lp = draw(seed, kind, largest=9 + seed)
        result, (status, optimum) = gs.solve(lp, presolve=presolve), reference(lp)
        assert_proved(lp, result, status, optimum)
        if status == "optimal":
            assert_vertex(lp, result)
        else:
            assert result.basis is None


@pytest.mark.parametrize("kind", KINDS)
def test_pivots_alone_reach_every_verdict(kind, file):
    slacks = file("NAME\nENDATA\n", "slacks.bas")
    for seed in range(40):
        lp = draw(seed, kind, largest=9 + seed)
        result, (status, optimum) = gs.solve(lp, start=slacks), reference(lp)
        assert_proved(lp, result, status, optimum)
        assert result.steps == 0 or status == "unbounded"  # which needs a feasible point too


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_tied_assignment_is_a_permutation(method):
    costs = np.random.default_rng(0).integers(0, 3, (40, 40))
    result = gs.solve(shipping(costs, np.ones(40), np.ones(40)), method)
    assert set(result.x) == {0, 1}
    assert result.objective == costs[linear_sum_assignment(costs)].sum()


def test_transport_with_whole_numbers_comes_back_whole():
    rng = np.random.default_rng(1)
    plan = rng.integers(0, 1000, (30, 45))
    lp = shipping(rng.integers(1, 6, plan.shape), plan.sum(axis=1), plan.sum(axis=0))
    result = gs.solve(lp)
    assert (lp.A @ result.x.astype(int) == lp.row_lower).all() and not (result.y % 1).any()


def test_a_dense_matrix():
    lp = gs.gallery.game(0.03)
    assert isinstance(lp.A, np.ndarray)
    assert_vertex(lp, gs.solve(lp))


def test_false_leaves_the_middle_of_a_tie():
    lp = gs.LinearProgram([1, 1], [[1, 1]], 1, None)
    result = gs.solve(lp, vertex=False, presolve=False)
    assert result.basis is None and result.x == pytest.approx([0.5, 0.5]) and not result.pivots
    assert sorted(gs.solve(lp, presolve=False).x) == [0, 1]


def test_auto_gives_up_on_a_dear_vertex_and_says_so(monkeypatch):
    monkeypatch.setattr(crossover, "SMALL_ENTRIES", 0)
    monkeypatch.setattr(crossover, "CROSSOVER_SHARE", 1e-3)
    lp = gs.gallery.multi(0.05)
    result = gs.solve(lp)
    assert_proved(lp, result, "optimal")
    assert result.basis is None and "not a vertex: it would have taken too long" in result.message
    assert_vertex(lp, gs.solve(lp, vertex=True))


def test_a_failure_is_reported_if_a_vertex_was_demanded(monkeypatch):
    monkeypatch.setattr(simplex, "PASSES", ())
    lp = draw(0, "plain")
    insisted, left = gs.solve(lp, vertex=True), gs.solve(lp)
    assert (
        insisted.status == "stalled" and "no vertex" in insisted.message and insisted.error < 1e-8
    )
    assert left.status == "optimal" and "not a vertex" in left.message


@pytest.mark.parametrize(("vertex", "status"), [(True, "interrupted"), ("auto", "optimal")])
def test_ctrl_c_during_crossover_keeps_the_answer(monkeypatch, vertex, status):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gpusaddle.lp.kept.Kept.session", interrupt)
    result = gs.solve(draw(0, "plain"), "barrier", vertex=vertex)
    assert result.status == status and result.error < 1e-8 and "vertex" in result.message


def test_what_cannot_have_a_vertex_refuses_true():
    lp = gs.LinearProgram([1, 1], aslinearoperator(np.ones((1, 2))), 1, None)
    with pytest.raises(gs.InputError, match="A is an operator"):
        gs.solve(lp, vertex=True)
    assert "not a vertex: A is an operator" in gs.solve(lp).message
    with pytest.raises(gs.InputError, match="not a SequenceGame"):
        gs.solve(gs.SequenceGame([[1.0]], [[1]], [1], [[1]], [1]), vertex=True)
    with pytest.raises(gs.InputError, match="True, False or 'auto'"):
        gs.solve(lp, vertex="yes")


def test_replace_validates_what_changes_and_shares_the_rest():
    lp = draw(0, "plain")
    other = lp.replace(c=2 * lp.c, maximize=not lp.maximize)
    assert other.A is lp.A and other.upper is lp.upper and other.offset == lp.offset
    assert (other.c == 2 * lp.c).all() and other.maximize != lp.maximize
    with pytest.raises(gs.InputError, match="c has 99 entries"):
        lp.replace(c=np.ones(99))
    with pytest.raises(gs.InputError, match="not cost"):
        lp.replace(cost=1)
    with pytest.raises(gs.InputError, match="row_lower has shape"):
        lp.replace(A=np.ones((99, len(lp.c))))


@pytest.mark.parametrize("change", ["c", "row_upper", "A"])
def test_a_small_change_takes_a_few_pivots(data, change):
    lp, rng = gs.read(data / "netlib" / "25fv47.mps.gz"), np.random.default_rng(0)
    new = getattr(lp, change).copy()
    values = new.data if change == "A" else new
    values *= 1 + 1e-3 * rng.random(len(values)) * (values > 0)
    changed = lp.replace(**{change: new})
    again = gs.solve(changed, start=gs.solve(lp))
    assert_vertex(changed, again)
    assert again.steps == 0 and again.pivots < 100
    assert again.objective == pytest.approx(reference(changed)[1], rel=1e-9)


def test_a_basis_that_has_become_singular_or_lost_its_bounds_is_repaired():
    for seed in range(30):
        lp = draw(seed, "plain")
        changed = lp.replace(A=lp.A.toarray() * (np.arange(len(lp.c)) % 2), upper=None)
        assert_proved(changed, gs.solve(changed, start=gs.solve(lp)), *reference(changed))


@pytest.mark.parametrize("name", ["nemsemm1", "rail507", "ulevimin"])
def test_auto_keeps_a_vertex_that_takes_just_under_its_share(data, name):
    lp = gs.read(data / "real" / f"{name}.mps.gz", relax_integers=True)
    assert lp.A.nnz > crossover.SMALL_ENTRIES or min(lp.shape) > crossover.SMALL_RANK
    assert gs.solve(lp, device="cpu").basis


def test_a_crossover_whose_factors_are_too_dear_is_given_up_early(monkeypatch):
    """It takes four factorisations of a dense core, and gets enough for the first alone."""
    lp, run, spent = gs.gallery.svm(0.4), cpu.native.simplex.Session.run, []

    def metered(session, most_work, *arguments):
        found = run(session, *arguments[:5], most_work, *arguments[6:])
        spent.append(found[-1])
        return found

    monkeypatch.setattr(cpu.native.simplex.Session, "run", partialmethod(metered, np.inf))
    assert gs.solve(lp, "barrier", vertex=True).basis
    share = spent[0] / 3
    monkeypatch.setattr(cpu.native.simplex.Session, "run", partialmethod(metered, share))
    assert not gs.solve(lp, "barrier", vertex=True).basis
    assert spent[-1] < 0.3 * share


def test_a_crossover_of_too_many_pushes_is_not_begun(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.vertex.crossover.SMALL_ENTRIES", 0)
    monkeypatch.setattr("gpusaddle.lp.vertex.crossover.CROSSOVER_SHARE", 1.0)
    lp = gs.gallery.transport(0.05)
    assert gs.solve(lp, "barrier").basis
    tied = gs.solve(lp.replace(c=np.ones_like(lp.c)), "barrier")
    assert tied.status == "optimal" and "not a vertex" in tied.message
    assert not any("crossover" in line for line in tied.log)
