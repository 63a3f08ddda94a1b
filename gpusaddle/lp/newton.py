"""The K of a point, and solves with it, for each member of a model.

With v = (x, Ax), a bound adds its multiplier over its slack to the diagonal D of

    K = [ −(Q + Dₓ)    Aᵀ  ]
        [     A      1/Dₛ  ]

On an active set D is infinite or zero. A node whose diagonal is infinite is out of the system: it
is a column at its bound, or an idle row. Everything is in balanced units, with an axis of members.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..backends import Backend, HostArray, cpu_backend
from ..backends.host import multiply
from ..backends.matrices import Rule
from ..backends.members import Stack
from ..backends.reference.batch import HELD
from ..errors import InputError
from ..linalg.kkt import Kkt, kkt_of, refine
from ..linalg.quadratic import Quadratic
from .barrier.batched import BatchBarrier, plan_for
from .model import ALL, Model
from .units import power_of_two

# Of the factor. The firm one keeps a singular K from magnifying rounding; the soft one sees more.
FIRM, SOFT = 1e-8, 1e-14
PROBE = 1e-12  # between them, for a solve that is not checked
SWEEPS = 4  # of plain refinement, which is all that most solves need
RESIDUAL_SHARE = 1e-13  # of its terms: the largest residual of an equation that counts as solved
SIDE_SIGNS = np.array([1.0, -1.0])[:, None, None]  # lower and upper

largest = Stack.reductions.largest  # for each member, as a column


class NewtonSystem:
    def __init__(
        self, backend: Backend, model: Model, units: Sequence[Any],
        kernel: BatchBarrier | None = None, kkt_for: Callable[..., Kkt] = kkt_of,
    ) -> None:  # fmt: skip
        """Without a `kernel`, which takes members side by side, there is only one.

        `kkt_for` then gives its K, as `kkt_of` does.
        """
        self.backend, self.model, self.kernel, self._kkt_for = backend, model, kernel, kkt_for
        self.count, self.n = model.c.shape
        # Powers of two, so that a bound comes back as it was.
        self._given_units: Any = [power_of_two(unit) for unit in units]
        columns, rows, self.objective_unit = self._given_units
        root = self.objective_unit**0.5
        self.units = np.hstack([columns, rows])  # of v
        self.point_units = np.hstack([columns, self.objective_unit / rows])  # of x and y
        self.scale = self.point_units / root  # of K
        self.is_column = np.arange(self.units.shape[1]) < self.n
        self.cost = np.hstack([model.c * columns / self.objective_unit, np.zeros(rows.shape)])
        sides = [model.lower, model.row_lower], [model.upper, model.row_upper]
        self.bounds = np.array([np.hstack(side) for side in sides]) / self.units
        self.fixed = self.bounds[0] >= self.bounds[1]
        self._q = np.zeros(self.units.shape)
        k = model.Q.diagonal.shape[-1]
        self._q[:, :k] = model.Q.diagonal * self.scale[:, :k] ** 2
        self._factored: HostArray | None = None  # the diagonal in the factor of `kkt`

    def __reduce__(self) -> tuple[Any, ...]:
        """A derivative can be pickled, but threads and factors cannot."""
        return _revived, (self.model, self._given_units, bool(self.kernel))

    def part(self, members: HostArray) -> Self:
        """Of the members with these indices, in ascending order."""
        if len(members) == self.count:
            return self
        units = [unit[members] for unit in self._given_units]
        return type(self)(self.backend, self.model.members(members), units, self.kernel)

    def with_bounds(self, lower: HostArray, upper: HostArray) -> Self:
        """With these bounds of v."""
        sides = [part for side in (lower, upper) for part in np.hsplit(side * self.units, [self.n])]
        bounds = dict(zip(("lower", "row_lower", "upper", "row_upper"), sides, strict=True))
        model = self.model.derive(ALL, ALL, **bounds)
        return type(self)(self.backend, model, self._given_units, self.kernel)

    def reconciled(self) -> Self:
        """Equations that depend on each other disagree, once their sides have been rounded to a
        short type. This moves the sides by least squares, where that type's rounding allows it."""
        sides = np.where(self.fixed, self.bounds[0], 0.0)
        b = np.where(self.is_column, 0.0, sides)
        if not (self.model.rounding and b.any()):
            return self
        weights = PROBE * np.abs(b) / (largest(b) + 1e-300)
        diagonal = np.where(self.fixed == self.is_column, np.inf, weights - self.is_column)
        change = -weights * self.sweep(diagonal, b - self.times(sides - b), SOFT / 10)
        allowed = (np.abs(change) <= self.model.rounding * np.abs(b)).all(axis=1, keepdims=True)
        return self.with_bounds(*self.bounds + np.where(allowed, change, 0.0))

    def times(self, u: HostArray, rule: Rule = "Plain") -> HostArray:
        """K·u without D; or, by the rule "Absolute", the sizes of its terms."""
        by_A, by_Q = self.products(u, rule)
        by_A[:, : self.n] += by_Q
        return by_A

    def products(self, u: HostArray, rule: Rule) -> tuple[HostArray, HostArray]:
        """That with A, and that with Q, which is for the columns alone."""
        A, Q, n, plain = Stack.of(self.model.A), self.model.Q, self.n, rule == "Plain"
        scaled = self.scale * (u if plain else np.abs(u))
        x, y = scaled[:, :n], scaled[:, n:]
        by_A = np.concatenate([A.multiply(y, rule, True), A.multiply(x, rule, False)], axis=1)
        by_Q = Stack.of(Q.matrix).multiply(-x if plain else x, rule, False) if Q else 0.0
        return self.scale * by_A, self.scale[:, :n] * by_Q

    def at(self, u: HostArray) -> "PrimalDual":
        return PrimalDual(self, u)

    @np.errstate(divide="ignore")
    def diagonal(self, D: HostArray) -> HostArray:
        """K's, without Q."""
        return np.where(self.is_column, -D, 1 / D)

    def damping(self, diagonal: HostArray, size: float) -> HostArray:
        """A regularisation of that size; but less for a row whose columns can hardly move."""
        reach = self.scale * np.isfinite(diagonal) / np.sqrt(np.abs(self._with_q(diagonal)) + size)
        sums = multiply(self.model.A.times(reach[:, : self.n], "Absolute"))
        schur = (sums * self.scale[:, self.n :]) ** 2 + np.abs(diagonal[:, self.n :])
        shares = np.ones((self.count, self.n)), np.minimum(schur + (schur == 0), 1.0)
        return size * np.hstack(shares)

    def sweep(self, diagonal: HostArray, b: HostArray, damping: HostArray | float) -> HostArray:
        """Plain refinement. Where K is singular, its regularisation decides the answer."""
        kept = np.isfinite(diagonal)
        true, b = self._with_q(diagonal), kept * b
        regularised = true + np.where(self.is_column, -damping, damping)
        if self.kernel:
            vectors = {"scale": self.scale, "diagonal": true, "regularised": regularised, "rhs": b}
            return kept * self.kernel.solve_kkt(self.model, SWEEPS, **vectors)
        if not self._factor(regularised[0]):
            return np.full(b.shape, np.nan)
        residual, u = self.kkt.residual_for(true[0]), self.kkt.invert(b[0])
        for _ in range(SWEEPS - 1):
            u += self.kkt.invert(residual(b[0], u))
        return kept * u

    def _with_q(self, diagonal: HostArray) -> HostArray:
        """As it is factored: finite, and with each pivot's sign."""
        return np.where(self.is_column, -1.0, 1.0) * np.minimum(np.abs(diagonal) + self._q, HELD)

    def alone(self, k: int) -> Self:
        """That member, with a factor of its own."""
        if not self.kernel:
            return self
        part = self.part(np.array([k]))
        return type(self)(self.backend, part.model, part._given_units)

    @cached_property
    def kkt(self) -> Kkt:
        columns, rows = np.split(self.scale[0], [self.n])
        A, Q = (Stack.of(matrix).member(0) for matrix in (self.model.A, self.model.Q.matrix))
        scaled = A.scaled(rows, columns), Quadratic.of(Q.csr).scaled(columns)
        kkt = self._kkt_for(self.backend, *scaled)
        kkt.set_values(*scaled)
        return kkt

    def _factor(self, diagonal: HostArray) -> bool:
        if self._factored is None and not self.kkt.analyse():
            raise InputError("there is no derivative: its factor would not fit in memory")
        if self._factored is None or not np.array_equal(diagonal, self._factored):
            self._factored = diagonal if self.kkt.factor(diagonal) else diagonal[:0]
        return len(self._factored) == len(diagonal)

    def refine(self, diagonal: HostArray, b: HostArray, u: HostArray, weights: HostArray) -> None:
        """After a `sweep` of one member: go on, until the weighted residual is only rounding."""
        if np.isfinite(u).all():
            residual = self.kkt.residual_for(self._with_q(diagonal)[0])
            goal = min(RESIDUAL_SHARE / 100 * math.sqrt(u.size), RESIDUAL_SHARE)
            refine(self.backend, self.kkt.invert, residual, b[0], u[0], goal, weights[0])
            u *= np.isfinite(diagonal)


