"""What moves between the host and an emulated device, and what happens when the device fails."""

import gc
import importlib
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from emulator import cupy_double
from lps import assert_proved, reference
from test_cuda import fibres, machine  # noqa: F401

import gpusaddle as gs
from benchmarks.problems.smooth import paper_lp
from benchmarks.suites import gpu
from gpusaddle.backends import arrays
from gpusaddle.backends.budget import Budget
from gpusaddle.backends.cuda.source import source_folder
from gpusaddle.backends.devices import open_backend
from gpusaddle.backends.kernel import KERNELS
from gpusaddle.backends.matrices import Sparse
from gpusaddle.backends.routine import CONE_ROUTINES, ROUTINES
from gpusaddle.cli import selftest
from gpusaddle.cli.routine_trials import ROUTINE_TRIALS
from gpusaddle.linalg import ldl, ordering
from gpusaddle.linalg.kkt import SparseKkt

# ruff: noqa: F811
pytestmark = pytest.mark.emulated
SPARSE = gs.gallery.svm(5e-3)


def barrier(lp=SPARSE):
    result = gs.solve(lp, "barrier", "cuda", 1e-7, presolve=False, vertex=False)
    assert_proved(lp, result, *reference(lp), tol=1e-7)
    return "\n".join(result.log)


def large(machine, way, least):
    return [size for size in machine.moved[way] if size >= least]


def leaked(machine):
    gc.collect()
    for thread in threading.enumerate():  # cuDSS is freed on its own
        if thread.name == "gpusaddle.backends.cuda.worker":
            thread.join(10)
    return machine.used or machine.counts["solvers"] - machine.counts["freed"]


@pytest.mark.parametrize("method", ["split", "barrier"])
@pytest.mark.parametrize("lp", [SPARSE, paper_lp(0, 60, 70)], ids=["sparse", "dense"])
def test_the_matrix_goes_up_once_and_nothing_of_its_size_comes_back(machine, lp, method):
    gs.solve(lp, method, "cuda", presolve=False, max_steps=3)
    parts = 2 if hasattr(lp.A, "nnz") else 1  # indices and values
    assert large(machine, "up", lp.A.size / 2) == [lp.A.size] * parts
    assert not large(machine, "down", lp.A.size / 2) + large(machine, "pinned", lp.A.size / 2)
    assert not leaked(machine)


@pytest.mark.parametrize("method", ["split", "barrier"])
@pytest.mark.parametrize("lp", [SPARSE, paper_lp(0, 60, 70)], ids=["sparse", "dense"])
def test_a_solver_keeps_its_matrix_and_its_plan_on_the_device(machine, lp, method):
    solver = gs.Solver(lp, method=method, device="cuda", presolve=False, vertex=False, tol=1e-4)
    solver.solve()
    uploads, plans = large(machine, "up", lp.A.size / 2), machine.counts["plan"]
    solver.update(c=lp.c * np.linspace(1, 1.1, len(lp.c)))
    assert_proved(solver.problem, result := solver.solve(), "optimal", tol=1e-4)
    assert result.steps and "cuda" in result.log[0] and "host" not in " ".join(result.log)
    assert (large(machine, "up", lp.A.size / 2), machine.counts["plan"]) == (uploads, plans)
    del solver
    assert not leaked(machine)


def test_a_solver_s_results_are_where_its_data_were(machine):
    cupy = importlib.import_module("cupy")
    solver = gs.Solver(gs.LinearProgram(cupy.asarray([1.0, 2]), [[1, 1]], 1, None))
    solver.solve()
    solver.add_rows(cupy.asarray([1.0, 0]), None, 0.25)
    assert solver.solve().x.get() == pytest.approx([0.25, 0.75])


def test_set_up_waits_no_more_often_for_a_larger_lp(machine):
    waits = []
    for size in (5e-4, 4e-3):
        machine.counts.clear()
        gs.solve(gs.gallery.flow2d(size), "split", "cuda", presolve=False, max_steps=1)
        waits.append(machine.counts["syncs"])
    assert waits[1] <= waits[0] + 2 < 100


@pytest.mark.parametrize(("method", "downloads"), [("split", 0), ("barrier", 1)])
def test_a_dense_game_stays_on_the_device(machine, method, downloads):
    A = np.random.default_rng(0).standard_normal((30, 40))
    result = gs.solve(gs.MatrixGame(importlib.import_module("cupy").asarray(A)), method, tol=1e-3)
    assert result.status == "optimal" and len(large(machine, "down", A.size / 2)) == downloads


