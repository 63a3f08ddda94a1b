"""The point of the central path where each slack times its multiplier is μ, in balanced units."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..backends import HostArray
from ..backends.reference.barrier import bound_residual
from ..backends.reference.batch import newton_direction
from ..lp.barrier.batched import MOST_MEMBER_STEPS
from ..lp.newton import PROBE, SIDE_SIGNS, NewtonSystem, largest

CENTRING_STEPS, CENTRED = 80, 1e-9  # of Newton's method towards the path; and its goal
NO_ROOM = 1e-11  # a slack that is still shrinking here can only be zero
GROWING = 1.3  # its multiplier then about doubles in each step
ALONG = 1e4  # times that: others that shrink with it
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
            ends = kernel.solve(system.model, 10 * CENTRED, MOST_MEMBER_STEPS, system.units, mu=mu)
            start = np.hstack([ends.x, ends.y]) / system.point_units
        path = _Newton(system, start, mu / system.objective_unit)
        path.run(largest(system.pairs(optimum[members])[1]))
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
        v, multipliers = system.pairs(point)
        self.v = np.where(system.fixed, system.bounds[0], v)
        self.point = np.where(system.is_column, self.v, point)
        present = np.isfinite(system.bounds) & ~system.fixed
        distances = SIDE_SIGNS * (self.v - system.bounds)
        is_far = np.array([distances[0] > distances[1], distances[0] <= distances[1]])
        # The nearer slack, less its multiplier, is known better than either of them.
        excess = distances - SIDE_SIGNS * multipliers - mu / distances[::-1]
        larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * mu)) / 2
        slacks = np.where(is_far, distances, np.where(excess > 0, larger, mu / larger))
        self.p = SIDE_SIGNS * np.where(present, slacks, 1.0)
        self.z = present * mu / self.p
        self.centred, self.cramped = np.zeros(system.count, bool), np.zeros(present.shape, bool)

    def run(self, dual_size: HostArray) -> None:
        """`dual_size` is that of the optimum's multipliers."""
        huge = np.maximum(self.mu / NO_ROOM, 100 * ALONG * (1 + dual_size))
        going = np.arange(self._system.count)
        for _ in range(CENTRING_STEPS):
            error = self._error(going)
            self.centred[going] = error <= CENTRED
            if not len(going := going[error > CENTRED]):
                return
            before = np.abs(self.z[:, going])
            self._step(going)
            after = np.abs(self.z[:, going])
            growth = np.where(after > GROWING * before, after / huge[going], 0.0)
            ended = growth.max(axis=(0, 2)) > 1
            self.cramped[:, going] = (ALONG * growth > 1) & ended[:, None]
            going = going[~ended]

    def _residuals(self, system: NewtonSystem, own: HostArray) -> tuple[HostArray, ...]:
        """The multipliers of v, the rows' s − Ax, and by how much the slacks are not distances."""
        (image, multipliers), v = system.pairs(self.point[own]), self.v[own]
        r = bound_residual(np, system.bounds, v, self.p[:, own], self.z[:, own])
        return multipliers, (v - image)[:, system.n :], np.asarray(r)

    def _error(self, own: HostArray) -> HostArray:
        system, p, z = self._system.part(own), self.p[:, own], self.z[:, own]
        multipliers, rows, r = self._residuals(system, own)
        dual, size = ~system.fixed * (multipliers - z.sum(axis=0)), 1 + largest(self.v[own])
        errors = [largest(rows) / size, largest(dual) / (1 + largest(multipliers))]
        errors += list(largest(r / (size + np.abs(p))))
        errors += list(largest((z != 0) * (1 - p * z / self.mu[own])))
        return np.max(errors, axis=0)[:, 0]

    def _step(self, own: HostArray) -> None:
        system, p, z = self._system.part(own), self.p[:, own], self.z[:, own]
        multipliers, rows, r = self._residuals(system, own)
        D = np.where(system.fixed, np.inf, np.sum(z / p, axis=0))
        theta = np.where(D > 0, 1 / D, 0.0)[:, system.n :]  # a free row only follows x
        solve = partial(_direction, system, D)
        d = newton_direction(solve, theta, multipliers, rows, p, z, r, (z != 0) * self.mu[own])
        length = 0.95 / np.maximum(d.blocking.max(axis=0), 0.95)[:, None]
        self.p[:, own], self.z[:, own] = p + length * d.dp, z + length * d.dz
        self.point[own] += length * np.hstack([d.dv[:, : system.n], d.dy])
        v = self.v[own] + length * d.dv
        self.v[own] = np.where(D > 0, v, system.pairs(self.point[own])[0])


def _direction(system: NewtonSystem, D: HostArray, b: HostArray) -> HostArray:
    """Newton's method mends a rough direction itself."""
    diagonal = system.diagonal(D)
    return system.sweep(diagonal, b, system.damping(diagonal, PROBE))
