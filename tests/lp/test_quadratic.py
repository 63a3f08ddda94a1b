"""Convex QPs, by the same methods as LPs."""

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import data_files
from lps import assert_proved, draw
from qps import as_operator, curved, planted
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from benchmarks.problems.sets import maros_meszaros

INF = np.inf
SMALL = gs.QuadraticProgram([[2, 1], [1, 2]], [-3, -3], [[1, 1]], None, 1)


def unconstrained(Q, **keywords):
    return gs.QuadraticProgram(Q, np.ones(np.shape(Q)[0]), None, None, None, -1, 1, **keywords)


@pytest.mark.parametrize("method", ["auto", "split"])
@pytest.mark.parametrize("form", ["sparse", "dense", "diagonal", "operator"])
def test_planted_optima(form, method):
    for seed in range(25 if method == "auto" else 8):
        qp, objective = planted(seed, form)
        result = gs.solve(
            as_operator(qp) if form == "operator" else qp, method, presolve=seed % 2 > 0
        )
        assert_proved(qp, result, "optimal", objective)
        assert result.basis is None or not abs(qp.Q).sum()


@pytest.mark.parametrize("solver", ["diagonal", "low-rank"])
def test_krylov_solves(solver):
    for seed in range(4):
        qp, objective = planted(seed)
        result = gs.solve(qp, "barrier", tol=1e-6, linear_solver=solver)
        assert_proved(qp, result, "optimal", objective, tol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_rays(seed):
    qp = curved(draw(seed, "infeasible"), seed)
    assert_proved(qp, gs.solve(qp), "infeasible")
    lp, rng = draw(seed, "plain"), np.random.default_rng(seed)
    ray, sign = np.append(rng.integers(1, 3, len(lp.c)), 1.0), -1 if lp.maximize else 1
    A = sp.hstack([lp.A, -(lp.A @ ray[:-1])[:, None]])
    lp = lp.replace(
        A=A, c=np.append(lp.c, -lp.c @ ray[:-1] - sign),
        lower=np.append(lp.lower, 0), upper=INF,
    )  # fmt: skip
    qp = curved(lp, seed, ray)
    assert_proved(qp, gs.solve(as_operator(qp) if seed % 3 == 0 else qp), "unbounded")


@pytest.mark.parametrize("bend", [1, 1e-6, 1e-10])
def test_faint_curvature_is_no_ray(bend):
    result = gs.solve(gs.QuadraticProgram([1, bend], [0, -1], [[1, -1]], None, 0))
    assert result.status == "optimal" and result.x[1] == pytest.approx(1 / bend, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-10, 1, 1e8])
@pytest.mark.parametrize("rows", [True, False])
def test_the_objectives_unit_does_not_matter(unit, rows):
    qp = SMALL if rows else SMALL.replace(A=None, row_lower=None, row_upper=None, upper=0.5)
    result = gs.solve(qp.replace(Q=unit * qp.Q, c=unit * qp.c))
    assert result.status == "optimal" and result.x == pytest.approx([0.5, 0.5], abs=1e-6)


def test_with_no_costs_and_nothing_active():
    result = gs.solve(gs.QuadraticProgram([[2, 1], [1, 2]], [0, 0], [[1, 1]], -1, 3, -2))
    assert result.status == "optimal" and abs(result.x).max() < 1e-4


def test_a_large_factor_model_is_never_formed():
    rng, n = np.random.default_rng(0), 3000
    F, own = aslinearoperator(rng.standard_normal((n, 5))), sp.diags_array(rng.uniform(1, 2, n))
    Q = F @ F.T + aslinearoperator(own)
    qp = gs.QuadraticProgram(Q, -rng.random(n), np.ones((1, n)), 1, 1)
    result, formed = gs.solve(qp), own + F.A @ F.A.T
    gradient = formed @ result.x + qp.c - result.y
    assert result.status == "optimal" and gradient.min() > -1e-7 and gradient @ result.x < 1e-7
    with pytest.raises(gs.InputError, match="not convex"):
        qp.replace(Q=F @ F.T - aslinearoperator(own))