class PrimalDual:
    """x and y, end to end as `u`. Its products with K are found once."""

    def __init__(self, system: NewtonSystem, u: HostArray) -> None:
        self.system, self.u = system, u

    def moved(self, u: HostArray) -> "PrimalDual":
        return self if np.array_equal(u, self.u) else PrimalDual(self.system, u)

    @cached_property
    def image(self) -> HostArray:
        return self.system.times(self.u)

    @cached_property
    def terms(self) -> HostArray:
        """The sizes of those of its image."""
        return self.system.times(self.u, "Absolute")

    @cached_property
    def v(self) -> HostArray:
        return np.where(self.system.is_column, self.u, self.image)

    @cached_property
    def multipliers(self) -> HostArray:
        """Of v: the reduced costs, and then y."""
        return np.where(self.system.is_column, self.system.cost - self.image, self.u)

    @cached_property
    def slacks(self) -> HostArray:
        """From the lower bounds, and from the upper ones."""
        return SIDE_SIGNS * (self.v - self.system.bounds)


def _revived(model: Model, units: Sequence[Any], side_by_side: bool) -> NewtonSystem:
    backend = cpu_backend(threads=model.threads)
    kernel = BatchBarrier(backend, plan_for(model)) if side_by_side else None
    return NewtonSystem(backend, model, units, kernel)
