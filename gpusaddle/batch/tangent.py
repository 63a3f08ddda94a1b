"""The point at which some members are differentiated, and the solves with its K."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..backends import HostArray
from ..lp import active_set
from ..lp.equations import Equations
from ..lp.newton import SIDE_SIGNS, NewtonSystem
from .central import centre

SETTLING_ROUNDS = 30  # one or two are usual; degenerate problems from applications take up to 20
HAIR = 1e-13  # added to a slack and to its multiplier, where both may be zero


class Tangent:
    """Its arguments and results are in the user's units. Each flag has an entry for each member."""

    def __init__(
        self, system: NewtonSystem, x: HostArray, y: HostArray, mu: float,
        regular: HostArray | bool = False,
    ) -> None:  # fmt: skip
        """For a `regular` member, the solve has found K far from singular at this x and y."""
        self._system, self.model, self.n = system, system.model, system.n
        given = point = system.at(np.hstack([x, y]) / system.point_units)
        self.lost, self.unsettled, self.weak = np.zeros((3, system.count), bool)
        if mu:
            path = centre(system, point.u, mu)
            point, self._ratios, self.lost = system.at(path.point), path.ratios, ~path.found
            self._ratios[:, self.lost] = 1.0
        else:
            found = active_set.settle(point, SETTLING_ROUNDS)
            point, self.unsettled, self.weak = point.moved(found.point), ~found.settled, found.weak
            self._ratios = np.where(found.sides, np.inf, 0.0)
        self._multipliers = point.multipliers
        if self.unsettled.any():  # the barrier's own K blends the two sides of a doubtful bound
            slacks = np.maximum(point.slacks, 0.0)
            blend = (np.maximum(SIDE_SIGNS * self._multipliers, 0.0) + HAIR) / (slacks + HAIR)
            self._ratios[:, self.unsettled] = blend[:, self.unsettled]
        self._D = np.where(system.fixed, np.inf, self._ratios.sum(axis=0))
        self._to_probe = ~(regular & (point.u == given.u).all(axis=1) | self.unsettled)
        self.x, self.y = np.hsplit(point.u * system.point_units, [self.n])

    @cached_property
    def degenerate(self) -> HostArray:
        return self._probed(active_set.is_degenerate)

    @cached_property
    def tied(self) -> HostArray:
        return self._probed(active_set.has_ties)

    def _probed(self, test: Callable[[NewtonSystem, HostArray], HostArray]) -> HostArray:
        found = self._to_probe.copy()
        if len(own := np.flatnonzero(found)):
            found[own] = test(self._system.part(own), self._D[own])
        return found

    def multipliers(self) -> HostArray:
        """The reduced costs, and then y."""
        return self._multipliers * self._system.objective_unit / self._system.units

    def sides(self) -> HostArray:
        """The shares of the lower and the upper bounds in holding each variable."""
        by_sign = np.array([self._multipliers > 0, self._multipliers <= 0])
        ratios = np.where(self._system.fixed, by_sign, np.minimum(self._ratios, 1e300))
        return ratios / np.maximum(ratios.sum(axis=0), 1e-300)

    def following(self) -> tuple[HostArray, HostArray]:
        """The share b of its bound's move that a column is first given, and D(1 − b)."""
        D, units = np.minimum(self._D[:, : self.n], 1e300), self._system.units[:, : self.n]
        share = D / (1 + D)
        return share, share * self._system.objective_unit / units**2

    def solve(self, g: HostArray, h: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        """K⁻¹(g, h); and the members for which its equations are not met."""
        scale, b = self._system.scale, np.hstack([g, h])
        idle = self.lost[:, None] | ~np.isfinite(b).all(axis=1, keepdims=True)
        equations = Equations(self._system, self._D, np.where(idle, 0.0, scale * b))
        equations.insist(~equations.passed)
        u = np.where(idle, np.nan, scale * equations.u)
        return u[:, : self.n], u[:, self.n :], ~equations.passed
