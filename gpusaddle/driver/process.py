"""What a solve asks of the process that runs it. `ranks.py` has the subclass for MPI."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

from ..backends import Backend, HostArray
from ..backends.budget import Budget
from ..backends.devices import choose_device, open_backend
from ..result import Result
from .job import Job
from .run import Run
from .settings import Settings

T = TypeVar("T")


class Process:
    alone = True

    def __init__(self, lasting: bool = False) -> None:
        """If it is `lasting`, later solves get the same backend, with what that has uploaded."""
        self._lasting, self._budget = lasting, Budget()
        self._opened: tuple[object, Backend] | None = None

    def begin(self, settings: Settings, *alike: object) -> Run:
        self._budget.restart(settings.time_limit)
        return Run(settings, self._budget)

    def read(self, work: Callable[[], T]) -> T:
        """Work that may refuse the user's input."""
        return work()

    def write(self, work: Callable[[], object]) -> None:
        """Work on a file of the user's."""
        work()

    def is_due(self, due: bool) -> bool:
        """Of something that the clock decides."""
        return due

    def device(self, run: Run, job: Job, home: int | None) -> AbstractContextManager[Backend]:
        """It tells the log which backend it is, and why."""
        index, reason = choose_device(run.device, job.entries, home, unfit=job.unfit_for_gpu)
        # A stream belongs to its thread, and a pool's threads do not follow a fork.
        key = index, run.settings.threads, os.getpid(), index is None or threading.get_ident()
        if not self._opened or self._opened[0] != key:
            self._opened = key, open_backend(index, run.budget, run.settings.threads)
        backend = self._opened[1]
        backend.lasting = self._lasting
        run.note(f"{backend.description}: {reason}")
        return backend

    def share(self, whole: Callable[[int], HostArray], size: int) -> HostArray:
        """The part, of this size, of a vector that is made from its whole size."""
        return whole(size)

    def gather(self, result: Result) -> Result:
        return result


def process_of(problem: object) -> Process:
    """A distributed problem brings its own."""
    return getattr(problem, "_ranks", None) or Process()
