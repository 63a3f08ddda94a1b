"""What the processes that share a problem do together. This class is for a process on its own."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from .base import Backend
from .budget import Budget
from .kernel import HostArray
from .reductions import Reductions
from .resources import count_cores

T = TypeVar("T")


class Communicator(Reductions):
    size, rank = 1, 0
    local_size, local_rank = 1, 0  # on this machine

    def cores(self) -> int:
        return max(count_cores() // self.local_size, 1)

    def attach(self, backend: Backend) -> None:
        """Give the backend's launches the exchanges that their products and their sums need."""

    def detour(self, backend: Backend) -> str:
        """For the log, if vectors cannot go straight from device to device."""
        return ""

    def budget(self, time_limit: float | None) -> Budget:
        """Its `poll` raises on every member if the time is up, or Ctrl-C was pressed, on any."""
        return Budget(time_limit)

    def agree(self, work: Callable[[], T]) -> T:
        """Runs local work. If it fails on any member, it fails on all."""
        return work()

    def require_same(self, what: str, value: object) -> None:
        """Raises `InputError` unless every member holds an equal value."""

    def lockstep(self) -> AbstractContextManager[None]:
        """A stretch that no member may leave alone."""
        return nullcontext()

    def gather(self, share: HostArray) -> HostArray:
        """The whole of a vector, from each member's share."""
        return share

    def share(self, whole: HostArray, size: int) -> HostArray:
        """This member's part of a vector, where its part has `size` entries."""
        return whole
