"""The CPU launcher against the Array API references."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import awkward

from gpusaddle.backends import cpu
from gpusaddle.backends.cuda import source as cuda_source
from gpusaddle.backends.kernel import KERNELS
from gpusaddle.backends.matrices import Dense, Sparse, compact
from gpusaddle.backends.reference import vectors
from gpusaddle.backends.routine import CONE_ROUTINES
from gpusaddle.backends.trial import bind_trial, disagreement

pytestmark = pytest.mark.skipif(cpu.native is None, reason="no compiled kernels (see test_build)")
MATRICES = awkward()
ROUNDINGS = 200


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("name", KERNELS)
def test_each_kernel_agrees_with_its_reference(name, precision):
    backend = cpu.CpuBackend(threads=2, precision=precision)
    for seed, (shape, A) in enumerate(MATRICES.items()):
        assert disagreement(backend, KERNELS[name], A.shape[0], A, seed=seed) < ROUNDINGS, shape
    assert disagreement(backend, KERNELS[name], 30_001) < ROUNDINGS


@pytest.mark.parametrize("rule", ["Plain", "Absolute", "Squared", "Largest"])
def test_each_rule_agrees_on_matrices_that_threads_share(rule):
    rng = np.random.default_rng(0)
    large = (
        Sparse(sp.random_array((9000, 7000), density=2e-3, rng=rng).tocsr()),
        Dense(rng.random((600, 700))),
    )
    for A in (*MATRICES.values(), *large, *(A.T for A in large)):
        assert (
            disagreement(cpu.CpuBackend(threads=3), vectors.store, A.shape[0], A, rule) < ROUNDINGS
        )


@pytest.mark.parametrize("name", CONE_ROUTINES)
def test_each_routine_of_the_cones_agrees_with_its_reference(name):
    assert disagreement(cpu.CpuBackend(threads=2), CONE_ROUTINES[name]) < ROUNDINGS


def scattered():
    """With empty rows and one long one."""
    rng, (m, n), entries = np.random.default_rng(0), (150_001, 1_500_000), 200_000
    rows = np.where(rng.random(entries) < 0.1, 7, rng.integers(70_000, m, entries))
    return sp.csr_array((rng.random(entries), (rows, rng.integers(n, size=entries))), shape=(m, n))


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_a_scattered_matrix_too_large_to_copy_is_read_where_it_lies(monkeypatch, index, precision):
    monkeypatch.setattr(cpu, "MOST_COPIED", 0)
    csr, backend = scattered(), cpu.CpuBackend(threads=3, precision=precision)
    csr.indices, csr.indptr = csr.indices.astype(index), csr.indptr.astype(index)
    A = Sparse(csr)
    for rule in ("Plain", "Absolute", "Squared", "Largest"):
        view = backend._view(A.times(None, rule))
        assert (view.layout, view.operands[0]) == ("scattered", index().itemsize)
        assert disagreement(backend, vectors.store, A.shape[0], A, rule) < ROUNDINGS


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_scattered_matrix_goes_through_panels_and_a_banded_one_does_not(precision):
    A, backend = Sparse(compact(scattered())), cpu.CpuBackend(threads=3, precision=precision)
    m, n = A.shape
    assert backend._view(A.times(None)).panels
    assert not backend._view(Sparse(sp.eye_array(n, format="csr")).times(None)).panels
    for name in ("Store", "DualProbe"):
        assert disagreement(backend, KERNELS[name], m, A) < ROUNDINGS


def test_the_comparison_can_fail():
    class Skewed(cpu.CpuBackend):
        def bind(self, kernel, t, totals, **fields):
            return super().bind(kernel, t * (1 + 1e-9), totals, **fields)

    assert disagreement(Skewed(), vectors.store, 100) > ROUNDINGS


def test_sums_do_not_depend_on_the_threads():
    found = set()
    for threads in (1, 2, 5):
        launch, (totals, *_) = bind_trial(cpu.CpuBackend(threads=threads), vectors.dot, 300_007)
        for _ in range(20):
            launch()
            found.add(totals[0])
    assert len(found) == 1


def test_the_structs_have_the_fields_that_python_packs():
    kinds = {"R*": "vector", "double*": "scalars", "double": "constant"}
    pattern = r"struct (\w+) : Kernel<(\d*),? ?(\d*)> \{(.*?)GS_FN"
    base = re.search(r"struct Bounded \{(.*?)GS_FN", source := cuda_source.source(), re.S)[1]
    structs = re.findall(pattern, source.replace(", Bounded<R> {", " {" + base), re.S)
    assert {name for name, *_ in structs} == set(KERNELS)
    for name, sums, maxima, body in structs:
        fields = [
            (field, kinds[kind]) for kind, field in re.findall(r"(R\*|double\*?) (\w+);", body)
        ]
        kernel = KERNELS[name]
        assert fields == list(kernel.fields.items())
        assert (int(sums or 0), int(maxima or 0)) == (kernel.sums, kernel.maxima)


@pytest.mark.parametrize("out", [np.zeros(4), np.zeros(5, np.float32), np.zeros(10)[::2]])
def test_an_unfit_array_never_reaches_compiled_code(out):
    with pytest.raises(TypeError, match="contiguous"):
        cpu.CpuBackend().bind(vectors.store, np.zeros(5), out=out)
