"""Where the user's functions may be called: in the bounds, and in the rows marked to be kept."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ...errors import InputError
from .models import Model
from .step import Step, Subproblem

INSIDE_MARGIN = 1e-14  # of a row's terms: points keep this far in, however the user rounds it
PROJECTIONS = 4  # each leaves only the rounding of the last


@dataclass
class Domain:
    """lower ≤ x ≤ upper and row_lower ≤ Ax ≤ row_upper."""

    lower: HostArray
    upper: HostArray
    A: sp.csr_array
    row_lower: HostArray
    row_upper: HostArray
    subproblem: Callable[[Model, HostArray, Any], Subproblem]

    def __post_init__(self) -> None:
        self._sizes = abs(self.A)

    def inside(self, x: HostArray, sizes: HostArray, reach: HostArray | float = 0.0) -> HostArray:
        """The nearest point inside. It can move by `reach` and still be within the inequalities."""
        x = np.clip(x, self.lower, self.upper)
        if not len(self.row_lower):
            return x
        width = self.row_upper - self.row_lower
        for _ in range(PROJECTIONS):
            rows, rounding = self.A @ x, INSIDE_MARGIN * (self._sizes @ np.maximum(abs(x), sizes))
            depth = np.minimum(rounding + 2 * (self._sizes @ (reach + 0 * x)), width / 4)
            low, high = self.row_lower + depth - rows, self.row_upper - depth - rows
            if (np.maximum(low, -high) <= np.where(width > 0, depth / 2, rounding)).all():
                return x
            if (moved := self.nearest(x, sizes, self.A, low, high)) is None:
                break
            x = moved
        raise InputError(
            "the bounds and the rows marked keep_feasible leave no room: they conflict, or some "
            "of their inequalities can only hold as equations"
        )

    def nearest(
        self, x: HostArray, sizes: HostArray, J: Any, low: HostArray, high: HostArray
    ) -> HostArray | None:
        """x + d within the bounds, for the shortest d with low ≤ Jd ≤ high."""
        metric = sp.diags_array(sizes**-2.0).tocsr() if sp.issparse(J) else np.diag(sizes**-2.0)
        sides = np.append(self.lower - x, low), np.append(self.upper - x, high)
        rest = Step(0 * x, np.zeros(len(low)), np.zeros(len(sides[0]), int))
        step = self.subproblem(Model.of(metric), 0 * x, J).solve(*sides, rest, True)
        return None if step is None or step.elastic else np.clip(x + step.d, self.lower, self.upper)

    def room(self, x: HostArray) -> tuple[HostArray, HostArray]:
        """How far each variable can fall, and rise, on its own. Equations are not counted."""
        below, above = x - self.lower, self.upper - x
        if not len(self.row_lower):
            return below, above
        entries, rows = self.A.tocoo(), self.A @ x
        counts = (self.row_lower < self.row_upper)[entries.row] & (entries.data != 0)
        i, j, a = entries.row[counts], entries.col[counts], entries.data[counts]
        ends = (self.row_lower - rows)[i] / a, (self.row_upper - rows)[i] / a
        np.minimum.at(below, j, -np.minimum(*ends) / 2)
        np.minimum.at(above, j, np.maximum(*ends) / 2)
        return below, above
