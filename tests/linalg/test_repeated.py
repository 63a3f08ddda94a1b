"""Products, factors and solves of blocks side by side, against the matrix written out."""

from contextlib import contextmanager

import emulator
import numpy as np
import pytest
import scipy.sparse as sp
from blocks import repeated_lp
from emulator import cupy_double

import gpusaddle as gs
from gpusaddle.backends import Backend, cpu, cpu_backend, host
from gpusaddle.backends.devices import open_backend
from gpusaddle.backends.matrices import Sparse
from gpusaddle.linalg.repeated import RepeatedKkt
from gpusaddle.lp import repeats
from gpusaddle.lp.model import Model

pytestmark = pytest.mark.skipif(not cpu.native, reason="blocks need the compiled kernels")
KINDS = ["reference", "compiled", pytest.param("cuda", marks=pytest.mark.emulated)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@contextmanager
def opened(kind):
    if kind == "cuda":
        with cupy_double.installed(emulator.Emulator(emulator.build())), open_backend(0) as backend:
            yield backend
    else:
        yield Backend() if kind == "reference" else cpu_backend(threads=3)


def arranged(backend, own):
    lp = repeated_lp(0, (70, 33), rows=3, own=own)
    return repeats.in_blocks(Model.of(lp), backend, presolve=False).model.A, lp.A


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_products_are_those_of_the_matrix(rng, kind, own):
    with opened(kind) as backend:
        A, original = arranged(backend, own)
        assert np.array_equal(np.sort(A.csr.data), np.sort(original.data))
        assert all(map(np.array_equal, A.lengths(), Sparse(A.csr).lengths()))
        rows, columns = (rng.uniform(0.5, 2, size) for size in A.shape)
        plain = Sparse(A.csr).scaled(rows, columns)
        for ours, wanted in (A.scaled(rows, columns), plain), (A.T, Sparse(A.csr).T):
            for rule in ("Plain", "Absolute", "Squared", "Largest"):
                v = rng.random(ours.shape[1])
                found = backend.host(backend.multiply(ours.times(backend.array(v), rule)))
                assert found == pytest.approx(host.multiply(wanted.times(v, rule)), 1e-13, 1e-12)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_one_solve_by_the_factor_is_exact(rng, kind, own):
    with opened(kind) as backend:
        A, _ = arranged(backend, own)
        kkt, (m, n) = RepeatedKkt(backend, A), A.shape
        assert kkt.analyse()
        for _ in range(2):  # the second must owe nothing to the first
            diagonal, b = np.repeat([-1, 1], [n, m]) * rng.uniform(0.1, 2, n + m), rng.random(n + m)
            assert kkt.factor(backend.array(diagonal))
            x = backend.host(kkt.invert(backend.array(b)))
            K = sp.block_array([[None, A.csr.T], [A.csr, None]]) + sp.diags_array(diagonal)
            assert K @ x == pytest.approx(b, abs=1e-10)
        diagonal[A.kinds[0].columns.spots[0]] = np.nan
        assert not kkt.factor(backend.array(diagonal))


@pytest.mark.emulated
def test_an_lp_is_solved_in_blocks_on_the_emulated_device(monkeypatch):
    monkeypatch.setattr(repeats, "LEAST_ENTRIES", 0)
    lp = repeated_lp(0, (66,), rows=2)
    wanted = gs.solve(lp, "barrier", "cpu").objective
    with cupy_double.installed(emulator.Emulator(emulator.build())):
        result = gs.solve(lp, "barrier", "cuda", vertex=False)
    assert "64 repeated blocks" in "".join(result.log) and "without" not in "".join(result.log)
    assert result.status == "optimal" and result.objective == pytest.approx(wanted, rel=1e-7)


@pytest.mark.emulated
@pytest.mark.parametrize("own", [False, True])
def test_a_warp_reads_one_number_or_neighbours(rng, own):
    with cupy_double.installed(tracer := emulator.Tracer()), open_backend(0) as backend:
        A, _ = arranged(backend, own)
        kkt, diagonal = RepeatedKkt(backend, A), backend.array(np.repeat([-1, 1], A.shape[::-1]))
        assert kkt.analyse() and kkt.factor(diagonal)
        kkt.solve(diagonal, backend.array(rng.random(sum(A.shape))))
        gs.solve(gs.Batch(gs.MatrixGame(np.eye(2)), A=rng.random((32, 2, 2))), device="cuda")
    for routine in ("BlockProduct", "BlockFactor", "BlockForward", "BlockBackward"):
        assert tracer.accesses[routine]["coalesced"] and not tracer.accesses[routine]["scattered"]
    assert tracer.accesses["BatchBarrier"][
        "scattered"
    ]  # it loads each member from a row of its own
