"""Sums and maxima over whole vectors on the host, of which this process may hold only a share."""

import numpy as np

from .kernel import HostArray


class Reductions:
    """For vectors that are all here. MPI's subclass combines the shares in `sum` and `max`."""

    random_stream = 0  # differs between shares, so that a random vector does not repeat itself

    def sum(self, value: float) -> float:
        return float(value)

    def max(self, value: float) -> float:
        return float(value)

    def any(self, flags: HostArray | bool) -> bool:
        return self.max(float(np.count_nonzero(flags))) > 0

    def dot(self, a: HostArray, b: HostArray) -> float:
        # Not BLAS, whose threads would go on spinning beside the kernels' own.
        return self.sum(np.einsum("i,i", a, b))

    def norm(self, a: HostArray) -> float:
        return self.dot(a, a) ** 0.5

    def largest(self, a: HostArray) -> float:
        """The largest magnitude."""
        return self.max(max(a.max(initial=0.0), -a.min(initial=0.0)))


LOCAL = Reductions()
