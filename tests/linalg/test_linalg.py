"""The Krylov solvers and the preconditioners, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from gpusaddle.backends import cpu_backend
from gpusaddle.backends.matrices import Dense, Sparse
from gpusaddle.backends.reference import vectors
from gpusaddle.linalg.direct import DirectSystem
from gpusaddle.linalg.gmres import solve_gmres
from gpusaddle.linalg.iterative import KrylovSystem
from gpusaddle.linalg.kkt import kkt_of
from gpusaddle.linalg.minres import solve_minres
from gpusaddle.linalg.preconditioners import Diagonal, LowRank
from gpusaddle.linalg.secants import Secants
from gpusaddle.linalg.spectrum import norm_estimate
from gpusaddle.minimax.systems import Jacobi


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def solved(system, rng, heavy=0):
    m, n = system.A.shape
    system.theta[:], system.e[:] = rng.uniform(0.1, 1, n), rng.uniform(0.1, 1, m)
    system.theta[:heavy] *= np.geomspace(1e2, 1e6, heavy)
    system.g[:], system.h[:] = rng.standard_normal(n), rng.standard_normal(m)
    theta = system.theta.copy()
    assert system.update(0.0)
    system.solve(1e-9, 1e-9)
    system.theta[:] = theta
    return system


def direct_system(backend, A):
    kkt = kkt_of(backend, A)
    assert kkt.analyse()
    return DirectSystem(kkt)


@pytest.mark.parametrize("make", [direct_system, KrylovSystem])
@pytest.mark.parametrize("shape", [(30, 50), (90, 20)])
@pytest.mark.parametrize("density", [0.05, 1])
def test_each_saddle_system_is_solved(rng, make, shape, density):
    A = sp.random_array(shape, density=density, rng=rng).toarray()
    A[:, 0] = 1
    s = solved(make(cpu_backend(), Dense(A) if density == 1 else Sparse(sp.csr_array(A))), rng)
    K = np.block([[-np.diag(1 / s.theta), A.T], [A, np.diag(s.e)]])
    assert K @ np.append(s.dx, s.dy) == pytest.approx(np.append(s.g, s.h), abs=1e-8)


@pytest.mark.parametrize("sparse", [True, False])
def test_refinement_finds_the_directions_that_the_boost_hides(rng, sparse):
    A = rng.standard_normal((20, 40))
    A[-3:] = A[:3] + 1e-4 * rng.standard_normal((3, 40))
    s = direct_system(cpu_backend(), Sparse(sp.csr_array(A)) if sparse else Dense(A))
    s.theta[:], s.e[:], s.g[:], s.h[:] = 1, 1e-12, 0, rng.standard_normal(20)
    assert s.update(1e-6)
    assert s.solve(1e-4, 1e-4) <= 1 and s.refinements > 3
    assert A @ s.dx + s.e * s.dy == pytest.approx(s.h, abs=1e-4)


def test_the_low_rank_term_absorbs_the_heavy_columns(rng):
    A = Sparse(sp.random_array((300, 900), density=0.05, rng=rng).tocsr())
    plain, helped = (
        solved(KrylovSystem(cpu_backend(), A, k), rng, 60).cg.iterations
        for k in (Diagonal, LowRank)
    )
    assert helped < plain / 5


def test_minres_and_gmres_solve_an_indefinite_system(rng):
    backend, K, b = cpu_backend(), rng.standard_normal((25, 25)), rng.standard_normal(25)
    K += K.T

    def apply(v, out):
        return backend.bind(vectors.store, Dense(K).times(v), out=out)

    assert K @ solve_minres(
        backend, apply, b, Jacobi(rng.uniform(1, 2, 25)), 1e-12, 400
    ) == pytest.approx(b)
    assert K @ solve_gmres(backend, K.dot, b, 1e-12, 25) == pytest.approx(b)


@pytest.mark.parametrize("eta", [0.1, 30.0])
def test_the_secant_equation_holds_for_every_eta(rng, eta):
    secants, zero = Secants(cpu_backend(), np.full(12, -np.inf), 4), np.zeros(12)
    pairs = rng.standard_normal((6, 2, 12))
    for s, change in pairs:
        secants.add(s, zero, change, zero)
    for s, change in pairs[-4:]:
        assert secants.step(zero, s + eta * change, eta) == pytest.approx(-eta * s, rel=1e-7)


def test_the_norm_estimate_is_close(rng):
    A = rng.standard_normal((200, 300))
    assert norm_estimate(cpu_backend(), Dense(A)) == pytest.approx(np.linalg.norm(A, 2), rel=1e-3)
