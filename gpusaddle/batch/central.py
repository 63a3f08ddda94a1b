"""The point of the central path where each slack times its multiplier is μ, in balanced units."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..backends import HostArray
from ..backends.reference.barrier import bound_residual
from ..backends.reference.batch import newton_direction
from ..lp.barrier.batched import MOST_MEMBER_STEPS
from ..lp.newton import PROBE, SIDE_SIGNS, NewtonSystem, largest

CENTRING_STEPS, CENTRED = 80, 1e-9  # of Newton's method towards the path; and its goal
ROUGH = 1e4  # times the residual of a solve to full accuracy: that of a step
NO_ROOM = 1e-11  # a slack that is still shrinking here can only be zero
GROWING = 1.3  # its multiplier then about doubles in each step
ALONG = 1e4  # times NO_ROOM: the slacks of others that shrink with it
CENTRING_PASSES = 4  # each of which may find more bounds without room


@dataclass
class Centre:
    point: HostArray  # x and y
    ratios: HostArray  # each side's multiplier over its slack
    found: HostArray


@np.errstate(all="ignore")
def centre(system: NewtonSystem, optimum: HostArray, mu: float) -> Centre:
    """A bound that no feasible point leaves, as where a mass is zero, becomes an equation.

    It keeps the huge ratio with which it was found. So its derivatives are those of a problem that
    has a hair's breadth of room there.
    """
    result = Centre(optimum.copy(), np.zeros(system.bounds.shape), np.zeros(system.count, bool))
    members = np.arange(system.count)
    for _ in range(CENTRING_PASSES):
        start = optimum[members]
        if kernel := system.kernel:
            ends = kernel.solve(system.model, 100 * CENTRED, MOST_MEMBER_STEPS, system.units, mu=mu)
            start = np.hstack([ends.x, ends.y]) / system.point_units
        path = _Newton(system, start, mu / system.objective_unit)
        path.run(optimum[members])
        result.point[members], result.found[members] = path.point, path.centred
        final = path.centred[:, None] | path.cramped
        result.ratios[:, members] += np.where(final, path.z**2 / path.mu, 0.0)
        if not len(again := np.flatnonzero(path.cramped.any(axis=(0, 2)))):
            break
        lower, upper = np.where(path.cramped[::-1], system.bounds[::-1], system.bounds)
        system, members = system.with_bounds(lower, upper).part(again), members[again]
    return result


class _Newton:
    """p and z are the slacks and the multipliers, which are negative at an upper bound."""

    def __init__(self, system: NewtonSystem, point: HostArray, mu: HostArray) -> None:
        self._system, self.mu = system, mu
        self.point = np.where(system.fixed & system.is_column, system.bounds[0], point)
        start = system.at(self.point)
        self._image, self._multipliers = start.v, start.multipliers
        self.v = np.where(system.fixed, system.bounds[0], self._image)
        present = np.isfinite(system.bounds) & ~system.fixed
        distances = SIDE_SIGNS * (self.v - system.bounds)
        side = np.where(distances[0] > distances[1], -1.0, 1.0)  # of the nearer bound
        # Its slack less its multiplier is known better than either of them.
        excess = distances.min(axis=0) - side * self._multipliers - mu / distances.max(axis=0)
        larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * mu)) / 2
        slacks = np.where(side == SIDE_SIGNS, np.where(excess > 0, larger, mu / larger), distances)
        self.p = SIDE_SIGNS * np.where(present, slacks, 1.0)
        self.z = present * mu / self.p
        self.centred, self.cramped = np.zeros(system.count, bool), np.zeros(present.shape, bool)

    def run(self, optimum: HostArray) -> None:
        self.centred = (error := self._error(self._system, slice(None))) <= CENTRED
        if not len(going := np.flatnonzero(error > CENTRED)):
            return
        dual_size = 1 + largest(self._system.at(optimum).multipliers)
        huge = np.maximum(self.mu / NO_ROOM, 100 * ALONG * dual_size)
        for _ in range(CENTRING_STEPS):
            system, before = self._system.part(going), np.abs(self.z[:, going])
            self._step(system, going)
            after, error = np.abs(self.z[:, going]), self._error(system, going)
            growth = np.where(after > GROWING * before, after / huge[going], 0.0)
            ended = growth.max(axis=(0, 2), initial=0.0) > 1
            self.cramped[:, going] = (ALONG * growth > 1) & ended[:, None]
            self.centred[going] = (error <= CENTRED) & ~ended
            if not len(going := going[(error > CENTRED) & ~ended]):
                return

    def _residuals(self, system: NewtonSystem, own: Any) -> tuple[HostArray, HostArray]:
        """The rows' s − Ax, and by how much the slacks are not distances."""
        r: Any = bound_residual(np, system.bounds, self.v[own], self.p[:, own], self.z[:, own])
        return (self.v[own] - self._image[own])[:, system.n :], r

    def _error(self, system: NewtonSystem, own: Any) -> HostArray:
        p, z, multipliers = self.p[:, own], self.z[:, own], self._multipliers[own]
        rows, r = self._residuals(system, own)
        dual, size = ~system.fixed * (multipliers - z.sum(axis=0)), 1 + largest(self.v[own])
        dual_size = 1 + largest(multipliers)
        # The multiplier of a variable that runs away only fades, so each must be met to 0.1%.
        own_size = np.where(z.any(axis=0), 1e6 * np.abs(z).sum(axis=0) + 1e-4 * dual_size, np.inf)
        errors = [largest(rows) / size, largest(dual / np.minimum(dual_size, own_size))]
        errors += list(largest(r / (size + np.abs(p))))
        errors += list(largest((z != 0) - p * z / self.mu[own]))
        return np.max(errors, axis=0)[:, 0]

    def _step(self, system: NewtonSystem, own: HostArray) -> None:
        p, z, (rows, r) = self.p[:, own], self.z[:, own], self._residuals(system, own)
        D = np.where(system.fixed, np.inf, np.sum(z / p, axis=0))
        theta = np.where(D > 0, 1 / D, 0.0)[:, system.n :]  # a free row only follows x
        solve, target = partial(_direction, system, D), (z != 0) * self.mu[own]
        d = newton_direction(solve, theta, self._multipliers[own], rows, p, z, r, target)
        length = 0.95 / np.maximum(d.blocking.max(axis=0), 0.95)[:, None]
        self.p[:, own], self.z[:, own] = p + length * d.dp, z + length * d.dz
        self.point[own] += length * np.hstack([d.dv[:, : system.n], d.dy])
        reached = system.at(self.point[own])
        self._image[own], self._multipliers[own] = reached.v, reached.multipliers
        self.v[own] = np.where(D > 0, self.v[own] + length * d.dv, self._image[own])


def _direction(system: NewtonSystem, D: HostArray, b: HostArray) -> HostArray:
    """It need not be checked, since the point that it leads to is."""
    diagonal = system.diagonal(D)
    u = system.sweep(diagonal, b, system.damping(diagonal, PROBE))
    if not system.kernel:
        system.refine(diagonal, b, u, np.isfinite(diagonal) / (ROUGH * largest(b) + 1e-300))
    return u
