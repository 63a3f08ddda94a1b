"""LDLᵀ of a quasi-definite matrix on the device, by cuDSS through nvmath-python.

It was written against nvmath-python 1.1's source, and has run only on a double of that.
"""

import logging
import sys
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import cupy
import numpy as np

from ...errors import first_line
from ..base import DeviceFailure
from ..budget import Phase
from ..kernel import Array, HostArray
from ..matrices import Sparse
from .sparse import Rows
from .worker import Worker

T = TypeVar("T")

SMALLEST_PIVOT = 1e-37  # cuDSS would replace those below 1e-13, which K has by design
MOST_FAILURES = 4  # in a row, each with more regularisation than the last


def obstacle() -> str | None:
    """Why cuDSS cannot be used."""
    try:
        from nvmath.bindings import cudss

        cudss.get_property(0)  # loads the library
    except Exception as error:  # a missing package or library surfaces as many kinds of error
        return f"cuDSS is missing ({first_line(error)}); the extras cuda12 and cuda13 bring it"
    return None


def configure(solver: Any, threads: int) -> None:
    from nvmath.bindings import cudss

    solver.plan_config.pivot_type = cudss.PivotType.PIVOT_NONE
    # Matching would read the values during the analysis, when the diagonal is only a stand-in.
    solver.plan_config.matching_algorithm = cudss.MatchingAlg.NONE
    solver.factorization_config.pivot_eps = SMALLEST_PIVOT
    if solver.multithreading:
        solver.plan_config.host_nthreads = threads


def _ready_thread() -> None:
    """nvmath 1.1 gives its queries' buffer only to the thread that imported it."""
    local = getattr(sys.modules.get("nvmath.sparse._internal.cudss_data_ifc"), "_tls", None)
    if local is not None and not hasattr(local, "size_written"):
        local.size_written = np.empty(1, np.uint64)


def _places_from(first: int, top: Any, bottom: Sparse) -> HostArray:
    """Of the entries in the columns from `first` on, in the triangle with its diagonal."""
    starts, columns = bottom.pattern
    entries = np.flatnonzero(columns >= first)
    return top.nnz + top.shape[0] + entries + starts[1:].searchsorted(entries, "right")


class _Solver:
    """nvmath's, with its operands. nvmath allows it only on the thread that made it."""

    def __init__(self) -> None:
        self._solver: Any = None

    def plan(self, lower: Rows, single: bool, threads: int, order: HostArray | None) -> list[float]:
        """Returns the bytes that the factor needs, its entries and its flops."""
        from cupyx.scipy.sparse import csr_matrix
        from nvmath.bindings import cudss
        from nvmath.sparse.advanced import DirectSolver, DirectSolverOptions

        _ready_thread()
        self._stream = cupy.cuda.get_current_stream()
        dtype = cupy.float32 if single else cupy.float64
        values = cupy.astype(lower.values, dtype, copy=False)
        self._K = csr_matrix((values, lower.indices, lower.starts), shape=lower.shape)
        self._b = cupy.zeros(lower.height, dtype=dtype)
        options = DirectSolverOptions(
            sparse_system_type=cudss.MatrixType.SYMMETRIC,
            sparse_system_view=cudss.MatrixViewType.LOWER,
            logger=logging.getLogger(__name__),
        )
        self._solver = DirectSolver(self._K, self._b, options=options, stream=self._stream)
        configure(self._solver, threads)
        if order is not None:
            self._set(cudss.DataParam.USER_PERM, order.astype(lower.indices.dtype))
        estimates = self._solver.plan(stream=self._stream).memory_estimates
        needed = np.max(estimates["peak_device_memory"])
        return [float(needed), *map(self._count, (cudss.DataParam.LU_NNZ, cudss.DataParam.FLOPS))]

    def _set(self, name: Any, values: HostArray) -> None:
        from nvmath.bindings import cudss

        solver = self._solver
        cudss.data_set(solver.handle, solver.data_ptr, name, values.ctypes.data, values.nbytes)

    def _count(self, name: Any) -> float:
        from nvmath.bindings import cudss

        solver, count, written = self._solver, np.zeros(1, np.int64), np.zeros(1, np.uint64)
        room = count.ctypes.data, count.nbytes, written.ctypes.data
        with suppress(cudss.cuDSSError):  # it is only for a price, and no reason to give up
            cudss.data_get(solver.handle, solver.data_ptr, name, *room)
        return float(count[0])

    def write(self, places: Array | slice, values: Array) -> None:
        self._K.data[places] = values

    def factor(self) -> list[int] | None:
        """The counts of the positive pivots and of the negative, unless one is zero."""
        from nvmath.bindings import cudss

        facts = self._solver.factorize(stream=self._stream)
        self._stream.synchronize()
        if not facts.info:
            return list(facts.inertia)
        self._set(cudss.DataParam.INFO, np.zeros(1, np.int32))  # or it would fail every later phase
        return None

    def solve(self, b: Array, x: Array) -> None:
        self._b[...] = b
        x[...] = self._solver.solve(stream=self._stream)

    def free(self) -> None:
        from nvmath.internal.memory import free_reserved_memory

        solver, self._solver = self._solver, None
        self._K = self._b = solver and solver.free()
        free_reserved_memory()  # nvmath's pool would keep it, and it would count as used


