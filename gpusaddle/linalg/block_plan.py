"""The order of a small K, and the pattern of its factor, as kernels/block_ldl.h reads them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ..backends import Backend, HostArray, cpu


class Stage(IntEnum):
    """A node's, as in the C++."""

    EARLY = 0
    LATE = 1
    HUB = 2


@dataclass(frozen=True, eq=False)
class BlockPlan:
    n: int  # nodes with negative pivots
    pivots: int  # that are no hubs
    leaves: int
    arrays: dict[str, HostArray]

    @classmethod
    def of(
        cls, starts: HostArray, ends: HostArray, n: int, stages: HostArray, most_flops: float
    ) -> Self | None:
        """From K's lower triangle. Its nodes go stage by stage, and hubs are not eliminated."""
        if found := cpu.native.blocks.plan(starts, ends, stages.astype(np.int8), most_flops):
            return cls(n, found.pop("pivots"), found.pop("leaves"), found)
        return None

    @property
    def size(self) -> int:
        return len(self.arrays["order"])

    @property
    def flops(self) -> float:
        return np.square(np.diff(self.arrays["tops"][: self.pivots + 1]), dtype=float).sum()

    @property
    def numbers(self) -> int:
        """That a factor holds."""
        tops = self.arrays["tops"]
        return self.pivots + int(tops[self.pivots] - tops[self.leaves])

    @property
    def schur_entries(self) -> int:
        """Below its diagonal."""
        return len(self.arrays["below"]) - len(self.arrays["origins"])

    def schur_pattern(self) -> tuple[HostArray, HostArray]:
        """The two ends of each entry in the hubs' columns, by their numbers among the hubs."""
        tops, hubs = self.arrays["tops"][self.pivots :], self.arrays["order"][self.pivots :]
        columns = np.repeat(np.arange(len(hubs)), np.diff(tops))
        return hubs.searchsorted(self.arrays["below"][tops[0] :]), columns

    def fields(self, backend: Backend) -> dict[str, Any]:
        counts = {"n": self.n, "size": self.size, "pivots": self.pivots, "leaves": self.leaves}
        counts["panels"] = len(self.arrays["firsts"]) - 1
        return counts | {name: backend.indices(values) for name, values in self.arrays.items()}
