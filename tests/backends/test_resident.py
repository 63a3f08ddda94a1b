"""Matrices that are given on an emulated GPU: validated, balanced, solved and checked there."""

import copy
import importlib
import pickle
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from blocks import repeated_lp
from emulator import cupy_double
from lps import KINDS, assert_proved, draw, reference
from test_cuda import fibres, machine  # noqa: F401

import gpusaddle as gs
from benchmarks.problems.smooth import paper_lp
from gpusaddle.backends import arrays
from gpusaddle.backends.entries import Entries
from gpusaddle.backends.host import multiply
from gpusaddle.backends.matrices import Sparse
from gpusaddle.lp.model import Model

# ruff: noqa: F811
pytestmark = pytest.mark.emulated


def on_gpu(matrix):
    cupy = importlib.import_module("cupy")
    if not sp.issparse(matrix):
        return cupy.asarray(matrix)
    if matrix.format == "csr":
        return cupy_double.csr_matrix(matrix)
    names = ("row", "col") if matrix.format == "coo" else ("indices", "indptr")
    parts = {name: cupy.asarray(getattr(matrix, name)) for name in ("data", *names)}
    facts = {"format": matrix.format, "shape": matrix.shape, "nnz": matrix.nnz}
    return type("Other", (), {"__module__": "cupyx", "get": lambda _: matrix, **facts, **parts})()


def resident(lp):
    return lp.replace(A=on_gpu(lp.A))


def at_home(result):
    return result._with(
        **{k: arrays.to_host(getattr(result, k)) for k in ("x", "y", "ray", "reduced_costs")}
    )


def tidy_lp(rows=700, columns=1000):
    """Presolve can remove nothing from it."""
    rng = np.random.default_rng(0)
    A = sp.diags_array(rng.uniform(1, 2, (12, rows)), offsets=range(12), shape=(rows, rows))
    A = sp.hstack([A, sp.random_array((rows, columns - rows), density=0.01, rng=rng)]).tocsr()
    A.data *= rng.choice([-1, 1], A.nnz)
    activity = A @ rng.random(columns)
    return gs.LinearProgram(rng.standard_normal(columns), A, activity - 0.1, activity + 0.1, -9, 9)


@pytest.mark.parametrize("rule", ["Plain", "Absolute", "Squared", "Largest"])
@pytest.mark.parametrize("shape", [(40, 300), (0, 3), (3, 0)])
def test_products_in_array_code(rule, shape):
    rng = np.random.default_rng(0)
    A = sp.coo_array(rng.normal(size=shape) * (rng.random(shape) < rng.random((shape[0], 1)) ** 4))
    entries = Entries(np, shape, A.row, A.col, A.data)
    for flipped, matrix in enumerate((Sparse(A.tocsr()), Sparse(A.tocsr()).T)):
        v = rng.random((2, matrix.shape[1]))
        wanted = [multiply(matrix.times(own, rule)) for own in v]
        assert entries.multiply(v, rule, flipped) == pytest.approx(np.array(wanted))


@pytest.mark.parametrize("rule", ["Plain", "Absolute", "Squared", "Largest"])
def test_a_scaled_matrix_is_multiplied_where_it_is(machine, rule):
    lp, rng = tidy_lp(20, 30), np.random.default_rng(0)
    factors = rng.random(20), rng.random(30)
    ours, wanted = (Model.of(own).A.scaled(*factors) for own in (resident(lp), lp))
    for A, B, v in ((ours, wanted, rng.random(30)), (ours.T, wanted.T, rng.random(20))):
        assert multiply(A.times(v, rule)) == pytest.approx(multiply(B.times(v, rule)))
    assert ours.is_resident


