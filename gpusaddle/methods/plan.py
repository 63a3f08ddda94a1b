"""Which method runs next on an LP, and why."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Protocol

from ..backends import Array
from ..backends.matrices import Sparse, explicit
from ..linalg.direct import direct_system
from ..linalg.iterative import KrylovSystem
from ..linalg.multigrid import Multigrid
from ..linalg.preconditioners import Diagonal, LowRank
from ..linalg.saddle import SaddleSystem
from ..lp.model import Model
from ..lp.resident import Resident
from ..settings import Settings
from .barrier import Barrier
from .driver import Method, Report, Run
from .smooth.linear import SmoothLinear
from .split import Split

Point = tuple[Array, Array]


class LinearMethod(Method, Protocol):
    lp: Resident
    ray_patience: int  # steps between looks for a ray

    def point(self) -> Point:
        """A copy of the current x and y, scaled and on the device."""

    def directions(self) -> list[tuple[Array, ...]]:
        """Buffers, in pairs (x, y), that tend to a ray where the LP has no solution."""


def presolve_choices(settings: Settings, model: Model, warm: bool) -> list[bool]:
    """Whether to presolve, for each attempt in turn. Only the first attempt gets a warm start."""
    possible = settings.presolve and isinstance(model.A, Sparse)
    return [False] * warm + [True] * possible + [False]


class Plan:
    def __init__(self, run: Run, lp: Resident, start: Point | None) -> None:
        self.run, self.lp, self.backend = run, lp, lp.backend
        self.start = start and (lp.backend.array(start[0]), lp.backend.array(start[1]))

    def moves_on(self, report: Report, point: Point) -> bool:
        return False

    def methods(self) -> Iterator[LinearMethod]:
        lp, backend, s = self.lp, self.backend, self.run.settings
        if s.options:
            yield SmoothLinear(lp, s.options, s.linear_solver, self.start)
        elif s.method == "split":
            yield Split(lp, self.start or (backend.zeros(lp.n), backend.zeros(lp.m)))
        else:
            if s.linear_solver in ("auto", "direct"):
                system = direct_system(backend, lp.A)
            else:
                system = KrylovSystem(backend, lp.A, {"diagonal": Diagonal, "low-rank": LowRank, "amg": partial(Multigrid, units=lp.scaling.rows)}[s.linear_solver])
            self.run.note(system.description)
            yield Barrier(lp, system, self.start)
