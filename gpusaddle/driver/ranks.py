"""All that a solve must do differently under MPI. No method or checker knows of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends import Backend, HostArray
from ..backends.communicator import Communicator
from ..backends.devices import choose_device, open_backend
from ..errors import InputError
from ..problems import validation
from ..result import Record, Result
from .run import Run
from .settings import Settings

VECTORS = ("x", "y", "reduced_costs", "ray", "row_strategy", "column_strategy")  # of a Result


class Ranks:
    """The processes that share a problem: as a rule, this one alone."""

    def __init__(self, problem: Any) -> None:
        shared = getattr(getattr(problem, "A", None), "reductions", None)
        self.distributed = isinstance(shared, Communicator)
        self.comm = shared if isinstance(shared, Communicator) else Communicator()

    def begin(self, validate: Callable[[], Settings], *alike: object) -> Run:
        """A run with these settings, which must agree between the ranks, as `alike` must."""
        comm = self.comm
        settings = given = comm.agree(validate)
        if self.distributed:
            shared = given.method, given.tol, given.max_steps, given.linear_solver, given.precision
            comm.require_same(
                "solve's arguments", (*shared, given.vertex, given.exploitability, *alike)
            )
            if given.method not in ("auto", "split") or given.linear_solver != "auto":
                raise InputError(
                    "a distributed problem takes method 'auto' or 'split', and no linear_solver"
                )

            def callback(record: Record) -> bool:
                return comm.any(bool(comm.agree(lambda: given.callback and given.callback(record))))

            settings = replace(given, callback=callback, verbose=given.verbose and not comm.rank)
        return Run(settings, comm.budget(settings.time_limit))

    def on_first(self, work: Callable[[], object]) -> None:
        """If it fails there, it fails on every rank."""
        self.comm.agree(lambda: None if self.comm.rank else work())

    @contextmanager
    def device(
        self, run: Run, wish: str, entries: int, home: int | None
    ) -> Iterator[tuple[Backend, str]]:
        """This rank's backend, and a line for the log."""
        comm, entries = self.comm, int(self.comm.max(entries))
        index, reason = comm.agree(lambda: choose_device(wish, entries, home, comm.local_rank))
        threads = run.settings.threads or comm.cores()
        backend = comm.agree(lambda: open_backend(index, run.budget, threads))
        backend.note = run.note
        comm.attach(backend)
        ranks = f", on each of {comm.size} ranks" if self.distributed else ""
        with comm.lockstep(), backend:
            yield backend, f"{backend.description}{ranks}: {reason}{comm.detour(backend)}"

    def share(self, point: Any, sizes: tuple[int, int]) -> tuple[HostArray, HostArray]:
        """This rank's parts, of these sizes, of a whole x and y."""
        comm, totals = self.comm, [round(self.comm.sum(size)) for size in sizes]

        def checked(name: str, value: Any, size: int) -> HostArray:
            value = np.zeros(size) if value is None else value
            return validation.vector(f"start's {name}", value, size, f"the problem has {size}")

        x, y = comm.agree(lambda: list(map(checked, "xy", point, totals)))
        return comm.share(x, sizes[0]), comm.share(y, sizes[1])

    def gather(self, result: Result) -> Result:
        if not self.distributed:
            return result
        shares = {name: v for name in VECTORS if (v := getattr(result, name)) is not None}
        wholes: dict[str, Any] = {name: self.comm.gather(v) for name, v in shares.items()}
        return replace(result, **wholes)
