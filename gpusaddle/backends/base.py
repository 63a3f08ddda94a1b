"""The seam between algorithms and hardware, and its plain Array API implementation."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from types import TracebackType
from typing import Any, Self

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from . import arrays, blocks, host, resources
from .budget import Budget
from .cones import Cones
from .entries import Entries
from .kernel import Array, HostArray, Kernel, Launch, Namespace
from .matrices import Matrix, Product, Sparse, explicit, stored
from .reductions import LOCAL, Reductions
from .reference import vectors
from .routine import ConeRoutine, Routine

# From this much dense work we call NumPy, which copies more than SciPy but releases the GIL, so
# that a limit or Ctrl-C need not wait for it.
LONG_FLOPS = 2e10


class DeviceFailure(Exception):
    """A library on the device cannot do its work, for this reason. The host still can."""


class Chain:
    """Launches to run in order."""

    def __init__(self, parts: Iterable[Launch]) -> None:
        self.parts: list[Launch] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, Chain) else [part]

    def __call__(self) -> None:
        for part in self.parts:
            part()


class Backend:
    """Arrays and kernels for one solve.

    An algorithm allocates its vectors, binds kernels to them once, chains the launches, and then
    only calls them and reads a few scalars. This class runs each kernel's reference; its
    subclasses run the compiled twin.
    """

    description = "cpu, Array API reference kernels"
    on_device = False
    lends_order = False  # whether the device's factorisation takes the host's order of K
    lasting = False  # whether another solve may follow, for which a device keeps its matrices

    def __init__(
        self,
        budget: Budget | None = None,
        threads: int = 1,
        precision: str = "float64",
        xp: Namespace = np,
    ) -> None:
        self.budget = budget or Budget()
        self.threads, self.precision, self.xp = threads, precision, xp
        self.dtype = getattr(xp, precision)
        self.reductions: Reductions = LOCAL
        self.note: Callable[[str], None] = lambda text: None  # to the solve's log
        self._images: Array | None = None
        self.binder: Callable[..., Launch] | None = None  # takes the place of `bind_local`

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        return None

    def on_host(self) -> "Backend":
        """A backend of this solve for NumPy arrays in float64: for the work that stays there."""
        if self.xp is np and self.precision == "float64":
            return self
        backend = self._new_host()
        backend.reductions, backend.binder = self.reductions, self.binder
        return backend

    def _new_host(self) -> "Backend":
        return self.with_precision("float64") if self.xp is np else Backend(self.budget)

    def beside_operator(self, size: int) -> "Backend":
        """A backend of this solve for short work between the calls of a user's operator, whose
        vectors are of up to this size."""
        return self

    def with_precision(self, precision: str) -> Self:
        """The same device, threads and clock in another working precision."""
        other = copy.copy(self)
        other.precision, other.dtype = precision, getattr(self.xp, precision)
        return other

    # Arrays

    def zeros(self, shape: int | tuple[int, int]) -> Array:
        return self.xp.zeros(shape, dtype=self.dtype)

    def scalars(self, size: int) -> Array:
        """A few float64 numbers on the device, which kernels read, or reduce into."""
        return self.xp.zeros(size, dtype=self.xp.float64)

    def array(self, values: Array) -> Array:
        """Host values on the device. On the CPU this may be the same memory: do not write to it."""
        return self.xp.asarray(np.ascontiguousarray(values, dtype=self.precision))

    def indices(self, values: HostArray) -> Any:
        return self.xp.asarray(np.ascontiguousarray(values, dtype=np.int32))

    def stored(self, values: HostArray) -> Any:
        """As `array`, but in their own type."""
        return self.xp.asarray(np.ascontiguousarray(values))

    def copy(self, array: Array) -> Array:
        return self.xp.asarray(array, copy=True)

    def host(self, array: Array) -> HostArray:
        """Device values as float64 on the host. This waits for the device."""
        return np.asarray(arrays.to_host(array), dtype=float)

    def read(self, scalars: Array) -> list[float]:
        return self.host(scalars).tolist()

    def write(self, scalars: Array, values: Sequence[float]) -> None:
        scalars[...] = self.xp.asarray(values, dtype=self.xp.float64)

    def synchronize(self) -> None:
        """Wait until every launch so far has run."""

    def free_memory(self) -> int:
        return resources.free_memory()

    def shortage(self, error: BaseException) -> str:
        """What to tell the user of an allocation that has failed."""
        free = f"{resources.free_memory() / 1e6:,.0f} MB is free without it"
        remedy = "try method='split', presolve=False or fewer threads"
        return f"out of memory: {error}, and {free}; {remedy}"

    def cast(self, vector: Array) -> Array:
        """A vector of the device in the working precision, with no copy if it has that."""
        if vector.dtype == self.dtype:
            return vector
        return self.mapped(1, lambda xp, v: [xp.astype(v, self.dtype)], vector)[0]

    def entries(self, matrix: Matrix) -> Entries:
        """Those of a sparse or a dense matrix, on a GPU."""
        raise NotImplementedError

    def side(self, matrix: Sparse, flipped: bool) -> Any:
        """A sparse matrix's rows, or its columns, on the host: made as fast as this backend can."""
        return matrix.side(flipped)

    def trim(self, matrix: Matrix) -> None:
        """Free the forms of a matrix that its plain products do not read."""

    def discard(self, *vectors: Array) -> None:
        """Their contents are no longer needed, and nor is their memory until they are written."""

    def dense(self, matrix: Matrix) -> Array:
        """All of a matrix's entries, on the device."""
        data = explicit(matrix)
        return self.array(data.toarray() if hasattr(data, "toarray") else data)

    # Formulas for set-up and checks, which are not worth a kernel

    def operand(self, total: Any) -> Any:
        """A total of a sweep, as a formula can take it."""
        return total

    def sweep(self, formula: blocks.Formula, *vectors: Array) -> list[float]:
        """The formula's sums, and then its maxima, over the whole vectors."""
        sums, maxima = blocks.evaluate(self.xp, self.threads, formula, vectors)
        totals, whole = [*sums, *maxima], self.reductions
        if totals and self.xp is not np:
            totals = self.read(self.xp.stack(totals))
        return [*map(whole.sum, totals[: len(sums)]), *map(whole.max, totals[len(sums) :])]

    def mapped(self, count: int, formula: Callable[..., list[Array]], *vectors: Array) -> list[Any]:
        """The `count` vectors that a formula makes of these, entry by entry."""
        if self.xp is not np or vectors[0].shape[0] <= blocks.SWEEP_BLOCK:
            with np.errstate(all="ignore"):
                return formula(self.xp, *vectors)

        def fill(xp: Namespace, *parts: Array) -> Any:
            for out, values in zip(parts[:count], formula(xp, *parts[count:]), strict=True):
                out[...] = values
            return [], []

        made = [np.empty(vectors[0].shape, self.dtype) for _ in range(count)]
        self.sweep(fill, *made, *vectors)
        return made

    # Kernels

    def bind(
        self,
        kernel: Kernel,
        t: Product | Array | None = None,
        totals: Array | None = None,
        **fields: Any,
    ) -> Launch:
        """Fix a kernel's arguments. Each call of the result runs it on their current contents.

        `t` is a product or a vector, and the kernel's reductions go to `totals`.
        """
        if isinstance(t, Product) and (matrix := stored(t.matrix)[0]).has_routines:
            if kernel is vectors.store:
                return matrix.bind_product(self, t, fields["out"])
            image = self._image(t.matrix.shape[0])
            product = matrix.bind_product(self, t, image)
            return self.chain(product, self.bind(kernel, image, totals, **fields))
        if self.binder:
            return self.binder(self, kernel, t, totals, fields)
        return self.bind_local(kernel, t, totals, fields)

    def _image(self, size: int) -> Array:
        """Room for a product that its kernel takes at once, and that others may therefore share."""
        if self._images is None or self._images.shape[0] < size or self._images.dtype != self.dtype:
            self._images = self.zeros(size)
        return self._images[:size]

    def bind_local(
        self, kernel: Kernel, t: Product | Array | None, totals: Any, fields: dict[str, Any]
    ) -> Launch:
        """The same within this process."""
        xp, rows = self.xp, count_rows(kernel, t, fields)

        if isinstance(t, Product):
            if kernel is vectors.store:
                return self.through_host(t, fields["out"])
            image = self.zeros(rows)
            product = self.through_host(t, image)
            return Chain([product, self.bind_local(kernel, image, totals, fields)])
        fed = self.zeros(rows) if t is None else t

        def launch() -> None:
            with np.errstate(all="ignore"):  # as in C++, where a select discards the infinities
                terms = kernel.reference(xp, fed, **fields) or ()
                for k, term in enumerate(terms):
                    if k < kernel.sums:
                        totals[k] = xp.sum(term)
                    else:
                        totals[k] = max(0.0, float(xp.max(term))) if rows else 0.0

        return launch

    def bind_routine(self, routine: Routine, count: int, work: float, **fields: Any) -> Launch:
        """For `count` tasks, which take about this work in all."""
        return partial(routine.reference, count, **fields)

    def bind_cones(
        self, routine: ConeRoutine, cones: Cones, totals: Any = None, **fields: Any
    ) -> Launch:
        """For each of these cones, which are plain ones. The reductions go to `totals`."""

        @np.errstate(all="ignore")
        def launch() -> None:
            for k, term in enumerate(routine.reference(cones, **fields) or ()):
                totals[k] = term.sum() if k < routine.sums else np.fmax.reduce(term, initial=0.0)

        return launch

    def through_host(self, product: Product, image: Array) -> Launch:
        """Evaluates a product that only the host can, into `image`."""

        def evaluate() -> None:
            on_host = product._replace(vector=self.host(product.vector))
            image[...] = self.array(host.multiply(on_host))

        return evaluate

    def chain(self, *launches: Launch) -> Launch:
        return Chain(launches)

    def graph(self, *launches: Launch) -> Launch:
        """A chain that will run often enough to be worth recording."""
        return self.chain(*launches)

    def poll(self) -> None:
        self.budget.poll()

    # Dense linear algebra

    def gram(self, array: Array, weights: Array, shift: Array, boost: float = 0.0) -> Array:
        """The lower triangle of A·diag(weights)·Aᵀ + diag(shift), its diagonal grown by `boost`."""
        scaled = self.host(array) * np.sqrt(self.host(weights))
        if len(scaled) * scaled.size > LONG_FLOPS or not scaled.size:
            gram = self.budget.wait(lambda: scaled @ scaled.T)
        else:
            gram = dsyrk(1.0, scaled.T, trans=1).T
        np.fill_diagonal(gram, (gram.diagonal() + self.host(shift)) * (1 + boost))
        return self.array(gram)

    def cholesky(self, lower: Array) -> Callable[[Array], Array] | None:
        """A solver for the matrix with this lower triangle, which it may overwrite.

        None means that the matrix is not positive definite.
        """
        matrix = self.host(lower)
        if not matrix.size:
            return self.copy
        if len(matrix) * matrix.size / 3 > LONG_FLOPS:
            try:
                upper = self.budget.wait(lambda: np.linalg.cholesky(matrix)).T
            except np.linalg.LinAlgError:
                return None
        else:
            upper, failure = dpotrf(matrix.T, clean=0, overwrite_a=1)
            if failure:
                return None
        return lambda b: self.array(dtrsv(upper, dtrsv(upper, self.host(b), trans=1)))

    def factor_obstacle(self) -> str | None:
        """Why `sparse_factors` cannot be used."""
        return "there is no GPU"

    def sparse_factors(
        self,
        top: Any,
        bottom: Sparse,
        order: HostArray | None,
        single: bool,
        varying: tuple[int, int],
    ) -> Any:
        """A factorisation, on the device, of the matrix with these rows below its diagonal."""
        raise NotImplementedError

    # One-off conveniences, for set-up and for the slow outer loops

    def multiply(self, product: Product) -> Array:
        out = self.zeros(product.matrix.shape[0])
        self.bind(vectors.store, product, out=out)()
        return out

    def dot(self, a: Array, b: Array) -> float:
        total = self.scalars(1)
        self.bind(vectors.dot, a, total, u=b)()
        return self.read(total)[0]

    def norm(self, a: Array) -> float:
        return math.sqrt(self.dot(a, a))


