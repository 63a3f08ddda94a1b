"""Derivatives of cone programs, against differences of exact optima and closed forms."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import socps
from conftest import DRAWS
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs


def projection(point, radius=1.0):
    """Of a point onto a ball."""
    qp = gs.QuadraticProgram(np.ones(2), -np.array(point), None, None, None, lower=None)
    return gs.ConeProgram(qp, np.eye(3, 2, -1), [radius, 0, 0], gs.SecondOrder(3))


def derivative(socp, smoothing=0.0):
    return gs.derivative(socp, gs.solve(socp), smoothing)


def direction(rng, socp):
    """Of every argument. Equations stay equations, and Q symmetric."""
    changes = {k: rng.standard_normal(np.shape(getattr(socp, k))) for k in ("c", "A", "G", "h")}
    names = ("row_lower", "row_upper"), ("lower", "upper")
    for sides, size in zip(names, socp.shape, strict=True):
        changes |= dict.fromkeys(sides, rng.standard_normal(size))
    if hasattr(socp, "Q"):
        changes["Q"] = (half := rng.standard_normal(socp.Q.shape)) + half.T
    return changes | {"offset": 0.7}


def values(socp, smoothing):
    with warnings.catch_warnings(action="ignore"):
        d = derivative(socp, smoothing)
    return np.concatenate([d.x, d.y, d.z, [(socp.c + socp.Q @ d.x / 2) @ d.x + socp.offset]])


@pytest.mark.parametrize("smoothing", [0.0, 0.05])
@pytest.mark.parametrize("maximize", [False, True])
def test_against_differences(maximize, smoothing):
    tried = 0
    for seed in range(30 * DRAWS):
        socp = socps.feasible(seed, "definite", socps.PLACES, 3)[0]
        rng = np.random.default_rng(seed)
        socp = socp.replace(Q=-socp.Q, c=-socp.c, maximize=True) if maximize else socp
        socp = socp.replace(
            c=socp.c + rng.standard_normal(len(socp.c)),
            h=socp.h + 1e-3 * socp.G @ rng.standard_normal(len(socp.c)),
        )
        if not socp.A.all():  # a sparse row may leave no room, and its y then jumps
            continue
        changes, step = direction(rng, socp), 1e-5
        moved = (
            socp.replace(**{k: getattr(socp, k) + t * v for k, v in changes.items()})
            for t in (step, -step)
        )
        try:
            wanted = np.subtract(*(values(other, smoothing) for other in moved)) / (2 * step)
            with warnings.catch_warnings(action="error", category=gs.InputWarning):
                found = (d := derivative(socp, smoothing)).forward(**changes)
        except (gs.InputWarning, gs.InputError):  # a kink; or no room for a central path
            continue
        flat = np.concatenate([*found[:2], found.z, found[2:]])
        size = abs(wanted).max()
        if max(abs(flat).max(), size) > 1e3:  # so near a kink that differences cannot follow
            continue
        np.testing.assert_allclose(flat, wanted, atol=2e-3 * (1 + size), err_msg=str(seed))
        seeds = rng.standard_normal(len(flat))
        x, y, z, objective = np.split(seeds, np.cumsum([len(d.x), len(d.y), len(d.z)]))
        gradients = d.backward(x, y, objective.item(), z=z)
        total = sum(np.sum(gradients[name] * change) for name, change in changes.items())
        assert total == pytest.approx(seeds @ flat, rel=1e-7, abs=1e-7)
        tried += 1
    assert tried >= 4 * DRAWS


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_projection_onto_a_ball_is_exact(unit):
    d = derivative(projection([3 * unit, 4 * unit], unit))
    np.testing.assert_allclose(d.x / unit, [0.6, 0.8], rtol=1e-12)
    np.testing.assert_allclose(d.forward(c=[-1, 0])[0], np.array([16, -12]) / 125, rtol=1e-9)
    np.testing.assert_allclose(d.forward(h=[1, 0, 0])[0], [0.6, 0.8], rtol=1e-9)
    np.testing.assert_allclose(d.backward(objective=1)["h"], -d.z, rtol=1e-9)


def test_a_linear_objective_and_a_sparse_g():
    lp = gs.LinearProgram([3, 4], None, None, None, lower=None)
    G = sp.csr_array(np.eye(3, 2, -1))
    d = derivative(gs.ConeProgram(lp, G, [1, 0, 0], gs.SecondOrder(3)))
    np.testing.assert_allclose(d.forward(c=[1, 0])[0], np.array([-16, 12]) / 125, rtol=1e-9)
    np.testing.assert_allclose(d.backward(objective=1)["G"], [1.8, 3.2], rtol=1e-9)
    assert d.forward(G=G)[2] == d.forward(G=G.data)[2] == pytest.approx(5)


def test_at_a_tip_that_holds_firmly():
    qp = gs.QuadraticProgram([1, 1, 0], [-0.3, 0.2, 1], None, None, None, lower=None)
    with warnings.catch_warnings(action="error"):
        d = derivative(gs.ConeProgram(qp, np.roll(np.eye(3), 1, 0), 0, gs.SecondOrder(3)))
        assert not d.x.any() or abs(d.x).max() < 1e-14
        assert d.forward(c=[1, 1, 1])[0] == pytest.approx([0, 0, 0], abs=1e-12)
        assert d.forward(h=[1, 2, 3])[0] == pytest.approx([-2, -3, -1])


def test_a_kink_is_told_where_the_user_called():
    with pytest.warns(gs.InputWarning, match="kink") as told:
        derivative(projection([0.6, 0.8]))
    assert told[0].filename == __file__


def test_what_is_refused():
    socp = projection([3, 4])
    result = gs.solve(socp)
    cases = {
        "not optimal for this problem": (projection([4, 3]), result),
        "another shape": (socp, gs.solve(socp.problem)),
        "step_limit": (socp, gs.solve(socp, max_steps=1)),
        "not an operator": (socp.replace(G=aslinearoperator(socp.G)), result),
    }
    for cause, arguments in cases.items():
        with pytest.raises(gs.InputError, match=cause):
            gs.derivative(*arguments)
    with pytest.raises(gs.InputError, match="no smoothed derivative"):
        derivative(projection([3, 4], radius=0.0), smoothing=0.1)
    with pytest.raises(TypeError, match="not cones"):
        gs.derivative(socp, result).forward(cones=1)