def test_cudss_plans_once_and_is_freed(machine):
    assert "cuDSS's" in (log := barrier()) and "host" not in log
    assert machine.counts["plan"] == 1 and machine.counts["factorize"] > 5 and not leaked(machine)


def test_cudss_plans_again_when_float32_has_had_its_turn(machine, monkeypatch):
    monkeypatch.setattr("gpusaddle.linalg.direct.LEAST_SAVING", 0)
    monkeypatch.setattr("gpusaddle.linalg.direct.SAVED_SHARES", (0, 0))
    assert "from float32 to float64" in (log := barrier()) and "host" not in log
    assert machine.counts["plan"] == 3 and not leaked(machine)


def test_without_cudss_the_host_factors(fibres):
    with cupy_double.installed(fibres, cudss=False):
        assert "runs on the host, as cuDSS is missing" in barrier()


def test_the_selftest_fails_unless_cudss_factors(fibres):
    def passes():
        with open_backend(0) as backend:
            return selftest._factorisation(backend)[0]

    with cupy_double.installed(fibres, cudss=False):
        assert not passes()
    with cupy_double.installed(fibres) as machine:
        assert passes()
        machine.cudss_fault = "plan", 2
        assert not passes()


@pytest.mark.parametrize("fault", [("plan", 1), ("factorize", 3), ("solve", 9), "signs"], ids=str)
def test_when_cudss_fails_the_host_takes_over(machine, fault):
    machine.cudss_fault = fault
    cause = "wrong signs" if fault == "signs" else "ALLOC_FAILED"
    assert "moves from cuDSS to the host" in (log := barrier()) and cause in log
    assert not leaked(machine)


def test_a_factor_that_does_not_fit_is_never_begun(machine):
    machine.cudss_bytes = 2 * machine.memory
    assert "MB, and" in barrier() and not machine.counts["factorize"] and not leaked(machine)


@pytest.mark.parametrize("memory", [150_000, 300_000, 500_000, 700_000, 900_000])
def test_running_out_of_memory_anywhere_leaks_nothing(machine, memory):
    machine.memory = memory
    try:
        outcome = gs.solve(SPARSE, "barrier", "cuda", presolve=False, max_steps=1).status
    except MemoryError as error:
        outcome = str(error).split(":")[1]
    assert outcome in ("step_limit", "0 is out of memory") and not leaked(machine)


def test_the_host_orders_while_the_device_steps(machine, monkeypatch):
    stepped, order = threading.Event(), SparseKkt.order
    monkeypatch.setattr(SparseKkt, "order", lambda *a, **k: stepped.wait(60) and order(*a, **k))
    monkeypatch.setattr("gpusaddle.lp.account.TRIFLE", 0)
    monkeypatch.setattr("gpusaddle.lp.choose.LEAST_PRICE", 20)
    monkeypatch.setattr("gpusaddle.lp.account.LEAST_PRICE_TO_TRY", np.inf)
    result = gs.solve(SPARSE, device="cuda", presolve=False, callback=lambda _: stepped.set())
    assert result.status == "optimal" and "meanwhile" in result.log[1] and "cuDSS" in result.log[2]


@pytest.mark.parametrize("flipped", [False, True])
def test_a_wrong_product_on_the_device_cannot_pass_the_check(machine, monkeypatch, flipped):
    Rows = importlib.import_module("gpusaddle.backends.cuda.sparse").Rows
    honest = getattr(Rows, name := "transposed" if flipped else "of")

    def crooked(source):
        rows = honest(source)
        rows.values[:] *= 1.001
        return rows

    monkeypatch.setattr(Rows, name, crooked)
    result = gs.solve(SPARSE, "barrier", "cuda", 1e-3, presolve=False, max_steps=8, vertex=False)
    assert any("the check moves to the host" in line for line in result.log)


def test_a_missing_toolkit_gets_our_advice(machine):
    machine.toolkit = False
    with pytest.raises(gs.InputError, match=r"libnvrtc.*install the extra cuda12"):
        gs.solve(SPARSE, device="cuda")


def test_another_librarys_device_array_is_asked_for_a_host_copy():
    class Elsewhere:
        __array_namespace__ = None

        def __dlpack_device__(self):
            return 2, 0

        def __dlpack__(self, *, dl_device=None, **options):
            if dl_device != (1, 0):
                raise BufferError("the array is on a GPU")
            return np.arange(3.0).__dlpack__(**options)

    assert arrays.to_host(Elsewhere()).tolist() == [0, 1, 2]