def count_rows(kernel: Kernel, t: Product | Array | None, fields: dict[str, Any]) -> int:
    if t is not None:
        return t.matrix.shape[0] if isinstance(t, Product) else t.shape[0]
    sizes = (fields[name].shape[0] for name, kind in kernel.fields.items() if kind == "vector")
    return next(sizes, 1)


class CompiledBackend(Backend):
    """What the CPU and CUDA launchers share: checking a kernel's fields, and packing them."""

    def address(self, array: Array) -> int:
        raise NotImplementedError

    def checked(self, array: Any, size: int, scalars: bool = False) -> int:
        """The address of a vector. Compiled code checks nothing, so everything is checked here."""
        dtype = self.xp.float64 if scalars else self.dtype
        fits = array.ndim == 1 and (array.size >= size if scalars else array.size == size)
        if not (fits and array.dtype == dtype and array.flags.c_contiguous):
            given = f"{array.shape} of {array.dtype}"
            raise TypeError(f"a kernel needs {size} contiguous {dtype}, not {given}")
        return self.address(array)

    def pack(self, kernel: Kernel, rows: int, fields: dict[str, Any]) -> bytes:
        if len(fields) != len(kernel.fields):
            raise TypeError(f"{kernel.name} takes {list(kernel.fields)}, not {list(fields)}")
        values = []
        for name, kind in kernel.fields.items():
            value, sizing = fields[name], (rows, False) if kind == "vector" else (1, True)
            values.append(value if kind == "constant" else self.checked(value, *sizing))
        return kernel.layout.pack(*values)
