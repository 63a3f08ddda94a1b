"""K's one home: its factors, new values on its pattern, and its refinement."""

import numpy as np
import pytest
import scipy.sparse as sp
from test_cuda import fibres, machine  # noqa: F401

from gpusaddle.backends import cpu, cpu_backend
from gpusaddle.backends.devices import open_backend
from gpusaddle.backends.matrices import Dense, Sparse, compact
from gpusaddle.linalg import ldl
from gpusaddle.linalg.kkt import SchurKkt, SparseKkt, solve_dense
from gpusaddle.linalg.quadratic import EMPTY, Quadratic

# ruff: noqa: F811


def drawn(seed, shape=(90, 200), coupled=True):
    """A, Q, a diagonal, and K written out. The seed changes the values, and not the pattern."""
    pattern, rng, n = np.random.default_rng(0), np.random.default_rng(seed), shape[1]
    A = compact(sp.random_array(shape, density=0.04, rng=pattern).tocsr())
    half = sp.triu(sp.random_array((n, n), density=0.004 * coupled, rng=pattern), 1, "csr")
    A.data, half.data = rng.standard_normal(A.nnz), rng.uniform(-0.1, 0.1, half.nnz)
    Q = compact(sp.csr_array(half + half.T + sp.eye_array(n)))
    diagonal = np.append(-rng.uniform(1, 2, n), rng.uniform(0.1, 1, shape[0]))
    K = sp.block_array([[-Q, A.T], [A, None]]).toarray()
    np.fill_diagonal(K, diagonal)
    return A, Quadratic.of(Q) if coupled else EMPTY, diagonal, K


def assert_takes_new_values(backend, kind, matrix, **shape):
    A, Q, *_ = drawn(0, **shape)
    kkt, b = kind(backend, matrix(A), Q), np.sin(np.arange(sum(A.shape)))
    assert kkt.analyse()
    for seed in range(1, 4):
        A, Q, diagonal, K = drawn(seed, **shape)
        kkt.set_values(matrix(A), Q)
        assert kkt.factor(backend.array(diagonal))
        assert K @ backend.host(kkt.invert(backend.array(b))) == pytest.approx(b, abs=1e-10)
    return kkt


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("shape", [(90, 200), (700, 60)])
def test_new_values_off_the_diagonal_need_no_new_order(shape, coupled, monkeypatch):
    made, ordering = [], ldl.Ordering
    monkeypatch.setattr(ldl, "Ordering", lambda *parts: made.append(1) or ordering(*parts))
    assert_takes_new_values(cpu_backend(), SparseKkt, Sparse, shape=shape, coupled=coupled)
    assert len(made) == 1


def test_new_values_without_compiled_code(monkeypatch):
    monkeypatch.setattr(cpu, "native", None)
    assert "SciPy" in assert_takes_new_values(cpu_backend(), SparseKkt, Sparse).description


@pytest.mark.parametrize("shape", [(90, 200), (700, 60)])
def test_new_values_of_a_dense_matrix(shape):
    given = {"shape": shape, "coupled": False}
    assert_takes_new_values(cpu_backend(), SchurKkt, lambda A: Dense(A.toarray()), **given)


@pytest.mark.emulated
def test_cudss_takes_new_values_in_its_one_plan(machine):
    with open_backend(0) as backend:
        kkt = assert_takes_new_values(backend, SparseKkt, Sparse, shape=(20, 40))
        assert "cuDSS" in kkt.description and machine.counts["plan"] == 1
        assert kkt.retreat("as a test") and kkt.factor(backend.array(drawn(3, (20, 40))[2]))
        found = backend.host(kkt.invert(backend.array(np.ones(60))))
    assert drawn(3, (20, 40))[3] @ found == pytest.approx(np.ones(60))


def test_another_pattern_is_refused():
    A, Q, *_ = drawn(0)
    kkt = SparseKkt(cpu_backend(), Sparse(A), Q)
    assert kkt.analyse()
    for other in [(Sparse(compact(A[::-1])), Q), (Sparse(A), EMPTY)]:
        with pytest.raises(ValueError, match="pattern"):
            kkt.set_values(*other)
    assert kkt.factor(drawn(0)[2])
    assert drawn(0)[3] @ kkt.invert(np.ones(290)) == pytest.approx(np.ones(290))


def test_refinement_aims_at_the_unregularised_matrix():
    A = compact(sp.csr_array([[1, 1], [1, 1.001]]))
    kkt, true = SparseKkt(cpu_backend(), Sparse(A)), np.array([-1.0, -1, 0, 0])
    assert kkt.analyse() and kkt.factor(np.array([-1, -1, 1e-5, 1e-5]))
    b = np.append([0, 0], A @ [1, 2])
    assert kkt.invert(b)[:2] == pytest.approx([1.5, 1.5], abs=0.02)
    assert kkt.solve(true, b)[:2] == pytest.approx([1, 2], abs=1e-8)


def test_a_small_k_is_written_out():
    A, Q, diagonal, K = drawn(0, (20, 40))
    b = np.random.default_rng(0).lognormal(size=60)
    assert K @ solve_dense(A.toarray(), Q.matrix.csr.toarray(), diagonal, b) == pytest.approx(b)
