"""The collectives, through mpi4py.

Each rank holds a block of A's rows, and a share of every vector. Ax gathers x, and Aᵀy scatters
its sum. Scalars are gathered and added in rank order, so that every rank gets the same bits and
takes the same decisions.
"""

import ctypes
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from . import host
from .base import Backend
from .budget import Budget, OutOfTime
from .kernel import Array, HostArray, Kernel, Launch
from .matrices import Matrix, Product, Rule, stored
from .reductions import Reductions
from .reference import vectors
from .resources import count_cores

try:
    from mpi4py import MPI
except (ImportError, RuntimeError) as error:
    remedy = "install gpusaddle with the extra `mpi`"
    raise InputError(f"MPI is not available ({error}): {remedy}") from None

T = TypeVar("T")


@cache
def cuda_aware() -> bool:
    """Whether MPI takes device pointers. GPUSADDLE_CUDA_AWARE_MPI=0 or 1 overrides its own word."""
    if (asked := os.environ.get("GPUSADDLE_CUDA_AWARE_MPI")) is not None:
        return asked == "1"
    try:
        return bool(ctypes.CDLL(MPI.__file__).MPIX_Query_cuda_support())
    except (OSError, AttributeError):
        return False


@cache
def _abort_on_uncaught_errors() -> None:
    """A rank that only exits would wait for the others in MPI's finalisation, and they for it."""
    report = sys.excepthook

    def abort(*error: Any) -> None:
        report(*error)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


class Communicator(Reductions):
    """What the processes that share a problem do together."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = MPI.COMM_WORLD if comm is None else comm
        self.size, self.rank = self._comm.Get_size(), self._comm.Get_rank()
        machine = self._comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.local_size, self.local_rank = machine.Get_size(), machine.Get_rank()
        machine.Free()
        self.bytes_received = 0  # in vectors; the scalars are not counted
        self._interrupted, self.random_stream = False, self.rank
        if self.size > 1:
            _abort_on_uncaught_errors()

    def cores(self) -> int:
        return max(count_cores() // self.local_size, 1)

    def attach(self, backend: Backend) -> None:
        """Give the backend's launches the exchanges that their products and their sums need."""
        backend.reductions, backend.binder = self, self._bind

    def detour(self, backend: Backend) -> str:
        """For the log, if vectors cannot go straight from device to device."""
        if not backend.on_device or cuda_aware():
            return ""
        remedy = "to avoid that, install mpi4py on one that is, in place of the extra `mpi`"
        return f"; traffic goes through the host, as this MPI is not CUDA-aware ({remedy})"

    def budget(self, time_limit: float | None) -> Budget:
        """Its `poll` raises on every rank if the time is up, or Ctrl-C was pressed, on any."""
        return _SharedBudget(self, time_limit)

    # Scalars and decisions

    def _from_all(self, values: Any) -> HostArray:
        mine = np.array(values, dtype=float, ndmin=1)
        everyone = np.empty((self.size, len(mine)))
        self._comm.Allgather(mine, everyone)
        return everyone

    def sum(self, value: float) -> float:
        return float(self._from_all(value).sum())

    def max(self, value: float) -> float:
        return float(self._from_all(value).max())

    def poll(self, budget: Budget) -> None:
        interrupted, late = self._from_all([self._interrupted, budget.remaining <= 0]).sum(axis=0)
        if interrupted:
            raise KeyboardInterrupt
        if late:
            raise OutOfTime

    def agree(self, work: Callable[[], T]) -> T:
        """Runs local work. If it fails on any rank, it fails on all."""
        failure: BaseException | None = None
        try:
            result = work()
        except (Exception, KeyboardInterrupt) as error:
            failure = error
        if not self.max(failure is not None):
            return result
        cause = failure and (str(failure) if isinstance(failure, InputError) else repr(failure))
        causes = self._comm.allgather(cause)
        first = next(rank for rank, cause in enumerate(causes) if cause is not None)
        where = "" if len(set(causes)) == 1 else f"rank {first}: "
        raise _Agreed(f"{where}{causes[first]}") from failure

    def require_same(self, what: str, value: object) -> None:
        values = self._comm.allgather(value)
        if odd := [rank for rank, other in enumerate(values) if other != values[0]]:
            but = f"but rank {odd[0]} differs from rank 0"
            raise _Agreed(f"{what} must be the same on every rank, {but}")

    @contextmanager
    def lockstep(self) -> Iterator[None]:
        """Ctrl-C waits for the next poll. A failure that the others cannot see ends them all."""
        self._interrupted, main = False, threading.current_thread() is threading.main_thread()
        if main:
            previous = signal.signal(signal.SIGINT, lambda *_: setattr(self, "_interrupted", True))
        try:
            yield
        except Exception as error:
            if isinstance(error, _Agreed) or self.size == 1:
                raise
            expected = isinstance(error, InputError | MemoryError)
            cause = error if expected else traceback.format_exc()
            print(f"rank {self.rank}: {cause}", file=sys.stderr, flush=True)
            self._comm.Abort(1)
        finally:
            if main:
                signal.signal(signal.SIGINT, previous)

    # Vectors

    def gather(self, share: HostArray) -> HostArray:
        counts = self._comm.allgather(len(share))
        whole = np.empty(sum(counts))
        self.gather_into(counts, np.ascontiguousarray(share, dtype=float), whole)
        return whole

    def share(self, whole: HostArray, size: int) -> HostArray:
        first = sum(self._comm.allgather(size)[: self.rank])
        return whole[first : first + size].copy()

    def gather_into(self, counts: list[int], share: Any, whole: Any) -> None:
        self._comm.Allgatherv(share, [whole, counts])
        self.bytes_received += whole.nbytes - share.nbytes

    def scatter_into(self, counts: list[int], rule: Rule, whole: Any, share: Any) -> None:
        self._comm.Reduce_scatter(whole, share, counts, MPI.MAX if rule == "Largest" else MPI.SUM)
        self.bytes_received += (self.size - 1) * share.nbytes

    def _exchange(
        self, backend: Backend, move: Callable[..., None], source: Array, out: Array
    ) -> Launch:
        def direct() -> None:
            backend.synchronize()  # MPI knows nothing of streams
            move(source, out)

        def through_host() -> None:
            received = np.empty(out.shape, backend.precision)
            move(backend.host(source).astype(backend.precision, copy=False), received)
            out[...] = backend.array(received)

        return through_host if backend.on_device and not cuda_aware() else direct

    def _bind(
        self, backend: Backend, kernel: Kernel, t: Any, totals: Any, fields: dict[str, Any]
    ) -> Launch:
        launches = []
        base, flipped = stored(t.matrix) if isinstance(t, Product) else (None, False)
        if isinstance(base, Sharded):
            whole = base.scratch(backend)
            if flipped:
                local = base.block.T.times(t.vector, t.rule)
                scatter = partial(self.scatter_into, base.counts, t.rule)
                t = base.scratch(backend, own=True)
                launches.append(backend.bind_local(vectors.store, local, None, {"out": whole}))
                launches.append(self._exchange(backend, scatter, whole, t))
            else:
                gather = partial(self.gather_into, base.counts)
                launches.append(self._exchange(backend, gather, t.vector, whole))
                t = base.block.times(whole, t.rule)
        launches.append(backend.bind_local(kernel, t, totals, fields))

        def reduce() -> None:
            mine = totals[: kernel.terms]
            sums, maxima = np.split(self._from_all(backend.read(mine)), [kernel.sums], axis=1)
            backend.write(mine, [*sums.sum(axis=0), *maxima.max(axis=0)])

        return backend.chain(*launches, reduce) if kernel.terms else backend.chain(*launches)


