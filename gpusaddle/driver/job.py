"""What `solve` knows of any kind of problem."""

from abc import ABC, abstractmethod

from ..backends import Backend
from ..errors import InputError
from ..result import Result, Start
from .run import Stop
from .settings import Settings

# Rows and columns up to which BLAS gains little from threads, and on a busy machine loses much.
ONE_THREAD = 600


class Job(ABC):
    """The solve of one kind of problem."""

    sizes: tuple[int, int]  # of x and y
    entries: int  # of the matrix that a device would work on
    unfit_for_gpu: str | None = None  # why `auto` keeps it on the CPU
    has_vertices = is_game = False
    calls_blas = True  # from its beginning; or else it will ask the run for the limit
    resumes = True  # whether it takes a start, and can keep checkpoints

    def blas_limit(self, asked: int | None) -> int | None:
        """Of its threads. None leaves BLAS as it is."""
        return 1 if sum(self.sizes) <= ONE_THREAD else asked

    def require_suitable(self, settings: Settings, kind: str) -> None:
        if settings.vertex is True and not self.has_vertices:
            raise InputError(f"vertex=True is for a LinearProgram or a MatrixGame, not a {kind}")
        if settings.method == "simplex" and (self.is_game or not self.has_vertices):
            raise InputError(f"method 'simplex' is for a LinearProgram, not a {kind}")
        if settings.exploitability is not None and not self.is_game:
            raise InputError(f"exploitability is for a game, not a {kind}: use tol")
        if settings.method == "regret" and not self.is_game:
            raise InputError(f"method 'regret' is for a game, not a {kind}")

    @abstractmethod
    def solve(self, backend: Backend, start: Start) -> Result: ...

    @abstractmethod
    def best_so_far(self, stop: Stop) -> Result:
        """The best point so far, under this ending."""
