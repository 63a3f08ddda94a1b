"""Which direct system suits a matrix, and what it would cost."""

import math

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray, Matrix, cpu
from ..backends.budget import Budget, Phase
from ..backends.matrices import Sparse
from . import ldl, work
from .direct import DEVICE_BYTES, DenseSystem, DirectSystem, SparseSystem, off_diagonal
from .ordering import Graph, Limits


def dense_fits(backend: Backend, shape: tuple[int, int], copies: int = 2) -> bool:
    """Whether there is room for so many more copies of A, and for its Gram matrix and factor."""
    needed = 8 * (copies * math.prod(shape) + 2 * min(shape) ** 2)
    return needed <= min(backend.free_memory(), backend.on_host().free_memory() / 2)


def is_sparse(A: Matrix, corner: Sparse | None) -> bool:
    """Whether a sparse factorisation suits it better than a dense one."""
    full = math.prod(A.shape) <= 3 * A.entries and A.entries > 2500
    return isinstance(A, Sparse) and bool(corner or not full)


class Planner:
    """Finds the direct system for one A. Asked again with more to spend, it goes on.

    `most_work` limits a factorisation, and `effort` all the ordering so far.
    """

    def __init__(
        self, backend: Backend, A: Matrix, corner: Sparse | None = None, again: bool = False
    ) -> None:
        """`again` says that this is a re-solve, whose order may be known."""
        self._backend, self._again = backend, again
        self.A, self.corner = A, corner  # until there is a system, only their patterns must stay
        self._analysis: ldl.Analysis | None = None

    @property
    def unfinished(self) -> bool:
        """Whether more effort may yet find a system within the last limit."""
        return bool(self._analysis and self._analysis.unfinished)

    def order(self, budget: Budget, most_work: float, effort: float) -> None:
        """The host's part for a sparse A, which may run beside other work."""
        if analysis := self._analysed():
            analysis.order(budget, self._backend.threads, self._limits(most_work, effort))

    def system(self, most_work: float = math.inf, effort: float = math.inf) -> DirectSystem | None:
        """None if a factor would not fit in memory, or a limit is passed."""
        backend, A, corner = self._backend, self.A, self.corner
        if not (isinstance(A, Sparse) and is_sparse(A, corner)):
            affordable = work.dense_factor(A.shape)[0] <= most_work
            return DenseSystem(backend, A) if affordable and dense_fits(backend, A.shape) else None

        def values() -> list[HostArray]:
            bottom, top = (backend.on_host().side(A, flipped) for flipped in (False, True))
            return [(sp.hstack([corner.csr, top], "csr") if corner else top).data, bottom.data]

        with backend.budget.phase(Phase.ORDERING):
            analysis, limits = self._analysed(), self._limits(most_work, effort)
            if not (analysis and (factors := analysis.within(backend.on_host(), limits, values))):
                return None
        self._analysis = None  # which holds K's graph
        return SparseSystem(backend, A, corner, factors)

    def _limits(self, most_work: float, effort: float) -> Limits:
        backend = self._backend
        penalty = work.HOST_PENALTY if backend.on_device and backend.factor_obstacle() else 1
        return Limits(most_work / penalty * work.DENSE_FLOPS, effort)

    def _analysed(self) -> ldl.Analysis | None:
        A, corner, backend = self.A, self.corner, self._backend
        assert isinstance(A, Sparse)
        if self._analysis is None:
            memory = backend.on_host().free_memory() / 2
            if (A.entries + (corner.entries / 2 if corner else 0)) * ldl.MATRIX_BYTES > memory:
                return None
            if not backend.factor_obstacle():  # only the device will hold the factor
                fitting = backend.free_memory() / DEVICE_BYTES - A.entries
                memory = max(memory, ldl.ENTRY_BYTES * fitting + ldl.MATRIX_BYTES * A.entries)
            self._analysis = ldl.Analysis(_graph(A, corner), A.shape[1], memory, self._again)
        return self._analysis


def _graph(A: Sparse, corner: Sparse | None) -> Graph:
    starts, columns = A.pattern
    if corner or not cpu.native or starts.dtype != np.int32 or sum(A.shape) >= 2**31:
        return Graph.of(off_diagonal(A, corner))
    return Graph(*cpu.native.ldl.bipartite(starts, columns, A.shape[1]))