class _SharedBudget(Budget):
    def __init__(self, comm: Communicator, time_limit: float | None) -> None:
        super().__init__(time_limit)
        self._comm = comm

    def poll(self) -> None:
        self._comm.poll(self)


class _Agreed(InputError):
    """An error that every rank raises."""


class Sharded(Matrix):
    """One rank's view of a distributed matrix: its rows, by its share of the columns."""

    kind = "distributed"

    def __init__(self, comm: Communicator, block: Matrix) -> None:
        n, self.comm, self.reductions, self.block = block.shape[1], comm, comm, block
        self.counts = np.diff([n * rank // comm.size for rank in range(comm.size + 1)]).tolist()
        self.shape, self.entries = (block.shape[0], self.counts[comm.rank]), block.entries
        self._scratch: dict[Any, Array] = {}

    def scratch(self, backend: Backend, *, own: bool = False) -> Array:
        """A vector over all the columns, or over this rank's. Every product can use the same."""
        if (key := (backend.xp, backend.precision, own)) not in self._scratch:
            self._scratch[key] = backend.zeros(self.shape[1] if own else self.block.shape[1])
        return self._scratch[key]

    def scaled(self, rows: HostArray, columns: HostArray) -> "Sharded":
        return Sharded(self.comm, self.block.scaled(rows, self.comm.gather(columns)))

    def multiply(self, v: HostArray, rule: Rule, flipped: bool) -> HostArray:
        if not flipped:
            return host.multiply(self.block.times(self.comm.gather(v), rule))
        share = np.empty(self.shape[1])
        self.comm.scatter_into(self.counts, rule, host.multiply(self.block.T.times(v, rule)), share)
        return share
