"""What `solve` knows of any kind of problem."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..backends import Backend, HostArray
from ..result import Basis, Result
from .run import Stop

# Rows and columns up to which BLAS gains little from threads, and on a busy machine loses much.
ONE_THREAD = 600


class Start(NamedTuple):
    point: tuple[HostArray, HostArray] | None = None
    basis: Basis | None = None


class Job(ABC):
    """The solve of one kind of problem."""

    sizes: tuple[int, int]  # of x and y
    entries: int  # of the matrix that a device would work on
    has_vertices = False

    @property
    def small(self) -> bool:
        return sum(self.sizes) <= ONE_THREAD

    @abstractmethod
    def solve(self, backend: Backend, start: Start) -> Result: ...

    @abstractmethod
    def best_so_far(self, stop: Stop) -> Result:
        """The best point so far, under this ending."""
