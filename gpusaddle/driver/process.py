"""What a solve asks of the process that runs it. `ranks.py` has the subclass for MPI."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ..backends import Backend, HostArray
from ..backends.budget import Budget
from ..backends.devices import choose_device, open_backend
from ..result import Result
from .run import Run
from .settings import Settings

T = TypeVar("T")


class Process:
    alone = True

    def begin(self, validate: Callable[[], Settings], *alike: object) -> Run:
        settings = validate()
        return Run(settings, Budget(settings.time_limit))

    def read(self, work: Callable[[], T]) -> T:
        """Work that may refuse the user's input."""
        return work()

    def write(self, work: Callable[[], object]) -> None:
        """Work on a file of the user's."""
        work()

    def is_due(self, due: bool) -> bool:
        """Of something that the clock decides."""
        return due

    @contextmanager
    def device(
        self, run: Run, device: str, entries: int, home: int | None
    ) -> Iterator[tuple[Backend, str]]:
        """The backend, and a line for the log."""
        index, reason = choose_device(device, entries, home)
        with open_backend(index, run.budget, run.settings.threads) as backend:
            yield backend, f"{backend.description}: {reason}"

    def share(self, whole: Callable[[int], HostArray], size: int) -> HostArray:
        """The part, of this size, of a vector that is made from its whole size."""
        return whole(size)

    def gather(self, result: Result) -> Result:
        return result


def process_of(problem: object) -> Process:
    """A distributed problem brings its own."""
    return getattr(problem, "_ranks", None) or Process()
