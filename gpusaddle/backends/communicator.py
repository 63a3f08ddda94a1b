"""Reductions over the processes that share a problem. A lone process is a team of one."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .budget import Budget
from .kernel import Array, Kernel, Launch

if TYPE_CHECKING:
    from .base import Backend

T = TypeVar("T")


class Team:
    size = 1
    rank = 0
    local_size, local_rank = 1, 0  # on this machine

    def bind(
        self, backend: "Backend", kernel: Kernel, t: Any, totals: Array, fields: dict[str, Any]
    ) -> Launch:
        """A launch with whatever exchanges its product and its reductions need."""
        return backend.bind_local(kernel, t, totals, fields)

    def poll(self, budget: Budget) -> None:
        """Raises on every member if the time is up, or Ctrl-C was pressed, on any."""
        budget.poll()

    def agree(self, work: Callable[[], T]) -> T:
        """Runs local work. If it fails on any member, it fails on all."""
        return work()

    def require_same(self, what: str, value: object) -> None:
        """Raises `InputError` unless every member holds an equal value."""

    def lockstep(self) -> AbstractContextManager[None]:
        """A stretch that no member may leave alone."""
        return nullcontext()

    def gather(self, share: Array) -> Array:
        """The whole of a vector, from each member's share."""
        return share

    def share(self, whole: Array, size: int) -> Array:
        """This member's part of a vector, where its part has `size` entries."""
        return whole

    def sum(self, value: float) -> float:
        return float(value)

    def max(self, value: float) -> float:
        return float(value)

    def any(self, flags: Array) -> bool:
        return self.max(bool(np.any(flags))) > 0

    def dot(self, a: Array, b: Array) -> float:
        # Not BLAS, whose threads would go on spinning beside the kernels' own.
        return self.sum(np.einsum("i,i", a, b))

    def norm(self, a: Array) -> float:
        return math.sqrt(self.dot(a, a))

    def largest(self, a: Array) -> float:
        """The largest magnitude."""
        return self.max(np.max(np.abs(a), initial=0.0))


ALONE = Team()