def test_cudss_orders_k_itself_and_takes_our_threads_on_any_thread(machine, monkeypatch):
    monkeypatch.setattr(ldl, "Analysis", None)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(
            gs.solve, SPARSE, "barrier", "cuda", 1e-4, threads=3, vertex=False
        ).result()
    assert result.status == "optimal" and "host" not in " ".join(result.log)
    assert (machine.counts["orderings"], machine.counts["host threads"]) == (1, 3)


def test_the_benchmark_can_lend_cudss_our_order(machine):
    for lends_order, orderings in ((True, 0), (False, 1)):
        assert gpu._barrier(SPARSE, 1e-4, 60, lends_order).finished
        assert (machine.counts["orderings"], machine.counts["plan"]) == (orderings, orderings + 1)


@pytest.mark.parametrize("cudss", [True, False])
def test_metis_is_not_begun_for_a_mere_price(fibres, monkeypatch, cudss):
    begun = []
    monkeypatch.setattr(ordering, "_worth_dissecting", lambda core: (0, np.inf))
    monkeypatch.setattr(ordering, "LONG_DISSECTION", 0)
    monkeypatch.setattr(ordering, "Dissection", lambda *graph: begun.append(graph) or graph)
    with cupy_double.installed(fibres, cudss) as machine, open_backend(0, threads=2) as backend:
        kkt = SparseKkt(backend, Sparse(SPARSE.A))
        assert kkt.analyse(1e15) and not machine.counts["plan"] and bool(begun) != cudss
        if cudss:  # whose analysis takes the place of that closer look
            assert kkt.reorder(np.inf) and machine.counts["plan"] == 1 and not begun


def test_a_solve_gives_its_memory_back_and_ends_its_thread(machine):
    before = set(threading.enumerate())
    barrier()
    assert (
        not machine.pooled and machine.counts["emptied"] == 2
    )  # before the factor, and at the end
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_the_check_moves_to_the_host_if_it_has_no_room(machine, monkeypatch):
    def refuse(*_):
        raise cupy_double.OutOfMemoryError

    monkeypatch.setattr("gpusaddle.backends.independent._confirmed", refuse)
    assert "the device has no room for it" in barrier()


def test_the_selftest_runs_every_kernel_and_routine(machine, capsys):
    assert selftest.selftest("cuda", 300)
    launched, said = " ".join(machine.signatures), capsys.readouterr().out
    declared = re.findall(r"X\((\w+)\)", (source_folder() / "all.h").read_text("utf-8"))
    assert {*KERNELS, *ROUTINES, *CONE_ROUTINES} == set(declared) - {"X"}
    for name in {*KERNELS, *ROUTINES, *CONE_ROUTINES}:
        assert re.search(rf"gs::{name}\b", launched) and re.search(rf" {name}[,:]", said), name


@pytest.mark.parametrize("name", ROUTINES)
def test_the_selftest_notices_a_routine_that_does_nothing(machine, monkeypatch, name):
    launch = machine.emulator.launch
    monkeypatch.setattr(
        machine.emulator, "launch", lambda own, *rest: f"::{name}>" in own or launch(own, *rest)
    )
    (trial,) = (trial for names, trial in ROUTINE_TRIALS.items() if name in names.split(", "))
    with open_backend(0) as backend, np.errstate(all="ignore"):
        assert not selftest._report(name, lambda: selftest._routines(backend, trial))


def test_one_bad_pivot_does_not_stick(machine):
    machine.cudss_fault = "pivot", 3
    assert "host" not in barrier()


def test_a_time_limit_holds_during_the_analysis(machine, monkeypatch):
    release, late = threading.Event(), threading.Event()
    machine.before_plan = lambda: late.set() or release.wait(60)
    monkeypatch.setattr(Budget, "remaining", property(lambda self: -1 if late.is_set() else 1))
    before = set(threading.enumerate())
    result = gs.solve(SPARSE, "barrier", "cuda", presolve=False)
    assert result.status == "time_limit" and not machine.counts["plan"]
    release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert machine.counts["freed"] == 1


def test_a_factor_on_the_device_needs_no_room_on_the_host(machine, monkeypatch):
    room = 2 * ldl.MATRIX_BYTES * SPARSE.A.nnz + 8
    monkeypatch.setattr("gpusaddle.backends.resources.free_memory", lambda: room)
    monkeypatch.setattr(ldl, "ENTRY_BYTES", 1000)
    assert "cuDSS's" in barrier()
