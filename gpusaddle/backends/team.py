"""Reductions over the processes that share a problem. A lone process is a team of one."""

import math

import numpy as np

from .kernel import Array


class Team:
    size = 1
    rank = 0

    def sum(self, value: float) -> float:
        return float(value)

    def max(self, value: float) -> float:
        return float(value)

    def any(self, flags: Array) -> bool:
        return self.max(np.any(flags)) > 0

    def dot(self, a: Array, b: Array) -> float:
        # Not BLAS, whose threads would go on spinning beside the kernels' own.
        return self.sum(np.einsum("i,i", a, b))

    def norm(self, a: Array) -> float:
        return math.sqrt(self.dot(a, a))

    def largest(self, a: Array) -> float:
        """The largest magnitude."""
        return self.max(np.max(np.abs(a), initial=0.0))


ALONE = Team()
