"""No wrong verdict on a cone program: against planted answers, Clarabel and an outside checker."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp
import socps
from conftest import DRAWS, data_files
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from benchmarks.harness.judge import descent_error, distances, errors, farkas_error
from benchmarks.peers.cones import clarabel
from gpusaddle.backends import cpu
from gpusaddle.lp import check, proofs
from gpusaddle.lp.model import Model

MAKERS = {
    "optimal": lambda seed: socps.feasible(seed, quadratic=seed % 3 == 0)[0],
    "infeasible": lambda seed: socps.infeasible(seed, 10.0 ** -(seed % 3)),
    "unbounded": lambda seed: socps.unbounded(seed, 10.0 ** -(seed % 3)),
}


def free(c, **more):
    return gs.LinearProgram(c, None, None, None, **{"lower": None} | more)


def assert_proved(socp, result, columns=1.0, rows=1.0):
    """`columns` and `rows` are the units that the result is in."""
    x, y = result.x / columns, np.append(result.y, result.z) / rows
    if result.status == "infeasible":
        assert farkas_error(socp, result.ray / rows) < 1e-7
    elif result.status == "unbounded":
        assert descent_error(socp, result.ray / columns) < 1e-7 and errors(socp, x, y)[0] < 1e-5
    else:
        assert result.status == "optimal" and max(errors(socp, x, y)) < 1e-5


@pytest.mark.parametrize("decades", [0, 3, 8])
@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("verdict", MAKERS)
def test_against_clarabel_in_random_units(verdict, method, decades):
    pytest.importorskip("clarabel")
    for seed in range(100 * decades, 100 * decades + 25 * DRAWS):
        socp = MAKERS[verdict](seed)
        other, columns, rows, objective = socps.in_units(socp, seed, decades)
        result, theirs = gs.solve(other, method), clarabel(socp, 1e-9, 10)
        assert result.status == verdict and theirs.verdict in (verdict, "unknown"), seed
        assert_proved(socp, result, columns, rows)
        if theirs.verdict == "optimal":
            value = (socp.c + socp._Q @ theirs.x / 2 if hasattr(socp, "Q") else socp.c) @ theirs.x
            assert result.objective / objective == pytest.approx(value, rel=1e-5, abs=1e-5), seed


@pytest.mark.parametrize("method", ["auto", "barrier"])
def test_with_every_cone_at_its_tip(method):
    for seed in range(20 * DRAWS):
        socp, value = socps.feasible(seed, places=["tip", "idle tip"])
        other, columns, rows, objective = socps.in_units(socp, seed, 3)
        assert_proved(socp, result := gs.solve(other, method), columns, rows)
        assert result.objective / objective == pytest.approx(value, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("verdict", MAKERS)
def test_split_on_operators(verdict):
    for seed in range(0, 15 * DRAWS, 3):
        socp = MAKERS[verdict](seed)
        result = gs.solve(socp.replace(G=aslinearoperator(socp.G)), tol=1e-7)
        assert result.status == verdict and {step.method for step in result.history} == {"split"}
        assert_proved(socp, result)


@pytest.mark.parametrize("method", ["barrier", "split"])
def test_without_compiled_code(method, monkeypatch):
    monkeypatch.setattr(cpu, "native", None)
    for seed in range(4):
        socp = MAKERS["optimal"](seed)
        assert_proved(socp, gs.solve(socp, method, tol=1e-7))
    assert gs.solve(socps.infeasible(1), method).status == "infeasible"


def test_an_operator_for_q():
    socp, value = socps.feasible(3, quadratic="definite")
    result = gs.solve(socp.replace(Q=aslinearoperator(socp.Q)), "barrier")
    assert result.status == "optimal" and result.objective == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "barrier", "split"])
def test_z_follows_the_sense(method):
    ball = gs.ConeProgram(free([3, 4]), np.eye(3, 2, -1), [2, 0, 0], gs.SecondOrder(3))
    for sign, socp in ((1, ball), (-1, ball.replace(maximize=True))):
        result = gs.solve(socp, method)
        assert result.objective == pytest.approx(-10 * sign) and result.y.shape == (0,)
        assert result.z == pytest.approx([5 * sign, 3, 4], abs=1e-6)
        assert result.reduced_costs == pytest.approx(socp.c - socp.G.T @ result.z, abs=1e-12)


@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9, 0.0, -1e-9, -1e-5])
def test_a_ball_that_nearly_touches_a_plane(gap):
    lp = free([1, 1], lower=[1 + gap, -np.inf])
    socp = gs.ConeProgram(lp, np.eye(3, 2, -1), [1, 0, 0], gs.SecondOrder(3))
    result = gs.solve(socp, max_steps=2000)
    allowed = {"infeasible"} if gap > 1e-6 else {"optimal"} if gap < -1e-6 else {*gs.Status}
    assert result.status in allowed - {"unbounded"} - ({"infeasible"} if gap <= 0 else set())
    if result.status.conclusive:
        assert_proved(socp, result)


@pytest.mark.parametrize("cone", [gs.SecondOrder(3), gs.Rotated(3)])
def test_a_weakly_infeasible_problem_is_optimal_only_within_the_tolerance(cone):
    G = [[1], [1], [0]] if isinstance(cone, gs.SecondOrder) else [[1], [0], [0]]
    socp = gs.ConeProgram(free([0]), G, [0, 0, 1], cone)
    result = gs.solve(socp, max_steps=2000)
    assert result.status != "unbounded"
    assert result.status != "optimal" or distances(socp, socp.G @ result.x + socp.h) < 2e-8


@pytest.mark.parametrize("size", [1e2, 1e3, 1e4, 1e6])
@pytest.mark.parametrize("rotated", [True, False])
def test_a_far_optimum_of_a_parabola_is_no_ray(size, rotated):
    """With x² ≤ t, also as CVXPY writes it, the cone nearly holds a ray of either kind."""
    G = [[0, 1], [0, 0], [1, 0]] if rotated else [[0, 1], [0, 1], [2, 0]]
    h = [0, 0.5, 0] if rotated else [1, -1, 0]
    cone = (gs.Rotated if rotated else gs.SecondOrder)(3)
    for lp in (free([-2, 1 / size]), free([0, 1], lower=[size, -np.inf])):
        result = gs.solve(gs.ConeProgram(lp, G, h, cone), max_steps=1000)
        assert result.status not in ("infeasible", "unbounded")
        assert result.status == "optimal" or size > 1e3
        assert result.status != "optimal" or result.x[0] == pytest.approx(size, rel=1e-3)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_checker_refuses_what_is_outside_a_cone_in_any_unit(unit, compiled):
    socp = gs.ConeProgram(free([3, 4]), unit * np.eye(3, 2, -1), [unit, 0, 0], gs.SecondOrder(3))
    model, x, z = Model.of(socp), np.array([-0.6, -0.8]), np.array([5.0, 3, 4]) / unit
    model.compiled = model.compiled if compiled else None
    assert check.measure(model, x, z).error < 1e-12
    assert check.measure(model, x + 1e-2 * np.array([4, -3]), z).primal > 1e-6
    assert check.measure(model, x, z * [0.99, 1, 1]).dual > 1e-6
    beyond = Model.of(socp.replace(lower=[2, -np.inf]))
    beyond.compiled = beyond.compiled if compiled else None
    assert proofs.proves_infeasible(beyond, np.array([1.0, -1, 0]))
    assert not proofs.proves_infeasible(beyond, np.array([0.999, -1, 0]))
    assert not proofs.proves_unbounded(model, x)


@pytest.mark.parametrize("size", [3, 30_000])
def test_many_small_cones_and_one_large_one(size):
    """The nearest point of each ball to a point outside it."""
    count, rng = 30_000 // size, np.random.default_rng(0)
    target = rng.uniform(1, 2, (count, size - 1))
    qp = gs.QuadraticProgram(np.ones(target.size), -target.ravel(), None, None, None, lower=None)
    G = sp.kron(sp.eye_array(count), sp.eye_array(size, size - 1, k=-1))
    h = np.eye(1, size).repeat(count, 0)
    result = gs.solve(gs.ConeProgram(qp, G, h.ravel(), gs.SecondOrder(size, count)), "barrier")
    wanted = target / np.linalg.norm(target, axis=1, keepdims=True)
    assert result.status == "optimal" and result.steps < 20
    np.testing.assert_allclose(result.x, wanted.ravel(), atol=1e-4)


@pytest.mark.parametrize("path", data_files("cones/*.cbf.gz"))
def test_problems_from_applications(path):
    with (path.parent / "index.tsv").open(encoding="utf-8") as file:
        known = {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}
    row = known[path.name.removesuffix(".cbf.gz")]
    if int(row["nonzeros"]) > 200_000:
        pytest.skip("the benchmarks solve it")
    result = gs.solve(socp := gs.read(path, relax_integers=True))
    assert_proved(socp, result)
    assert result.steps < 100 or "split" in {step.method for step in result.history}
    if result.ray is None:
        assert result.objective == pytest.approx(float(row["clarabel_answer"]), rel=5e-5, abs=1e-7)
    else:
        assert result.status == row["clarabel_answer"]
