"""The CUDA backend, through CuPy."""

import re
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self
from weakref import WeakKeyDictionary

import cupy
import cupyx
import numpy as np

from ...errors import InputError
from .. import arrays, host
from ..base import Backend, Chain, CompiledBackend, count_rows
from ..budget import Budget
from ..cones import Cones
from ..cpu import cpu_backend
from ..entries import Entries
from ..kernel import KERNELS, Array, Kernel, Launch
from ..matrices import (
    Dense,
    Matrix,
    Operator,
    Product,
    Resident,
    ResidentDense,
    ScaledDense,
    ScaledSparse,
    Sparse,
    stored,
)
from ..reference import vectors
from ..resources import count_cores
from ..routine import BLOCK_SIZE, ConeRoutine, Routine
from . import source as cuda_source
from .cudss import Cudss, obstacle
from .launch import (
    MOST_BLOCKS,
    DeviceCsr,
    KernelLaunch,
    bundles,
    by_value,
    ceiling,
    cut_dense,
    function,
    pack_struct,
)
from .sparse import Rows

OLDEST_CUPY = (14, 1)  # before it, sparse indices were cast to int32 unchecked

# CuPy pools free memory by stream, so each thread keeps its streams from one solve to the next.
_streams = threading.local()


class CudaBackend(CompiledBackend):
    """One stream on one device. Use it in a `with` block, which makes both current."""

    on_device = True

    def __init__(
        self,
        index: int = 0,
        budget: Budget | None = None,
        threads: int | None = None,
        precision: str = "float64",
    ) -> None:
        if tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2])) < OLDEST_CUPY:
            raise InputError(f"the GPU needs CuPy 14.1 or later, not {cupy.__version__}")
        super().__init__(budget, threads or count_cores(), precision, cupy)
        self.index, self.description = index, f"cuda:{index}, {describe_device(index)['name']}"
        self._uploads: WeakKeyDictionary[Matrix | Cones, dict[Any, Any]] = WeakKeyDictionary()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(cupy.cuda.Device(self.index))
            cupy.cuda.get_current_stream().synchronize()  # the user's arrays may still be in flight
            if (name := f"cuda{self.index}") not in vars(_streams):
                setattr(_streams, name, cupy.cuda.Stream(non_blocking=True))
            self._stream = stack.enter_context(getattr(_streams, name))
            if not self.lasting:
                stack.callback(cupy.get_default_memory_pool().free_all_blocks, self._stream)
                stack.callback(self._uploads.clear)
            # Launches on one stream never overlap, so they can all share the reductions' scratch.
            if not hasattr(self, "_partial"):
                self._partial = self.scalars(MOST_BLOCKS * max(k.terms for k in KERNELS.values()))
            self._exits = stack.pop_all()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._exits:
            self.synchronize()
            if isinstance(error, cupy.cuda.memory.OutOfMemoryError):
                raise MemoryError(self.shortage(error)) from None
            arrays.explain_missing_toolkit(error)

    def _new_host(self) -> Backend:
        return cpu_backend(self.budget, self.threads)

    def shortage(self, error: BaseException) -> str:
        if not isinstance(error, cupy.cuda.memory.OutOfMemoryError):
            return super().shortage(error)
        asked = re.search(r"allocating ([\d,]+)", str(error))
        needed = f"{int(asked[1].replace(',', '')) / 1e6:,.1f} MB" if asked else "some"
        held = cupy.get_default_memory_pool().used_bytes()
        need = f"{needed} more is needed on top of {held / 1e6:,.1f} MB"
        free = f"{self.free_memory() / 1e6:,.1f} MB is free"
        remedy = "try method='split', more GPUs under MPI, or device='cpu'"
        return f"cuda:{self.index} is out of memory: {need}, and {free}; {remedy}"

    # Arrays

    def array(self, values: Any) -> Array:
        if arrays.on_device(values):
            return cupy.ascontiguousarray(arrays.placed(values), dtype=self.dtype)
        return arrays.upload(np.asarray(values, dtype=self.precision))

    def indices(self, values: Any) -> Array:
        return arrays.upload(np.asarray(values, dtype=np.int32))

    def stored(self, values: Any) -> Array:
        return arrays.upload(values)

    def address(self, array: Array) -> int:
        if not isinstance(array, cupy.ndarray) or array.device.id != self.index:
            raise TypeError(f"a kernel needs an array on cuda:{self.index}")
        return int(array.data.ptr)

    def write(self, scalars: cupy.ndarray, values: Sequence[float]) -> None:
        scalars.set(np.array(values, dtype=np.float64))  # queued on the stream, with no wait

    def synchronize(self) -> None:
        self._stream.synchronize()

    def free_memory(self) -> int:
        pool = cupy.get_default_memory_pool()
        free = cupy.cuda.Device(self.index).mem_info[0] + pool.free_bytes()
        limit = pool.get_limit()
        return int(min(free, limit - pool.used_bytes()) if limit else free)

    def _uploaded(self, matrix: Matrix | Cones, key: Any, upload: Callable[[], Any]) -> Any:
        known = self._uploads.setdefault(matrix, {})
        if key not in known:
            known[key] = upload()
        return known[key]

    def entries(self, matrix: Matrix) -> Entries:
        if isinstance(matrix, Sparse):
            return self.rows(matrix, False).entry_by_entry()
        return Rows.of_dense(self.dense(matrix)).entry_by_entry()

    def rows(self, matrix: Sparse, flipped: bool) -> Rows:
        def make() -> Rows:
            if isinstance(matrix, ScaledSparse):
                factors = map(arrays.upload, matrix.factors[:: -1 if flipped else 1])
                return self.rows(matrix.origin, flipped).rescaled(*factors)
            if flipped:
                return self.rows(matrix, False).transposed()
            if isinstance(matrix, Resident) and matrix.there.values.device.id == self.index:
                return matrix.there
            return Rows.of(matrix.csr)

        return self._uploaded(matrix, flipped, make)

    def _entries(self, matrix: Dense) -> Any:
        def make() -> Array:
            if isinstance(matrix, ScaledDense):
                rows, columns = map(arrays.upload, matrix.factors)
                return self._entries(matrix.origin) * rows[:, None] * columns
            array = matrix.there if isinstance(matrix, ResidentDense) else matrix.array
            return arrays.placed(array)

        return self._uploaded(matrix, None, make)

    def dense(self, matrix: Matrix) -> Array:
        base, flipped = stored(matrix)
        if isinstance(base, Sparse):
            return self.rows(base, flipped).dense()
        assert isinstance(base, Dense)
        return self._entries(base).T if flipped else self._entries(base)

    # Kernels

    @property
    def _real(self) -> str:
        return cuda_source.REALS[np.dtype(self.dtype).itemsize]

    def bind_local(
        self, kernel: Kernel, t: Product | Array | None, totals: Any, fields: dict[str, Any]
    ) -> Launch:
        rows = count_rows(kernel, t, fields)
        op, held = by_value(self.pack(kernel, rows, fields)), [t, totals, fields]

        def launch(name: str, blocks: int, *arguments: Any) -> Launch:
            return self._reducing(kernel, name, blocks, (op, *arguments), totals, held)

        first: list[Launch] = []
        pieces, count, adds = t, int(t is not None), True
        if isinstance(t, Product):
            self.checked(t.vector, t.matrix.shape[1])
            base, flipped = stored(t.matrix)
            if isinstance(base, Sparse) and (t.rule == "Plain" or kernel is vectors.store):
                key = flipped, self.precision
                dtype = self.dtype
                csr = self._uploaded(base, key, lambda: DeviceCsr(self.rows(base, flipped), dtype))
                held.append(csr)
                A = csr.times(t.vector)
                if csr.segments:
                    name = cuda_source.plain_product("segments", t.rule, self._real, csr.index)
                    first = [KernelLaunch(function(self.index, name), csr.segments, (A,), held)]
                name = cuda_source.sparse_rows(kernel.name, t.rule, self._real, csr.index)
                return Chain([*first, launch(name, csr.blocks, A)])
            prepare, pieces, count = self._evaluate(t)
            first, adds = [prepare], t.rule != "Largest"
        elif t is not None:
            self.checked(t, rows)
        blocks = min(max(ceiling(rows, BLOCK_SIZE), 1), MOST_BLOCKS)
        feed = np.int64(rows), pieces if count else np.uint64(0), np.int64(count), np.int64(adds)
        name = cuda_source.elementwise(kernel.name, self._real)
        return Chain([*first, launch(name, blocks, *feed)])

    def bind_routine(self, routine: Routine, count: int, work: float, **fields: Any) -> Launch:
        arguments = by_value(routine.pack(fields, self.address)), np.int64(count)
        tasks = function(self.index, cuda_source.tasks(routine.name))
        return KernelLaunch(tasks, max(ceiling(count, BLOCK_SIZE), 1), arguments, fields)

    def bind_cones(
        self, routine: ConeRoutine, cones: Cones, totals: Any = None, **fields: Any
    ) -> Launch:
        def upload() -> list[Any]:
            return [self.indices(cones.starts), self.indices(bundles(cones))]

        plan = self._uploaded(cones, None, upload)
        name, count = cuda_source.cones(routine.name), plan[1].size - 1
        arguments = by_value(routine.pack(fields, self.address)), *plan, np.int64(count)
        return self._reducing(routine, name, min(count, MOST_BLOCKS), arguments, totals, fields)

    def _reducing(
        self, op: Kernel | ConeRoutine, name: str, blocks: int, arguments: tuple[Any, ...],
        totals: Any, held: Any,
    ) -> Launch:  # fmt: skip
        """The launch, and then what brings its blocks' terms into `totals`."""
        if op.terms:
            self.checked(totals, op.terms, scalars=True)
        partial = totals if op.terms and blocks == 1 else self._partial
        main = KernelLaunch(function(self.index, name), blocks, (*arguments, partial), held)
        if partial is totals or not op.terms:
            return main
        adding = partial, np.int64(blocks), np.int64(op.sums), totals
        total = function(self.index, cuda_source.TOTAL)
        return Chain([main, KernelLaunch(total, op.terms, adding, None)])

    def _evaluate(self, t: Product) -> tuple[Launch, Array, int]:
        """The launch of a product that is not fused, the pieces that it leaves, and their count."""
        (base, flipped), (rows, width) = stored(t.matrix), t.matrix.shape
        if isinstance(base, Dense):
            array = self._entries(base)
            count, length, blocks = cut_dense(rows, width, flipped)
            pieces = self.zeros(count * rows)
            launcher = "dense_columns" if flipped else "dense_rows"
            kind = cuda_source.REALS[array.itemsize]
            name = cuda_source.plain_product(launcher, t.rule, self._real, kind)
            A = pack_struct(array, t.vector, pieces, rows, width, count, length)
            held = array, t, pieces
            return KernelLaunch(function(self.index, name), blocks, (A,), held), pieces, count
        image = self.zeros(rows)
        if isinstance(base, Sparse):
            return self.bind_local(vectors.store, t, None, {"out": image}), image, 1
        if not (isinstance(base, Operator) and base.on_device and t.rule == "Plain"):
            return self.through_host(t, image), image, 1
        scales = [1.0 if s is None else self.array(s) for s in (base.row_scale, base.column_scale)]
        outer, inner = scales[::-1] if flipped else scales

        def call() -> None:
            image[...] = outer * host.call_operator(base, flipped, inner * t.vector)

        return call, image, 1

    def graph(self, *launches: Launch) -> Launch:
        """Record the launches as one CUDA graph, unless Python has to run between them."""
        chain = Chain(launches)
        if not all(isinstance(part, KernelLaunch) for part in chain.parts):
            return chain
        self._stream.begin_capture()
        try:
            chain()
        finally:
            graph = self._stream.end_capture()

        def launch(held: Chain = chain) -> None:  # the graph knows its arrays by address alone
            graph.launch(self._stream)

        return launch

    # Dense linear algebra

    def gram(self, array: Array, weights: Array, shift: Array, boost: float = 0.0) -> Array:
        gram = (array * weights) @ array.T
        cupy.fill_diagonal(gram, (cupy.diagonal(gram) + shift) * (1 + boost))
        return gram

    def cholesky(self, lower: Array) -> Callable[[Array], Array] | None:
        from cupyx.scipy.linalg import solve_triangular  # fails where cuBLAS is missing

        if not lower.size:
            return self.copy
        try:
            with cupyx.errstate(linalg="raise"):  # by default a failure only leaves garbage
                upper = cupy.linalg.cholesky(lower).T  # in Fortran's order, so no solve copies it
        except np.linalg.LinAlgError:
            return None
        return lambda b: solve_triangular(upper, solve_triangular(upper, b, trans="T"))

    def factor_obstacle(self) -> str | None:
        return obstacle()

    def sparse_factors(
        self, top: Any, bottom: Sparse, order: Any, single: bool, varying: tuple[int, int]
    ) -> Cudss:
        factors = Cudss(self, top, bottom, order, single, varying)
        if not self.lasting:
            self._exits.callback(factors.free)
        return factors


def describe_device(index: int) -> dict[str, Any]:
    properties = cupy.cuda.runtime.getDeviceProperties(index)
    name, memory = properties["name"].decode(errors="replace"), properties["totalGlobalMem"]
    return {"name": name, "capability": "{major}.{minor}".format(**properties), "memory": memory}
