"""What the plans for an LP share: a stage, and where the search stands between stages."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..backends import Array
from ..lp.resident import Resident
from .driver import Method, Report

Point = tuple[Array, Array]


class LinearMethod(Method, Protocol):
    lp: Resident
    ray_patience: int  # steps between looks for a ray

    def point(self) -> Point:
        """A copy of the current x and y, scaled and on the device."""

    def directions(self) -> list[tuple[Array, ...]]:
        """Buffers, in pairs (x, y), that tend to a ray where the LP has no solution."""


@dataclass
class Stage:
    """A method, to run until it stalls or `until` says so."""

    method: LinearMethod
    until: Callable[[Report], bool] = lambda report: False


@dataclass
class Standing:
    best: Point | None  # at first the warm start, if there is one
    error: float = math.inf  # of `best`, once a method has estimated it
    stalled: bool = False  # whether the last stage did
    spent: float = 0.0  # by split, in steps on the whole LP

    def observe(self, report: Report, point: Point) -> None:
        self.stalled = report.stalled
        if report.error < self.error:
            self.error, self.best = report.error, point