@pytest.mark.parametrize("options", [{"method": "barrier"}, {"method": "split"}, {}], ids=str)
def test_a_sparse_matrix_that_needs_no_presolve_never_visits_the_host(
    machine, monkeypatch, options
):
    for constant in (
        "presolve.folding.FEWEST_ENTRIES",
        "repeats.LEAST_ENTRIES",
        "vertex.crossover.SMALL_ENTRIES",
    ):
        monkeypatch.setattr(f"gpusaddle.lp.{constant}", 0)
    monkeypatch.setattr("gpusaddle.lp.presolve.reductions.MOST_SAMPLED", 10)
    monkeypatch.setattr("gpusaddle.lp.account.TRIFLE", 0)  # so that `auto` wants a price
    monkeypatch.setattr("gpusaddle.lp.choose.LEAST_PRICE", 20)
    given = resident(lp := tidy_lp())
    machine.moved["up"].clear()
    result = gs.solve(given, tol=1e-3 if options.get("method") == "split" else 1e-7, **options)
    assert given._resident.is_resident and "leave the GPU" in result.message
    assert max(machine.moved["down"] + machine.moved["up"]) < lp.A.nnz / 4
    assert_proved(lp, at_home(result), "optimal", tol=max(result.error, 1e-7))


@pytest.mark.parametrize(
    ("lp", "words"),
    [
        (gs.gallery.staircase(2e-3), "presolve left"),
        (repeated_lp(0, (320,)), "repeated blocks"),
        (
            gs.LinearProgram(
                np.ones(2000),
                sum(sp.eye_array(2000, k=k) + sp.eye_array(2000, k=k - 2000) for k in range(1, 13)),
                1,
                None,
            ),
            "folding",
        ),
    ],
)
def test_a_matrix_that_gains_from_the_host_goes_there(machine, lp, words):
    assert words in " ".join(gs.solve(resident(lp), "barrier", max_steps=1).log)


@pytest.mark.parametrize("share", [1, 0.2])
def test_a_dense_matrix_stays_too(machine, share):
    lp = paper_lp(0, 60, 70)
    lp = lp.replace(A=lp.A * (np.random.default_rng(0).random(lp.shape) < share))
    result = gs.solve(given := resident(lp), presolve=False, vertex=False)
    assert given._resident.is_resident and max(machine.moved["down"]) < 200
    assert_proved(lp, at_home(result), *reference(lp))
    assert type(given.A) is np.ndarray and np.array_equal(given.A, lp.A)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("device", ["auto", "cpu", "cuda:1"])
def test_each_verdict_on_each_device(machine, kind, device):
    lp = draw(0, kind)
    result = gs.solve(resident(lp), device=device, presolve=False)
    assert_proved(lp, at_home(result), *reference(lp))
    assert result.log[0].startswith(device.replace("auto", "cuda:0"))


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_an_untidy_matrix_is_tidied_there(machine, monkeypatch, form):
    monkeypatch.setattr("gpusaddle.problems.validation.KEPT_ZEROS", 0)
    values, ends, starts = [1, 2, 5, -5, 0, 3, 4], [2, 0, 1, 1, 0, 2, 2], [0, 4, 4, 7]
    A = (sp.csc_array if form == "csc" else sp.csr_array)((values, ends, starts), (3, 3))
    lp = gs.LinearProgram(np.ones(3), on_gpu(A.asformat(form)), 0, 1)
    assert max(machine.moved["down"]) < 7 and lp._resident.entries == 3
    assert type(lp.A) is sp.csr_array and lp.A.has_canonical_format and lp.A._storage.reordered
    assert np.array_equal(lp.A.toarray(), A.toarray()) and lp.A.dtype == float


def test_a_fault_is_named_as_on_the_host(machine):
    A = sp.csr_array([[1.0, 0], [0, np.nan]])
    for given in (A, A.toarray()):
        with pytest.raises(gs.InputError, match=r"A\[1, 1\] is NaN"):
            gs.LinearProgram([1, 1], on_gpu(given), 0, 1)
    A.data[1], A.indices[1] = 1, 2
    with pytest.raises(gs.InputError, match="not a valid sparse matrix"):
        gs.LinearProgram([1, 1], on_gpu(A), 0, 1)


