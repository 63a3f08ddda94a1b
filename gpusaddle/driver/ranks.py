"""All that a solve must do differently under MPI. No method or checker knows of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..backends import Backend, HostArray
from ..backends.devices import choose_device, open_backend
from ..backends.mpi import Communicator
from ..errors import InputError
from ..result import RESULT_VECTORS, Record, Result
from .job import Job
from .process import Process, T
from .run import Run
from .settings import Settings


class Ranks(Process):
    """The processes that share a problem. Where one of them fails, all do."""

    alone = False

    def __init__(self, comm: Communicator) -> None:
        self.comm = comm

    def begin(self, given: Settings, *alike: object) -> Run:
        """The settings must agree between the ranks, as `alike` must."""
        comm = self.comm
        shared = given.method, given.tol, given.max_steps, given.linear_solver, given.precision
        goals = given.vertex, given.exploitability
        comm.require_same("solve's arguments", (*shared, *goals, *alike))
        if given.method not in ("auto", "split") or given.linear_solver != "auto":
            takes = "method 'auto' or 'split', and no linear_solver"
            raise InputError(f"a distributed problem takes {takes}")

        def callback(record: Record) -> bool:
            return comm.any(bool(comm.agree(lambda: given.callback and given.callback(record))))

        settings = replace(given, callback=callback, verbose=given.verbose and not comm.rank)
        return Run(settings, comm.budget(settings.time_limit))

    def read(self, work: Callable[[], T]) -> T:
        return self.comm.agree(work)

    def write(self, work: Callable[[], object]) -> None:
        self.comm.agree(lambda: None if self.comm.rank else work())

    def is_due(self, due: bool) -> bool:
        return self.comm.any(due)

    @contextmanager
    def device(self, run: Run, job: Job, home: int | None) -> Iterator[Backend]:
        comm, device, entries = self.comm, run.device, int(self.comm.max(job.entries))
        index, reason = comm.agree(lambda: choose_device(device, entries, home, comm.local_rank))
        threads = run.settings.threads or comm.cores()
        backend = comm.agree(lambda: open_backend(index, run.budget, threads))
        comm.attach(backend)
        with comm.lockstep(), backend:
            where = f"{backend.description}, on each of {comm.size} ranks"
            run.note(f"{where}: {reason}{comm.detour(backend)}")
            yield backend

    def share(self, whole: Callable[[int], HostArray], size: int) -> HostArray:
        total = round(self.comm.sum(size))
        return self.comm.share(self.read(lambda: whole(total)), size)

    def gather(self, result: Result) -> Result:
        shares = {name: v for name in RESULT_VECTORS if (v := getattr(result, name)) is not None}
        wholes: dict[str, Any] = {name: self.comm.gather(v) for name, v in shares.items()}
        return replace(result, **wholes)
