"""Cone programs of the usual shapes cost what they should, in steps and in flops."""

import numpy as np
import pytest
import scipy.sparse as sp
from test_cone_verdicts import assert_proved, free

import gpusaddle as gs
from gpusaddle.backends import cpu, csr
from gpusaddle.linalg.conic import ConicKkt
from gpusaddle.lp.model import Model
from gpusaddle.lp.rays import certify


def landing(periods):
    """The least thrust that brings a craft to rest, with a cap on it and within a glide slope."""
    step, every, one = 30 / periods, sp.eye_array(periods), sp.eye_array(3)
    now, then = (sp.kron(sp.eye_array(periods, periods + 1, k=k), one) for k in (0, 1))
    thrust, nothing = sp.kron(every, one), sp.csr_array((3 * periods, periods))
    A = sp.block_array(
        [[then - now, -step * now, None, nothing], [None, then - now, -step * thrust, None]]
    )
    b = np.append(np.zeros(3 * periods), np.tile([-step, 0, 0], periods))
    lower, states = np.full(A.shape[1], -np.inf), 3 * (periods + 1)
    upper = np.append(-lower[:-periods], np.full(periods, 3.0))
    for first, value in ((0, [100, 50, 50]), (states, [-5, -5, 0])):
        lower[first : first + 3] = upper[first : first + 3] = value
        lower[first + states - 3 : first + states] = upper[first + states - 3 : first + states] = 0
    c = np.append(np.zeros(A.shape[1] - periods), np.full(periods, step))
    slope = sp.kron(sp.eye_array(periods + 1), sp.diags_array([1, 0.3, 0.3]))
    norms = sp.hstack([sp.kron(every, np.eye(4, 3, -1)), sp.kron(every, np.eye(4, 1))])
    G = sp.block_diag([slope, sp.csr_array((0, states)), norms])
    cones = [gs.SecondOrder(3, periods + 1), gs.SecondOrder(4, periods)]
    return gs.ConeProgram(gs.LinearProgram(c, A, b, b, lower, upper), G, 0, cones)


@pytest.mark.parametrize("periods", [400, 1500, 5000])
def test_a_long_trajectory_takes_few_steps(periods):
    result = gs.solve(socp := landing(periods), max_steps=50)
    assert_proved(socp, result)


@pytest.mark.parametrize("periods", [50, 300])
@pytest.mark.parametrize("fuel", [0, 1])
def test_the_units_do_not_drift_along_dense_dynamics(fuel, periods):
    """Six states turn at random in each period, and a capped thrust is to lower the last one."""
    rng, every = np.random.default_rng(periods), sp.eye_array(periods)
    turn, push = np.linalg.qr(rng.standard_normal((6, 6)))[0], rng.standard_normal((6, 3))
    states = sp.eye_array(6 * periods) - sp.kron(sp.eye_array(periods, k=-1), turn)
    A = sp.hstack([states, sp.kron(every, push * [0, 1, 1])])
    b = np.append(np.ones(6), np.zeros(6 * periods - 6))
    c = np.append(np.eye(1, 6 * periods, 6 * periods - 1), np.tile([0.3 * fuel, 0, 0], periods))
    upper = np.append(np.full(6 * periods, np.inf), np.tile([0.1, np.inf, np.inf], periods))
    lp, G = gs.LinearProgram(c, A, b, b, None, upper), sp.eye_array(3 * periods, len(c), k=len(b))
    socp = gs.ConeProgram(lp, G, 0, gs.SecondOrder(3, periods))
    assert np.ptp(np.log10(Model.of(socp).units.columns)) < 6
    assert_proved(socp, gs.solve(socp, max_steps=60))


def test_a_grid_of_cones_is_ordered_by_its_variables():
    """A separator made of the cones' rows would be three times as wide."""
    side, backend = 40, cpu.cpu_backend()
    rest = sp.eye_array(side - 1, side, k=1)
    difference = rest - sp.eye_array(side - 1, side)
    slopes = sp.kron(difference, rest), sp.kron(rest, difference)
    cells, pixels = slopes[0].shape
    rows = sp.block_diag([sp.eye_array(cells), sp.vstack(slopes)], "csr")
    G = rows[np.arange(3 * cells).reshape(3, -1).T.ravel()]
    model = Model.of(gs.ConeProgram(free(np.ones(cells + pixels)), G, 1, gs.SecondOrder(3, cells)))
    kkt = ConicKkt(backend, model.A, model.Q, model.cones)
    assert kkt.analyse() and kkt.factors.flops < 25 * side**3


def test_a_ray_along_the_edge_of_a_parabola_is_sharpened():
    """x² ≤ t, and t − x is to be large. Newton's method would only halve x."""
    G, h = [[0, 1], [0, 1], [2, 0]], [1, -1, 0]
    model = Model.of(gs.ConeProgram(free([1, -1]), G, h, gs.SecondOrder(3)))
    (ray,) = certify(model, np.array([0.01, 1.0]), False, sharpen_on=cpu.cpu_backend())
    assert ray.direction.tolist() == [0, 1]


def test_what_presolve_leaves_may_be_small():
    """The variables of each cone are copied ten times over."""
    count, copies = 80, 10
    copy = sp.eye_array(copies - 1, copies) - sp.eye_array(copies - 1, copies, k=1)
    A, c = sp.kron(copy, sp.eye_array(2 * count)), np.tile([0.3, 0.4], count * copies)
    G = sp.kron(np.eye(1, copies), sp.kron(sp.eye_array(count), np.eye(3, 2, -1)))
    lp, h = gs.LinearProgram(c, A, 0, 0, lower=None), np.tile([1, 0, 0], count)
    solver = gs.Solver(gs.ConeProgram(lp, G, h, gs.SecondOrder(3, count)))
    for radius in (1, 2, -1):
        solver.update(h=radius * h)
        assert_proved(solver.problem, result := solver.solve())
        assert result.objective == pytest.approx(-5 * count * radius if radius > 0 else np.inf)
        assert radius < 0 or "what presolve leaves is small" in result.log[-1]


def test_the_product_of_sparse_matrices_drops_what_cancels():
    rng = np.random.default_rng(0)
    left, right = (rng.integers(-1, 2, shape).astype(float) for shape in ((9, 2), (2, 12)))
    found = csr.product(csr.of_dense(left), csr.of_dense(right))
    assert csr.is_same(found, csr.of_dense(left @ right))
