"""The compiled, threaded CPU kernels."""

import copy
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from itertools import groupby
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from ..base import Backend, Chain, CompiledBackend, count_rows
from ..budget import Budget
from ..cones import Cones
from ..kernel import Array, HostArray, Kernel, Launch
from ..matrices import Dense, Matrix, Product, Rearranger, Sparse, assembled, stored
from ..reductions import LOCAL
from ..resources import count_cores, keep_heap
from ..routine import ConeRoutine, Routine

_MISSING = ""
try:
    native: Any = import_module("._native", __package__)
except ImportError as error:
    native, _MISSING = None, str(error)

T = TypeVar("T")

NO_MATRIX = ("vector", "Plain", 0, 0, 0, 0, 0, 0)
SLICED_ROW = 100  # entries, on average, up to which the sliced layout is the faster
SHORT_VECTOR = 5000  # entries, up to which binding a dot product takes longer than doing it
FEWEST_COPIED = 1000  # entries: with fewer, no layout matters
FEWEST_TRIMMED = 7e5  # entries: with fewer, the heap's holes are not worth giving back
MOST_COPIED = 2e7  # entries: a larger matrix is left as it is, since memory is then what is scarce
OPERATOR_VECTORS = 8  # about what a call of a user's operator makes and frees


class CpuBackend(CompiledBackend):
    description = "cpu, compiled kernels"

    def __init__(
        self, budget: Budget | None = None, threads: int = 1, precision: str = "float64"
    ) -> None:
        super().__init__(budget, threads, precision)
        self.pool = native.make_pool(threads)
        self._views: WeakKeyDictionary[Sparse, dict[bool, _SparseView]] = WeakKeyDictionary()

    def with_precision(self, precision: str) -> Self:
        other = super().with_precision(precision)
        if precision != self.precision:
            other._views = WeakKeyDictionary()  # so its copies of a matrix are freed with it
        return other

    def beside_operator(self, size: int) -> Backend:
        """It has one thread, as those of the operator's BLAS spin between its calls."""
        keep_heap(OPERATOR_VECTORS * 8 * size)
        other = copy.copy(self)
        other.threads, other.pool = 1, native.make_pool(1)
        return other

    def address(self, array: Array) -> int:
        return native.address(array)

    def host(self, array: Array) -> HostArray:
        return np.asarray(array, dtype=float)

    def read(self, scalars: Any) -> list[float]:
        return scalars.tolist()

    def write(self, scalars: Array, values: Sequence[float]) -> None:
        scalars[:] = values

    def dot(self, a: Any, b: Any) -> float:
        short = a.size <= SHORT_VECTOR and a.dtype == b.dtype == np.float64 and not self.binder
        return LOCAL.dot(a, b) if short else super().dot(a, b)

    def bind_local(
        self, kernel: Kernel, t: Product | Array | None, totals: Any, fields: dict[str, Any]
    ) -> Launch:
        rows = count_rows(kernel, t, fields)
        matrix: tuple[Any, ...] = NO_MATRIX
        held: Any = None
        if not isinstance(t, Product):
            vector = 0 if t is None else self.checked(t, rows)
        elif held := self._view(t):
            vector = self.checked(t.vector, t.matrix.shape[1])
            if held.panels:
                whole = held.panels.bind(self.pool, vector, native.address(held.image), (t, held))
                return self.chain(whole, self.bind_local(kernel, held.image, totals, fields))
            matrix = held.layout, t.rule, *held.operands
        elif described := _describe_dense(t):
            vector, matrix = self.checked(t.vector, t.matrix.shape[1]), described
        else:
            return super().bind_local(kernel, t, totals, fields)
        sums = self.checked(totals, kernel.terms, scalars=True) if kernel.terms else 0
        struct = kernel.name, np.dtype(self.dtype).itemsize, self.pack(kernel, rows, fields)
        owners = t, totals, fields, held
        return native.bind(self.pool, *struct, rows, sums, vector, owners, *matrix)

    def bind_routine(self, routine: Routine, count: int, work: float, **fields: Any) -> Launch:
        packed = routine.pack(fields, native.address)
        return native.bind_routine(self.pool, routine.name, packed, count, work, fields)

    def bind_cones(
        self, routine: ConeRoutine, cones: Cones, totals: Any = None, **fields: Any
    ) -> Launch:
        sums = self.checked(totals, routine.terms, scalars=True) if routine.terms else 0
        packed, owners = routine.pack(fields, native.address), (cones, totals, fields)
        return native.bind_cones(self.pool, routine.name, packed, cones.starts, sums, owners)

    def chain(self, *launches: Launch) -> Launch:
        parts: list[Launch] = []  # each run of compiled launches becomes one
        for compiled, run in groupby(Chain(launches).parts, lambda p: type(p) is native.Program):
            members = list(run)
            parts += [native.join(members)] if compiled else members
        return parts[0] if len(parts) == 1 else Chain(parts)

    def side(self, matrix: Sparse, flipped: bool) -> Any:
        return matrix.side(flipped, _Threaded(self.pool))

    def trim(self, matrix: Matrix) -> None:
        if isinstance(matrix, Sparse):
            for flipped, view in self._views.get(matrix, {}).items():
                if view.csr is None:
                    matrix.forget(flipped)
        if matrix.entries > FEWEST_TRIMMED:
            native.trim_heap()

    def discard(self, *vectors: Any) -> None:
        for vector in vectors:
            native.discard(native.address(vector), vector.nbytes)

    def _view(self, product: Product) -> "_SparseView | None":
        base, flipped = stored(product.matrix)
        if not isinstance(base, Sparse):
            return None
        views = self._views.setdefault(base, {})
        if product.rule == "Plain" and flipped in views and views[flipped].csr is None:
            return views[flipped]
        csr = self.side(base, flipped)
        if product.rule != "Plain":
            return _SparseView(csr, self.cast(csr.data))
        if flipped not in views or views[flipped].csr is not csr:  # scaling takes a transpose away
            views[flipped] = _SparseView(csr, self.cast(csr.data), self.pool)
        return views[flipped]


