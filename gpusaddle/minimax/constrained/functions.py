"""The user's objective and constraints as one function, never called outside the domain."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ...backends import HostArray
from ..lagrangian import CENTRAL_STEP, DIFFERENCE_STEP
from .domain import Domain

DENSE_COLUMNS, DENSE_ROWS = 500, 2000  # up to these sizes every matrix is dense
LEAST_UNIT = 1e-9  # a start nearer to zero than this says nothing of its variable's unit
NOTICED = 1e-2  # of a function's value, or of 1: the least effect of a move by a whole unit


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
    def __init__(self, blocks: list[Block], x0: HostArray, domain: Domain) -> None:
        """The first block is the objective."""
        lower, upper = domain.lower, domain.upper
        self.blocks, self.domain, self.lower, self.upper = blocks, domain, lower, upper
        self.row_lower = np.concatenate([block.lower for block in blocks])[1:]
        self.row_upper = np.concatenate([block.upper for block in blocks])[1:]
        self.dense = len(x0) <= DENSE_COLUMNS and len(self.row_lower) <= DENSE_ROWS
        self.exact = all(block.jacobian for block in blocks)
        self.has_hessian = all(block.hessian for block in blocks)
        self.central = False  # whether differences are of second order, at twice the price
        self.gradients = 0
        self._widest = np.minimum(np.where(lower < upper, upper - lower, 1.0), 1.0)
        self._units = np.minimum(np.where(abs(x0) > LEAST_UNIT, abs(x0), 1), self._widest)

    def widen_units(self, start: Point) -> None:
        """A tiny start is no unit if no function notices a move of that size.

        In such a unit, differences would drown in rounding, and every slope would pass for zero.
        """
        before, doubted = self._units, self._units < NOTICED * self._widest
        if not doubted.any():
            return
        levels = np.append(abs(start.f), np.maximum(abs(start.rows), self.excess(start.rows)))

        def slopes(gradient: HostArray, J: Any) -> HostArray:
            every = sp.vstack([sp.csr_array(gradient[None]), sp.csr_array(J)], "csr")
            shares = sp.diags_array(1 / np.maximum(levels, 1)) @ abs(every)
            return shares.max(axis=0).toarray().ravel()

        first = slopes(start.gradient, start.jacobian)
        doubted &= first * before < NOTICED
        while doubted.any():
            near = self.beside(start.x, doubted * np.copysign(self._units, start.x))
            effect = self._units * np.maximum(first, slopes(*self.derivatives(near)))
            doubted &= effect < NOTICED
            wider = self._units * np.clip(np.sqrt(NOTICED / effect), 3, 100)
            self._units = np.where(doubted, np.minimum(wider, self._widest), self._units)
            doubted &= self._units < self._widest
        if not self.exact and (self._units != before).any():
            self.differentiate(start)

    def sizes(self, x: HostArray) -> HostArray:
        """What counts as a large move of each variable."""
        return np.maximum(np.abs(x), self._units)

    def at(self, x: HostArray) -> Point:
        x = self.inside(x)
        return Point(x, [block.function(x) for block in self.blocks])

    def inside(self, x: HostArray, reach: HostArray | float = 0.0) -> HostArray:
        return self.domain.inside(x, self.sizes(x), reach)

    def beside(self, x: HostArray, move: HostArray) -> HostArray:
        """x + move, but for the entries that have to go the other way."""
        fits = (self.lower <= x + move) & (x + move <= self.upper)
        return self.inside(np.where(fits, x + move, x - move / 2))

    def excess(self, rows: HostArray) -> HostArray:
        return np.abs(rows - np.clip(rows, self.row_lower, self.row_upper))

    def derivatives(self, x: HostArray, parts: list[HostArray] | None = None) -> tuple[Any, Any]:
        """The objective's gradient, and the constraints' Jacobian."""
        self.gradients += 1
        rest: list[Any]
        top, *rest = (
            block.jacobian(x) if block.jacobian else self._estimate(block, x, parts and parts[k])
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
        """Of the Lagrangian f − yᵀc: a matrix, or an operator if a part of it is one."""
        ends = np.cumsum([len(block.lower) for block in self.blocks])
        parts = []
        for block, weights in zip(self.blocks, np.split(np.append(1, -y), ends), strict=False):
            assert block.hessian is not None
            parts.append(block.hessian(x, weights))
        if any(isinstance(part, LinearOperator) for part in parts):
            return reduce(operator.add, map(aslinearoperator, parts))
        total = reduce(operator.add, parts, sp.csr_array((len(x), len(x))))
        total = (total + total.T) / 2
        return total.toarray() if self.dense and sp.issparse(total) else total

    def steps(self, x: HostArray) -> HostArray:
        return (CENTRAL_STEP if self.central else DIFFERENCE_STEP) * self.sizes(x)

    def _estimate(self, block: Block, x: HostArray, here: Any) -> HostArray:
        """In a corner of kept rows no variable can move alone: extrapolate from further in."""
        deep = self.inside(x, 8 * self.steps(x))
        if (deep == x).all():
            return self._differences(block, x, block.function(x) if here is None else here)
        points = (x + deep) / 2, deep
        half, whole = (self._differences(block, z, block.function(z)) for z in points)
        return 2 * half - whole

    def _differences(self, block: Block, x: HostArray, here: HostArray) -> HostArray:
        """Beside a bound they are one-sided, and in a narrow box shorter."""
        jacobian = np.zeros((len(here), len(x)))

        def slope(j: int, h: float) -> HostArray:
            moved = x.copy()
            moved[j] = min(max(x[j] + h, self.lower[j]), self.upper[j])
            return (block.function(moved) - here) / (moved[j] - x[j])

        limits = zip(self.steps(x), *self.domain.room(x), strict=True)
        for j, (h, below, above) in enumerate(limits):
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
