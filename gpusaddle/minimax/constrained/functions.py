"""The user's objective and constraints as one function, never called outside the bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ..lagrangian import CENTRAL_STEP, DIFFERENCE_STEP

DENSE_COLUMNS, DENSE_ROWS = 500, 2000  # up to these sizes every matrix is dense
LEAST_UNIT = 1e-9  # a start nearer to zero than this says nothing of its variable's unit


@dataclass
class Block:
    """The objective, or some constraints lower ≤ function(x) ≤ upper."""

    function: Callable[[HostArray], HostArray]
    jacobian: Callable[[HostArray], Any] | None  # None where differences must do
    hessian: Callable[[HostArray, HostArray], Any] | None  # of a weighted sum of its rows
    lower: HostArray
    upper: HostArray


@dataclass
class Point:
    x: HostArray
    parts: list[HostArray]  # each block's values
    gradient: Any = None
    jacobian: Any = None

    def __post_init__(self) -> None:
        self.f, self.rows = float(self.parts[0][0]), np.concatenate(self.parts)[1:]


class Functions:
    def __init__(self, blocks: list[Block], x0: HostArray, lower: HostArray, upper: HostArray):
        """The first block is the objective."""
        self.blocks, self.lower, self.upper = blocks, lower, upper
        self.row_lower = np.concatenate([block.lower for block in blocks])[1:]
        self.row_upper = np.concatenate([block.upper for block in blocks])[1:]
        self.dense = len(x0) <= DENSE_COLUMNS and len(self.row_lower) <= DENSE_ROWS
        self.exact = all(block.jacobian for block in blocks)
        self.has_hessian = all(block.hessian for block in blocks)
        self.central = False  # whether differences are of second order, at twice the price
        self.gradients = 0
        width = np.where(lower < upper, upper - lower, 1.0)
        self._units = np.minimum(np.where(abs(x0) > LEAST_UNIT, np.minimum(abs(x0), 1), 1), width)

    def sizes(self, x: HostArray) -> HostArray:
        """What counts as a large move of each variable."""
        return np.maximum(np.abs(x), self._units)

    def at(self, x: HostArray) -> Point:
        x = np.clip(x, self.lower, self.upper)
        return Point(x, [block.function(x) for block in self.blocks])

    def excess(self, rows: HostArray) -> HostArray:
        return np.abs(rows - np.clip(rows, self.row_lower, self.row_upper))

    def derivatives(self, x: HostArray, parts: list[HostArray] | None = None) -> tuple[Any, Any]:
        """The objective's gradient, and the constraints' Jacobian."""
        self.gradients += 1
        rest: list[Any]
        top, *rest = (
            block.jacobian(x)
            if block.jacobian
            else self._differences(block, x, parts[k] if parts else block.function(x))
            for k, block in enumerate(self.blocks)
        )
        if self.dense:
            rest = [part.toarray() if sp.issparse(part) else part for part in rest]
            return top[0], np.vstack([top[:0], *rest])
        return top[0], sp.vstack(list(map(sp.csr_array, [top[:0], *rest])), "csr")

    def differentiate(self, point: Point) -> bool:
        """False if a derivative is not finite."""
        point.gradient, point.jacobian = self.derivatives(point.x, point.parts)
        return bool(np.isfinite(point.gradient.sum() + point.jacobian.sum()))

    def hessian(self, x: HostArray, y: HostArray) -> Any:
        """Of the Lagrangian f − yᵀc."""
        ends = np.cumsum([len(block.lower) for block in self.blocks])
        total: Any = sp.csr_array((len(x), len(x)))
        for block, weights in zip(self.blocks, np.split(np.append(1, -y), ends), strict=False):
            assert block.hessian is not None
            total = total + block.hessian(x, weights)
        total = (total + total.T) / 2
        return total.toarray() if self.dense and sp.issparse(total) else total

    def steps(self, x: HostArray) -> HostArray:
        return (CENTRAL_STEP if self.central else DIFFERENCE_STEP) * self.sizes(x)

    def _differences(self, block: Block, x: HostArray, here: HostArray) -> HostArray:
        """Beside a bound they are one-sided, and in a narrow box shorter."""
        jacobian = np.zeros((len(here), len(x)))

        def slope(j: int, h: float) -> HostArray:
            moved = x.copy()
            moved[j] = min(max(x[j] + h, self.lower[j]), self.upper[j])
            return (block.function(moved) - here) / (moved[j] - x[j])

        for j, h in enumerate(self.steps(x)):
            below, above = x[j] - self.lower[j], self.upper[j] - x[j]
            inward = min(h, above / 2) if above >= min(below, 2 * h) else -min(h, below / 2)
            if x[j] + inward == x[j]:
                continue
            if not self.central:
                jacobian[:, j] = slope(j, inward)
            elif min(below, above) >= h:
                jacobian[:, j] = (slope(j, h) + slope(j, -h)) / 2
            else:
                jacobian[:, j] = 2 * slope(j, inward) - slope(j, 2 * inward)
        return jacobian
