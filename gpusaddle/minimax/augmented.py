"""A constrained minimisation as a `Minimax`: the paper's Examples 1 and 2, augmented.

The plain Lagrangian f − yᵀg need not be convex in x at a solution, and then the acceptance check
holds η down. With r = g − clip(g − y/ρ, lower, upper), we use L = f − yᵀr + ρ‖r‖²/2. It has the
same solutions and multipliers, is concave in y, and is convex in x near a solution once ρ is large.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..problems.minimax import Minimax
from .constraints import Box, Constraint, linear_constraint

ASSEMBLED = 300  # variables and constraints, up to which the Hessian is formed and factored
STEEP = 10  # the objective and each constraint are scaled to start no steeper than this


class Linearised(NamedTuple):
    """The scaled functions' first derivatives at a point, with the multipliers there."""

    gradient: HostArray  # of L in x
    jacobian: Any
    remainder: HostArray  # r
    multipliers: HostArray  # y − ρr
    active: HostArray


class Augmented:
    """The variables are u, with x = origin + signs·u: one bound of each becomes u ≥ 0."""

    def __init__(
        self,
        f: Callable[[HostArray], float],
        gradient: Callable[[HostArray], HostArray],
        curvature: Callable[[HostArray, HostArray], HostArray] | None,
        constraints: list[Constraint],
        box: Box,
        x0: HostArray,
    ) -> None:
        self.f, self.f_gradient, self.f_curvature, (lower, upper) = f, gradient, curvature, box
        flipped = np.isinf(lower) & np.isfinite(upper)
        self.bounded, self.signs = np.isfinite(lower) | flipped, 1.0 - 2 * flipped
        self.origin = np.where(flipped, upper, np.where(self.bounded, lower, 0.0))
        self.boxed = np.flatnonzero(np.isfinite(upper - lower))
        picks = sp.eye_array(len(x0), format="csr")[self.boxed]
        far_sides = linear_constraint(picks, np.full(len(self.boxed), -np.inf), upper[self.boxed])
        self.constraints = [*constraints, far_sides]
        self.lower, self.upper = (
            np.concatenate([getattr(c, side) for c in self.constraints])
            for side in ("lower", "upper")
        )
        self.small = len(x0) + len(self.lower) <= ASSEMBLED
        self.rho, self.f_scale, self.scales = 10.0, 1.0, np.ones(len(self.lower))
        self.rescale(x0)

    def rescale(self, x: HostArray) -> None:
        rows = abs(sp.csr_array(self._jacobian(x))).max(axis=1).toarray() if len(self.lower) else []
        steepness = np.nan_to_num(np.append(np.abs(self.f_gradient(x)).max(), rows), posinf=0)
        scales = STEEP / np.maximum(steepness, STEEP)
        self.f_scale, self.scales = scales[0], scales[1:]

    def x(self, u: HostArray) -> HostArray:
        return self.origin + self.signs * u

    def g(self, x: HostArray) -> HostArray:
        return np.concatenate([c.function(x) for c in self.constraints])

    def _jacobian(self, x: HostArray) -> Any:
        blocks = [c.jacobian(x) for c in self.constraints]
        if self.small:
            return np.vstack([b.toarray() if sp.issparse(b) else b for b in blocks])
        return sp.vstack([sp.csr_array(b) for b in blocks], "csr")

    def _remainder(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        g, sides = self.scales * self.g(x), (self.scales * self.lower, self.scales * self.upper)
        nearest = np.clip(g - y / self.rho, *sides)
        active = (nearest == sides[0]) | (nearest == sides[1])
        return np.where(active, g - nearest, y / self.rho), active

    def value(self, u: HostArray, y: HostArray) -> float:
        r, _ = self._remainder(self.x(u), y)
        return self.f_scale * self.f(self.x(u)) - y @ r + self.rho * (r @ r) / 2

    def linearise(self, u: HostArray, y: HostArray) -> Linearised:
        x = self.x(u)
        (r, active), jacobian = self._remainder(x, y), self._jacobian(x)
        multipliers = (y - self.rho * r) * active
        gradient = self.f_scale * self.f_gradient(x) - jacobian.T @ (self.scales * multipliers)
        return Linearised(gradient, jacobian, r, multipliers, active)

    def gradient(self, u: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        here = self.linearise(u, y)
        return self.signs * here.gradient, -here.remainder

    def _product(
        self, u: HostArray, y: HostArray
    ) -> Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]:
        """The terms in ρ are exact; only the functions' own curvature comes from differences."""
        x, here = self.x(u), self.linearise(u, y)
        weights = self.scales * here.multipliers

        def slope(x: HostArray) -> HostArray:
            own = 0.0 if self.f_curvature else self.f_scale * self.f_gradient(x)
            return own - self._jacobian(x).T @ weights

        base = slope(x)

        def product(du: HostArray, dy: HostArray) -> tuple[HostArray, HostArray]:
            dx, bend = self.signs * du, np.zeros(len(du))
            if size := du @ du:
                h = 1e-6 * ((1 + np.abs(x)) @ np.abs(dx)) / size
                bend = (slope(x + h * dx) - base) / h
            if self.f_curvature and size:
                bend = bend + self.f_scale * self.f_curvature(x, dx)
            dr = np.where(here.active, self.scales * (here.jacobian @ dx), dy / self.rho)
            pull = self.scales * here.active * (dy - self.rho * dr)
            return self.signs * (bend - here.jacobian.T @ pull), -dr

        return product

    def minimax(self, x: HostArray, y: HostArray) -> Minimax:
        n = len(x)
        cache: dict[bytes, Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]] = {}

        def hvp(
            u: HostArray, y: HostArray, du: HostArray, dy: HostArray
        ) -> tuple[HostArray, HostArray]:
            if (key := u.tobytes() + y.tobytes()) not in cache:
                cache.clear()
                cache[key] = self._product(u, y)
            return cache[key](du, dy)

        def hessian(u: HostArray, y: HostArray) -> HostArray:
            H = np.array([np.concatenate(hvp(u, y, e[:n], e[n:])) for e in np.eye(n + len(y))])
            return (H + H.T) / 2

        second: dict[str, Any] = {"hessian": hessian} if self.small else {"hvp": hvp}
        u = self.signs * (x - self.origin)
        return Minimax(self.value, self.gradient, u, y, nonnegative_x=self.bounded, **second)
