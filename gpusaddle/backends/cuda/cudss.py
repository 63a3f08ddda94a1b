"""LDLᵀ of a quasi-definite matrix on the device, by cuDSS through nvmath-python.

It was written against nvmath-python 1.1's source, and has run only on a double of that.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from ...errors import first_line
from ..base import Backend, DeviceFailure
from ..kernel import Array, Launch
from .sparse import Rows

SMALLEST_PIVOT = 1e-40  # cuDSS would replace those below 1e-13, which K has by design
MOST_FAILURES = 4  # in a row, each with more regularisation than the last


def obstacle() -> str | None:
    """Why cuDSS cannot be used."""
    try:
        from nvmath.bindings import cudss

        cudss.get_property(0)  # loads the library
    except Exception as error:  # a missing package or library surfaces as many kinds of error
        return f"cuDSS is missing ({first_line(error)}); the extras cuda12 and cuda13 bring it"
    return None


class Cudss:
    """It is planned once. After that only the diagonal changes, in place."""

    def __init__(self, backend: Backend, below: Rows, negative: int) -> None:
        """`below` is the strictly lower triangle, and its first `negative` pivots are negative."""
        self._backend, self._inertia = backend, [below.height - negative, negative]
        self._solver: Any = None
        self._failures, self._broken = 0, ""
        with self._guarded():
            self._plan(below)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever went wrong, the host can take over
            self.free()
            cause = error if isinstance(error, DeviceFailure) else f"it failed: {first_line(error)}"
            raise DeviceFailure(str(cause)) from None

    def _plan(self, below: Rows) -> None:
        from cupyx.scipy.sparse import csr_matrix
        from nvmath.bindings import cudss
        from nvmath.sparse.advanced import DirectSolver, DirectSolverOptions

        lower, self._diagonal = below.with_diagonal()
        size = lower.height
        self._K = csr_matrix((lower.values, lower.indices, lower.starts), shape=(size, size))
        self._K.data[self._diagonal] = 1.0
        self._b = self._backend.zeros(size)
        options = DirectSolverOptions(
            sparse_system_type=cudss.MatrixType.SYMMETRIC,
            sparse_system_view=cudss.MatrixViewType.LOWER,
            logger=logging.getLogger(__name__),
        )
        self._solver = DirectSolver(self._K, self._b, options=options, stream=self._stream)
        self._solver.plan_config.pivot_type = cudss.PivotType.PIVOT_NONE
        self._solver.factorization_config.pivot_eps = SMALLEST_PIVOT
        estimates = self._solver.plan(stream=self._stream).memory_estimates
        cupy.get_default_memory_pool().free_all_blocks()  # cuDSS does not draw on CuPy's pool
        needed, free = int(np.max(estimates["peak_device_memory"])), self._backend.free_memory()
        if needed > free:
            raise DeviceFailure(f"it needs {needed / 1e6:,.1f} MB, and {free / 1e6:,.1f} are free")

    @property
    def _stream(self) -> Any:
        return cupy.cuda.get_current_stream()

    def factor(self, diagonal: Array, boost: float) -> bool:
        """False if a pivot is zero, or has the wrong sign."""
        with self._guarded():
            if self._broken:
                raise DeviceFailure(self._broken)
            self._K.data[self._diagonal] = diagonal * (1 + boost)
            facts = self._solver.factorize(stream=self._stream)
            self._backend.synchronize()
            sound = facts.info == 0 and list(facts.inertia) == self._inertia
            self._failures = 0 if sound else self._failures + 1
            if self._failures == MOST_FAILURES:
                raise DeviceFailure("its pivots keep coming out with the wrong signs")
        return sound

    def bind(self, b: Array, x: Array) -> Launch:
        def solve() -> None:
            try:
                with self._guarded():
                    self._b[...] = b
                    x[...] = self._solver.solve(stream=self._stream)
            except DeviceFailure as failure:  # the step is lost, and the next `factor` says why
                x[...], self._broken = np.nan, self._broken or str(failure)

        return solve

    def free(self) -> None:
        solver, self._solver = self._solver, None
        self._K = self._b = self._diagonal = solver and solver.free()
