"""LDLᵀ of a quasi-definite matrix on the device, by cuDSS through nvmath-python.

It was written against nvmath-python 1.1's source, and has run only on a double of that.
"""

import logging
import sys
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from ...errors import first_line
from ..base import DeviceFailure
from ..budget import OutOfTime, Phase
from ..kernel import Array, HostArray
from ..matrices import Sparse
from .sparse import Rows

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


class Cudss:
    """It is planned once. After that its values change in place."""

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
        self.single = single
        self._solver: Any = None
        self._failures, self._broken = 0, ""
        with self._guarded():
            places = _places_from(first, top, bottom) if first < size else np.zeros(0, int)
            self._varying = backend.indices(places)
            self._plan(self._triangle(top, bottom), order)

    def _triangle(self, top: Any, bottom: Sparse) -> Rows:
        below_diagonal = Rows.of(top).above(self._backend.rows(bottom, False))
        lower, self._diagonal = below_diagonal.with_diagonal()
        return lower

    def set_values(self, top: Any, bottom: Sparse) -> None:
        self._K.data[...] = self._triangle(top, bottom).values

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            _ready_thread()
            yield
        except OutOfTime:
            raise
        except Exception as error:  # whatever went wrong, the host can take over
            self.free()
            cause = error if isinstance(error, DeviceFailure) else f"it failed: {first_line(error)}"
            raise DeviceFailure(str(cause)) from None

    def _plan(self, lower: Rows, order: HostArray | None) -> None:
        from cupyx.scipy.sparse import csr_matrix
        from nvmath.bindings import cudss
        from nvmath.sparse.advanced import DirectSolver, DirectSolverOptions

        _ready_thread()  # now that nvmath is imported
        size, dtype = lower.height, cupy.float32 if self.single else cupy.float64
        values = cupy.astype(lower.values, dtype, copy=False)
        self._K = csr_matrix((values, lower.indices, lower.starts), shape=(size, size))
        self._K.data[self._diagonal] = 1.0
        self._b = cupy.zeros(size, dtype=dtype)
        options = DirectSolverOptions(
            sparse_system_type=cudss.MatrixType.SYMMETRIC,
            sparse_system_view=cudss.MatrixViewType.LOWER,
            logger=logging.getLogger(__name__),
        )
        self._solver = DirectSolver(self._K, self._b, options=options, stream=self._stream)
        configure(self._solver, self._backend.threads)
        if order is not None:
            self._set(cudss.DataParam.USER_PERM, order.astype(lower.indices.dtype))
        estimates = self._analyse()
        cupy.get_default_memory_pool().free_all_blocks()  # cuDSS does not draw on CuPy's pool
        needed, free = int(np.max(estimates["peak_device_memory"])), self._backend.free_memory()
        if needed > free:
            raise DeviceFailure(f"it needs {needed / 1e6:,.1f} MB, and {free / 1e6:,.1f} are free")

    def _set(self, name: Any, values: HostArray) -> None:
        from nvmath.bindings import cudss

        solver = self._solver
        cudss.data_set(solver.handle, solver.data_ptr, name, values.ctypes.data, values.nbytes)

    def _analyse(self) -> Any:
        """It cannot be stopped. So it runs on a thread, which frees the solver if given up."""
        solver, stream, device, operands = self._solver, self._stream, cupy.cuda.Device(), self._K
        outcome: Future[Any] = Future()

        def plan(held: Any = operands) -> None:
            try:
                with cupy.cuda.Device(device.id):
                    _ready_thread()
                    outcome.set_result(solver.plan(stream=stream).memory_estimates)
            except Exception as error:
                outcome.set_exception(error)

        try:
            with self._backend.budget.phase(Phase.ORDERING):
                self._backend.budget.wait(plan)
        except BaseException:
            self._solver = None
            outcome.add_done_callback(lambda _: solver.free())
            raise
        return outcome.result()

    @property
    def _stream(self) -> Any:
        return cupy.cuda.get_current_stream()

    def factor(self, diagonal: Array, boost: float) -> bool:
        """False if a pivot is zero, or has the wrong sign."""
        from nvmath.bindings import cudss

        with self._guarded():
            if self._broken:
                raise DeviceFailure(self._broken)
            size = self._diagonal.size
            self._K.data[self._diagonal] = diagonal[:size] * (1 + boost)
            self._K.data[self._varying] = diagonal[size:]
            facts = self._solver.factorize(stream=self._stream)
            self._backend.synchronize()
            sound = facts.info == 0 and list(facts.inertia) == self._inertia
            if facts.info:  # which would otherwise stay, and fail every later phase
                self._set(cudss.DataParam.INFO, np.zeros(1, np.int32))
            self._failures = 0 if sound else self._failures + 1
            if self._failures == MOST_FAILURES:
                raise DeviceFailure("its pivots keep coming out with the wrong signs")
        return sound

    def solve(self, b: Array, x: Array) -> None:
        try:
            with self._guarded():
                self._b[...] = b
                x[...] = self._solver.solve(stream=self._stream)
        except DeviceFailure as failure:  # the step is lost, and the next `factor` says why
            x[...], self._broken = np.nan, self._broken or str(failure)

    def free(self) -> None:
        solver, self._solver = self._solver, None
        self._K = self._b = self._diagonal = solver and solver.free()