class _Threaded(Rearranger):
    def __init__(self, pool: Any) -> None:
        self._pool = pool

    def _parts(self, csr: sp.csr_array) -> tuple[HostArray, ...]:
        return csr.indptr.astype(csr.indices.dtype, copy=False), csr.indices, csr.data

    def transposed(self, csr: sp.csr_array) -> sp.csr_array:
        (m, n), index = csr.shape, csr.indices.dtype
        starts, indices = np.empty(n + 1, index), np.empty(csr.nnz, index)
        values = np.empty(csr.nnz)
        native.transpose(self._pool, *self._parts(csr), starts, indices, values)
        return assembled([values, indices, starts], (n, m))

    def rescale(self, csr: sp.csr_array, rows: HostArray, columns: HostArray, out: Any) -> None:
        native.rescale(self._pool, *self._parts(csr), rows, columns, out)


def _describe_dense(product: Product) -> tuple[Any, ...] | None:
    """The launcher's view of a dense matrix on the host."""
    base, flipped = stored(product.matrix)
    if not (isinstance(base, Dense) and isinstance(array := base.array, np.ndarray)):
        return None
    layout, sizes = "columns" if flipped else "rows", (product.matrix.shape[1], array.shape[1])
    return layout, product.rule, array.itemsize, 0, 0, native.address(array), *sizes


class _SparseView:
    """One side of a sparse matrix in the working precision.

    Given a pool, it is copied into another layout if that makes plain products faster. It then has
    no `csr`.
    """

    def __init__(self, csr: Any, values: Any, pool: Any = None) -> None:
        self.csr, self.panels, self._sliced = csr, None, None
        self._parts: tuple[Any, ...] = csr.indptr, csr.indices, values
        where, rows, size = tuple(map(native.address, self._parts)), csr.shape[0], values.itemsize
        scattered = native.scattered(size, csr.indices.itemsize, csr.nnz, csr.shape[1], where[1])
        self.layout = "scattered" if scattered else "sparse"
        self.operands = csr.indices.itemsize, *where, 0, 0
        if not (pool and csr.indices.itemsize == 4 and FEWEST_COPIED <= csr.nnz <= MOST_COPIED):
            return
        if scattered:
            self.panels = native.panel(pool, size, *csr.shape, *where)
            self.image = np.zeros(rows, values.dtype)  # each product's kernel follows it at once
        elif csr.nnz <= SLICED_ROW * rows:
            self._sliced = native.slice(pool, size, rows, *where)
            if address := self._sliced.address:
                self.layout, self.operands = "sliced", (4, where[0], 0, address, 0, 0)
        if self.panels or self.layout == "sliced":
            self.csr, self._parts = None, self._parts[:1]


def interruptible(budget: Budget, work: Callable[[Any], T], *, long: bool = True) -> T:
    """Call compiled code that takes a flag, which a limit or Ctrl-C sets if the call is `long`."""
    stop = native.Interrupt()
    return budget.wait(lambda: work(stop), stop.set) if long else work(stop)


@cache
def warn_if_not_compiled() -> None:
    """Once, and only if the install lacks the module."""
    if _MISSING:
        warnings.warn(
            f"gpusaddle's C++ was not built, or does not load ({_MISSING}). Solves on the CPU are "
            "several times slower, with no presolve and no vertices. Install a C++17 compiler, and "
            "then gpusaddle again with `pip install -v --no-cache-dir --force-reinstall`, which "
            "shows the compiler's errors",
            stacklevel=4,
        )


def cpu_backend(
    budget: Budget | None = None, threads: int | None = None, precision: str = "float64"
) -> Backend:
    """The compiled kernels where they were built, and their references otherwise."""
    kind = Backend if native is None else CpuBackend
    return kind(budget, threads or count_cores(), precision)