def _end(worker: Worker, solver: _Solver) -> Future[None]:
    freed = worker.submit(solver.free)
    worker.close()
    return freed


class Cudss:
    """It is planned once. After that its values change in place."""

    entries: float  # of the factor
    flops: float

    def __init__(
        self,
        backend: Any,
        top: Any,
        bottom: Sparse,
        order: HostArray | None,
        single: bool,
        varying: tuple[int, int],
    ) -> None:
        """The strictly lower triangle is the CSR matrix `top`, whose pivots are negative, above
        `bottom`. With an `order` of the pivots, cuDSS makes none of its own. With `single`, it
        works in float32. `varying` has the node from which `factor` sets the entries among the
        nodes too, and the count of the last ones, whose pivots are negative again."""
        (first, negative), size = varying, top.shape[0] + bottom.shape[0]
        positive = bottom.shape[0] - negative
        self._backend, self._inertia = backend, [positive, size - positive]
        self.single, self._failures, self._broken = single, 0, ""
        self._worker, self._solver, self._busy = Worker(), _Solver(), False
        self._end: Any = weakref.finalize(self, _end, self._worker, self._solver)
        self._end.atexit = False
        try:
            places = _places_from(first, top, bottom) if first < size else np.zeros(0, int)
            self._varying, lower = backend.indices(places), self._triangle(top, bottom)
            lower.values[self._diagonal] = 1.0
        except MemoryError as error:
            raise self._failure(f"it failed: {first_line(error)}") from None
        with backend.budget.phase(Phase.ORDERING):
            plan = partial(self._solver.plan, lower, single, backend.threads, order)
            needed, self.entries, self.flops = self._call(plan, abandonable=True)
        cupy.get_default_memory_pool().free_all_blocks()  # cuDSS does not draw on CuPy's pool
        if needed > (free := backend.free_memory()):
            raise self._failure(f"it needs {needed / 1e6:,.1f} MB, and {free / 1e6:,.1f} are free")

    def _triangle(self, top: Any, bottom: Sparse) -> Rows:
        below_diagonal = Rows.of(top).above(self._backend.rows(bottom, False))
        lower, self._diagonal = below_diagonal.with_diagonal()
        return lower

    def _call(self, work: Callable[[], T], abandonable: bool = False) -> T:
        """The analysis cannot be stopped. A limit or Ctrl-C leaves the worker to it."""
        self._busy, outcome = True, self._worker.submit(work)
        try:
            if abandonable:
                self._backend.budget.wait(partial(wait, [outcome]))
            error: Any = outcome.exception()
        except BaseException:
            self.free()
            raise
        self._busy = False
        if error:  # whatever went wrong, the host can take over
            raise self._failure(f"it failed: {first_line(error)}")
        return outcome.result()

    def _failure(self, cause: str) -> DeviceFailure:
        self._broken = cause
        self.free()
        return DeviceFailure(cause)

    def set_values(self, top: Any, bottom: Sparse) -> None:
        if not self._broken:
            self._solver.write(slice(None), self._triangle(top, bottom).values)

    def factor(self, diagonal: Array, boost: float) -> bool:
        """False if a pivot is zero, or has the wrong sign."""
        if self._broken:
            raise DeviceFailure(self._broken)
        size = self._diagonal.size
        self._solver.write(self._diagonal, diagonal[:size] * (1 + boost))
        self._solver.write(self._varying, diagonal[size:])
        sound = self._call(self._solver.factor) == self._inertia
        self._failures = 0 if sound else self._failures + 1
        if self._failures == MOST_FAILURES:
            raise self._failure("its pivots keep coming out with the wrong signs")
        return sound

    def solve(self, b: Array, x: Array) -> None:
        """After a failure the step is lost, and the next `factor` says why."""
        if not self._broken:
            with suppress(DeviceFailure):
                return self._call(partial(self._solver.solve, b, x))
        x[...] = np.nan
        return None

    def free(self) -> None:
        self._broken = self._broken or "it was interrupted"
        if (freed := self._end()) and not self._busy:
            wait([freed])
