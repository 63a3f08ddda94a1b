"""Derivatives against central differences."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusaddle as gs
from gpusaddle.lp.barrier import batched
from gpusaddle.problems.batch import numeric_shapes


def problem_of(kind, seed=0):
    """With a unique, strictly complementary solution: an equation, a range, and boxes."""
    rng, n = np.random.default_rng(seed), 5
    A, F, c = rng.standard_normal((3, n)), rng.standard_normal((n, n)), 3 * rng.standard_normal(n)
    if "game" in kind:
        return gs.MatrixGame(sp.csr_array(A) if "sparse" in kind else A)
    form, sign = sp.csr_array if "sparse" in kind else np.array, -1 if "max" in kind else 1
    parts = c, form(A), [0.2, -1, -np.inf], [0.2, 0.5, 0.3], -1, [1, 1, 1, 2, 3]
    if "QP" in kind:
        return gs.QuadraticProgram(form(sign * (F @ F.T + np.eye(n))), *parts, maximize=sign < 0)
    return gs.LinearProgram(*parts, maximize=sign < 0)


def moved(problem, changes, length):
    def new(name):
        own = getattr(problem, name)
        return (own.data if sp.issparse(own) else own) + length * changes[name]

    return gs.Batch(problem, **{name: [new(name)] for name in changes})[0]


def value(problem, x, y):
    if isinstance(problem, gs.MatrixGame):
        return y @ problem.A @ x
    return problem.c @ x + problem.offset + (x @ problem.Q @ x / 2 if hasattr(problem, "Q") else 0)


@pytest.mark.parametrize("side_by_side", [2000, 0])
@pytest.mark.parametrize("smoothing", [0, 0.05])
@pytest.mark.parametrize(
    "kind", ["LP", "max sparse LP", "QP", "max sparse QP", "game", "sparse game"]
)
def test_both_directions_agree_with_central_differences(kind, smoothing, side_by_side, monkeypatch):
    monkeypatch.setattr(batched, "MOST_MEMBER_NODES", side_by_side)
    for seed in range(3):
        problem, rng = problem_of(kind, seed), np.random.default_rng(seed + 9)
        changes = {k: rng.standard_normal(shape) for k, shape in numeric_shapes(problem).items()}
        if "Q" in changes:
            square = changes["Q"].reshape(5, 5)
            square[...] = square + square.T
        if "row_lower" in changes:
            changes["row_lower"][0] = changes["row_upper"][0]

        def point(length, problem=problem, changes=changes):
            other = moved(problem, changes, length)
            own = gs.derivative(other, gs.solve(other, tol=1e-12), smoothing)
            return np.hstack([own.x, own.y, value(other, own.x, own.y)])

        d = gs.derivative(problem, gs.solve(problem, tol=1e-10), smoothing)
        forward = np.hstack(d.forward(**changes))
        assert forward == pytest.approx((point(1e-5) - point(-1e-5)) / 2e-5, abs=2e-5, rel=1e-4)
        seeds = rng.standard_normal(len(forward))
        found = d.backward(seeds[:5], seeds[5:8], seeds[8])
        assert sum(np.sum(found[k] * changes[k]) for k in changes) == pytest.approx(seeds @ forward)


def test_the_smoothed_point_is_on_the_central_path():
    lp = gs.LinearProgram([1000, 2000, 0], [[1, 1, 1e-3]], 1, 1)
    d = gs.derivative(lp, gs.solve(lp), smoothing=3.0)
    assert d.x * (lp.c - lp.A.T @ d.y) == pytest.approx([3, 3, 3]) and lp.A @ d.x == pytest.approx(
        1
    )


def test_a_degenerate_vertex_gets_something_between_its_two_sides():
    lp = gs.LinearProgram([1], [[1], [1]], None, [1, 1], maximize=True)
    with pytest.warns(gs.InputWarning, match="kink"):
        found = gs.derivative(lp, gs.solve(lp)).backward(x=[1])["row_upper"]
    assert found.sum() == pytest.approx(1) and (found > -1e-6).all()


def test_dependent_equations_share_their_gradient():
    qp = gs.QuadraticProgram([1, 1], [0, 0], [[1, 1], [2, 2]], [2, 4], [2, 4], None)
    d = gs.derivative(qp, gs.solve(qp))
    found = d.backward(x=[1, 0])
    assert (found["row_lower"] + found["row_upper"]) @ [1, 2] == pytest.approx(0.5)
    assert d.forward(row_lower=[1, 2], row_upper=[1, 2])[0] == pytest.approx([0.5, 0.5])


def test_a_large_sparse_qp_and_a_tree():
    qp = gs.gallery.mpc(0.01)
    change = np.random.default_rng(0).standard_normal(len(qp.c))
    up, down = (gs.solve(qp.replace(c=qp.c + h * change), tol=1e-12).x for h in (1e-5, -1e-5))
    dx = gs.derivative(qp, gs.solve(qp, tol=1e-12)).forward(c=change)[0]
    assert np.linalg.norm(dx - (up - down) / 2e-5) < 1e-3 * np.linalg.norm(dx)
    tree = gs.SequenceGame([[2, -1], [-1, 1]], [[1, 1]], [1], [[1, 1]], [1])
    found = gs.derivative(tree, gs.solve(tree)).backward(objective=1)["A"]
    assert found == pytest.approx(np.outer([0.4, 0.6], [0.4, 0.6]), abs=1e-6)


def test_what_has_no_derivative():
    lp = problem_of("LP")
    infeasible = lp.replace(upper=-1)
    with pytest.raises(gs.InputError, match="infeasible, so it has no derivative"):
        gs.derivative(infeasible, gs.solve(infeasible))
    with pytest.raises(gs.InputError, match="another's"):
        gs.derivative(lp.replace(c=-lp.c), gs.solve(lp))
    batch = gs.Batch(lp, upper=[lp.upper, infeasible.upper])
    for smoothing in (0, 0.1):
        with pytest.warns(gs.InputWarning, match="first being 1"):
            d = gs.derivative(batch, gs.solve(batch), smoothing)
        found = d.backward(objective=np.ones(2))["c"]
        alone = gs.derivative(lp, gs.solve(lp), smoothing).backward(objective=1)["c"]
        assert found[0] == pytest.approx(alone, abs=1e-6) and np.isnan(found[1]).all()