def test_warm_starts_limits_and_stored_solutions(tmp_path):
    qp, path = gs.gallery.mpc(0.02), tmp_path / "a.json"
    assert gs.solve(qp, max_steps=3, checkpoint=path).status == "step_limit"
    assert_proved(qp, result := gs.solve(qp, start=path), "optimal")
    assert gs.solve(qp, start=result).steps == 0


@pytest.mark.parametrize("family", ["portfolio", "lasso", "mpc"])
def test_the_gallery(family):
    assert_proved(qp := getattr(gs.gallery, family)(0.02), gs.solve(qp), "optimal")


@pytest.mark.parametrize("path", data_files("maros-meszaros/[DHLPQSTZ]*.mat"))
def test_maros_meszaros(path):
    qp = maros_meszaros(path)
    assert_proved(qp, gs.solve(qp.replace(Q=qp.Q)), "optimal")


def laplacian(n, shift):
    path = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    return sp.csr_array((path.T @ path) @ (path.T @ path) + shift * sp.eye_array(n))


@pytest.mark.parametrize(
    ("Q", "message"),
    [
        ([[2, 2], [0, 2]], r"Q\[0, 1\] is 2.*triangle.*symmetric part"),
        ([[1, 2], [2, 1]], "not convex.*negative eigenvalue"),
        ([[0, 1], [1, 0]], "not convex"),
        ([1, -1e-9], "not convex"),
        ([[1e12, 0, 0], [0, 1, 1.1], [0, 1.1, 1]], "not convex"),
        ([-1, -1], "maximize=True"),
        (laplacian(1000, -1e-3), "not convex"),
        (aslinearoperator(np.diag([1.0, -1e-3])), "not convex"),
        (aslinearoperator(sp.eye_array(2500) + sp.eye_array(2500, k=1)), "not symmetric"),
        ([1, np.nan], "NaN"),
    ],
)
def test_a_bad_q_is_named(Q, message):
    with pytest.raises(gs.InputError, match=message):
        unconstrained(Q)


def test_rounding_is_accepted():
    X = np.random.default_rng(0).standard_normal((5, 40)) * np.geomspace(1e-3, 1e3, 40)
    single = X.astype(np.float32)
    for Q in (X.T @ np.diag([1.0, 2, 3, 4, 5]) @ X, single.T @ single, laplacian(1000, 0)):
        assert gs.solve(unconstrained(Q), tol=1e-6).status == "optimal"


def test_what_does_not_apply_is_refused():
    for options in ({"vertex": True}, {"method": "implicit"}):
        with pytest.raises(gs.InputError, match=r"quadratic|QP"):
            gs.solve(SMALL, **options)
    with pytest.raises(gs.InputError, match="quadratic"):
        gs.ranging(SMALL, gs.solve(SMALL))
    with pytest.raises(gs.InputError, match="negative semidefinite"):
        SMALL.replace(maximize=True)
    with pytest.raises(gs.InputError, match="Q has shape"):
        SMALL.replace(Q=np.eye(3))


def test_solve_qp():
    P, q = SMALL.Q, [3, -3]
    assert gs.solve_qp(P, q) == pytest.approx([-3, 3])
    found = gs.solve_qp(sp.csc_matrix(P), q, sp.eye(2), [9, 1], [1, 1], [0], lb=[-5, -5])
    assert found == pytest.approx([-1, 1], abs=1e-6)
    assert gs.solve_qp(P, q, A=[1, 1], b=3, ub=[1, 1]) is None
    with pytest.raises(gs.InputError, match="together"):
        gs.solve_qp(P, q, G=[1, 1])


@pytest.mark.parametrize("method", ["auto", "barrier", "split"])
@pytest.mark.parametrize("size", [50, 3000])
def test_the_answer_is_polished_on_its_active_set(size, method):
    v = np.random.default_rng(0).uniform(-1, 1, size)
    qp = gs.QuadraticProgram(np.ones(size), -v, np.ones((1, size)), None, size, 0, 0.7)
    x, wanted = gs.solve(qp, method).x, np.clip(v, 0, 0.7)
    assert x == pytest.approx(wanted, abs=1e-14) and (x == wanted)[wanted != v].all()