def test_the_problem_behaves_as_one_on_the_host(machine):
    given = on_gpu(sp.csr_array(np.float32([[0.1, 1]])))
    lp = gs.LinearProgram([-1, 0], given, None, 1)
    given.data[...] = 7  # which the problem has copied
    twin, solver = lp.replace(row_upper=2), gs.Solver(lp)
    lp.c = [-2, 0]
    assert lp._resident.is_resident and lp._roundings["A"] and "2 nonzeros" in repr(lp)
    lp.A.data[0] = 0.5  # which the twin shares, and the solver does not
    assert [gs.solve(lp).objective, gs.solve(twin).objective] == pytest.approx([-4, -4])
    assert solver.solve().objective == pytest.approx(-10)
    solver.update(A=on_gpu(np.array([[0.25, 1]])))
    assert solver.solve().objective == pytest.approx(-4)
    lp.A = on_gpu(sp.csr_array([[4.0, 1]]))
    assert lp._resident.is_resident and gs.solve(lp).objective == pytest.approx(-0.5)
    for remade in (copy.deepcopy, lambda lp: pickle.loads(pickle.dumps(lp))):
        assert remade(resident(lp)).A.toarray().tolist() == [[4, 1]]
    grown = resident(lp).with_rows([[1, 0]], None, 0.1)
    assert gs.solve(grown).objective == pytest.approx(-0.2)
    qp = resident(gs.QuadraticProgram([2.0], [-4], [[1]], None, 1))
    assert gs.derivative(qp, gs.solve(qp)).backward(x=[1])["row_upper"].get() == pytest.approx([1])


def test_a_large_matrix_from_the_host_is_balanced_on_the_device(machine, monkeypatch):
    wanted = gs.solve(lp := gs.gallery.staircase(2e-3), "barrier", "cuda", vertex=False)
    monkeypatch.setattr("gpusaddle.lp.model.GPU_ENTRIES", 0)
    monkeypatch.setattr("gpusaddle.backends.cpu.native.balance_one", None)
    monkeypatch.setattr(Model, "compiled_units", property(lambda self: self.units))
    monkeypatch.setattr(Model, "compiled", None)  # nor does the host check it
    monkeypatch.setattr("gpusaddle.backends.cpu.native.balance", None)
    monkeypatch.setattr("gpusaddle.lp.check.Checker._host", None)
    result = gs.solve(lp, "barrier", "cuda", vertex=False)
    assert "presolve left" in result.log[1] and abs(result.steps - wanted.steps) <= 1
    assert_proved(lp, result, *reference(lp))


class Tensor:
    """Another library's array, which says that it is on the second GPU."""

    is_cuda = True

    def __init__(self, array):
        self._array = np.from_dlpack(array)
        self.shape, self.dtype = self._array.shape, self._array.dtype

    def __dlpack_device__(self):
        return 2, 1

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def detach(self):
        return self

    def numpy(self, force):
        cupy_double.machine.move("down", self._array)
        return self._array.copy()


class Immutable(Tensor):
    precision = np.float64

    def __array_namespace__(self):
        return SimpleNamespace(__name__="torch", zeros=lambda *_, **__: np.zeros(0, self.precision))

    def __dlpack__(self, dl_device=None, **options):
        return super().__dlpack__(**options)


@pytest.mark.parametrize("kind", [Tensor, Immutable])
def test_another_librarys_tensors_stay_on_their_gpu(machine, monkeypatch, kind):
    monkeypatch.setitem(sys.modules, "torch", library := ModuleType("torch"))
    library.from_dlpack, library.Tensor, lp = kind, kind, paper_lp(0, 60, 70)
    given = gs.LinearProgram(kind(lp.c), kind(lp.A), kind(lp.row_lower), None)
    result, game = (
        gs.solve(given, vertex=False),
        gs.solve(gs.MatrixGame(kind(lp.A)), "split", tol=1e-2),
    )
    assert result.log[0].startswith("cuda:1") and game.log[0].startswith("cuda:1")
    assert type(result.x) is type(game.x) is kind and max(machine.moved["down"]) < lp.A.size / 4
    assert_proved(lp, at_home(result), *reference(lp))
    assert gs.solve(given, start=result, vertex=False).steps == 0


def test_a_checked_answer_is_not_rounded_to_suit_a_library(machine, monkeypatch):
    monkeypatch.setattr(Immutable, "precision", np.float32)
    result = gs.solve(gs.LinearProgram([1, 2], Immutable(np.ones((1, 2))), 1, None))
    assert type(result.x) is np.ndarray and result.log[0].startswith("cuda:1")
