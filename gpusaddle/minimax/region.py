"""The geometry of the players' domains, on the device."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend
from ..backends.arrays import running_sum
from ..problems.domains import Ball, Box, Domain, Simplex
from ..problems.minimax import Minimax

ON_SPHERE = 1 - 1e-12  # of the radius
LinearMap = Callable[[Array], Array]


class Face(NamedTuple):
    """Coordinates for the moves from a point, in which a held entry may only grow."""

    spread: LinearMap  # from those to a move
    gather: LinearMap  # its transpose
    free: Array  # which are not held
    curvature: Array  # what the domain's own adds to H


class _Box:
    def __init__(self, backend: Backend, box: Box, unit: float) -> None:
        self.xp = backend.xp
        self.lower, self.upper = backend.array(box.lower / unit), backend.array(box.upper / unit)

    def project(self, v: Array) -> Array:
        return self.xp.minimum(self.xp.maximum(v, self.lower), self.upper)

    def derivative(self, u: Array) -> LinearMap:
        """Of the projection, at u."""
        inside = (u > self.lower) & (u < self.upper)
        return lambda v: self.xp.where(inside, v, 0.0)

    def settle(self, v: Array, u: Array) -> Array:
        """The point near v of the face onto which u projects."""
        return self.project(self.xp.where((u > self.lower) & (u < self.upper), v, u))

    def unopposed(self, z: Array, field: Array) -> Array:
        """The field, less the part that presses z against the boundary."""
        field = self.xp.where(z <= self.lower, self.xp.minimum(field, 0.0), field)
        return self.xp.where(z >= self.upper, self.xp.maximum(field, 0.0), field)

    def inward(self, z: Array, share: float) -> tuple[Array, Array]:
        """A point near z, and how far each entry can move from there."""
        xp = self.xp
        room = share * xp.minimum(1 + xp.abs(z), self.upper - self.lower)
        return xp.minimum(xp.maximum(z, self.lower + room), self.upper - room), room

    def parallel(self, v: Array) -> Array:
        """The part of a move that keeps the domain's equations."""
        return self.xp.where(self.lower < self.upper, v, 0.0)

    def face(self, z: Array, field: Array) -> Face:
        signs = self.parallel(self.xp.where(z >= self.upper, -1.0, self.xp.ones_like(z)))
        free = (z > self.lower) & (z < self.upper)
        return Face(lambda v: signs * v, lambda v: signs * v, free, 0 * z)


class _Simplex:
    def __init__(self, backend: Backend, simplex: Simplex, unit: float) -> None:
        self.xp, self.total = backend.xp, float(simplex.total) / unit

    def _level(self, v: Array, total: float, always: Array | None = None) -> Array:
        """The τ at which v − τ sums to `total`, with negative entries as zero unless `always`."""
        xp, count = self.xp, self.xp.zeros_like(v[0])
        if always is not None:
            total = total - xp.sum(xp.where(always, v, 0.0))
            count = xp.sum(xp.astype(always, v.dtype))
            v = xp.where(always, -math.inf, v)
        ranks = running_sum(xp, xp.ones_like(v)) + count
        level = xp.max((running_sum(xp, -xp.sort(-v)) - total) / ranks)
        return level if always is None else xp.maximum(level, -total / count)

    def project(self, v: Array) -> Array:
        v = v - self.xp.max(v)
        point = self.xp.maximum(v - self._level(v, self.total), 0.0)
        return point * (self.total / self.xp.sum(point))

    def derivative(self, u: Array) -> LinearMap:
        support = self.xp.astype(self.project(u) > 0, u.dtype)
        return lambda v: support * (v - self.xp.sum(support * v) / self.xp.sum(support))

    def settle(self, v: Array, u: Array) -> Array:
        return self.project(self.xp.where(self.project(u) > 0, v, -math.inf))

    def unopposed(self, z: Array, field: Array) -> Array:
        field = field + self._level(-field, 0.0, z > 0)
        return self.xp.where(z > 0, field, self.xp.minimum(field, 0.0))

    def inward(self, z: Array, share: float) -> tuple[Array, Array]:
        room = share * self.total / math.sqrt(z.shape[0])
        share = min(room * z.shape[0] / self.total, 1.0)
        z = (1 - share) * z + share * self.total / z.shape[0]
        return z, self.xp.minimum(z, room)

    def parallel(self, v: Array) -> Array:
        return v - self.xp.sum(v) / v.shape[0]

    def face(self, z: Array, field: Array) -> Face:
        xp, support = self.xp, self.xp.astype(z > 0, z.dtype)
        even = support / xp.sum(support)
        return Face(lambda v: v - even * xp.sum(v), lambda v: v - xp.sum(even * v), z > 0, 0 * z)


class _Ball:
    def __init__(self, backend: Backend, ball: Ball, unit: float) -> None:
        self.xp, self.radius = backend.xp, float(ball.radius) / unit

    def _length(self, v: Array) -> Array:
        """In radii, and a rounding too long, so that nothing scaled by it lands outside."""
        return self.xp.sqrt(self.xp.sum(v * v)) * ((1 + 1e-15) / self.radius) + 1e-300

    def project(self, v: Array) -> Array:
        return v / self.xp.maximum(self._length(v), 1.0)

    def derivative(self, u: Array) -> LinearMap:
        xp, length = self.xp, self._length(u)
        normal = xp.where(length > 1, u / (length * self.radius), 0.0)
        return lambda v: (v - normal * xp.sum(normal * v)) / xp.maximum(length, 1.0)

    def settle(self, v: Array, u: Array) -> Array:
        return self.xp.where(self._length(u) > 1, v / self._length(v), self.project(v))

    def _pressure(self, z: Array, field: Array) -> Array:
        pressure = self.xp.maximum(-self.xp.sum(z * field), 0.0) / self.radius**2
        return self.xp.where(self._length(z) >= ON_SPHERE, pressure, 0.0)

    def unopposed(self, z: Array, field: Array) -> Array:
        return field + self._pressure(z, field) * z

    def inward(self, z: Array, share: float) -> tuple[Array, Array]:
        room = share * self.radius / math.sqrt(max(z.shape[0], 1))
        return (1 - share) * z, room + 0 * z

    def parallel(self, v: Array) -> Array:
        return v

    def face(self, z: Array, field: Array) -> Face:
        xp, pressure = self.xp, self._pressure(z, field)
        normal = xp.where(pressure > 0, z / self.radius, 0.0)

        def tangent(v: Array) -> Array:
            return v - normal * xp.sum(normal * v)

        return Face(tangent, tangent, xp.isfinite(z), pressure + 0 * z)


class Region:
    """Both players' domains, over z = (x, y). `_Box` says what each method means."""

    def __init__(
        self, backend: Backend, problem: Minimax, units: tuple[float, float] = (1.0, 1.0)
    ) -> None:
        def part(domain: Domain | None, nonnegative: Any, unit: float) -> Any:
            domain = domain or Box(np.where(nonnegative, 0, -np.inf), np.inf + 0 * nonnegative)
            kinds: dict[type, Any] = {Box: _Box, Simplex: _Simplex, Ball: _Ball}
            return kinds[type(domain)](backend, domain, unit)

        self._xp, self._nx = backend.xp, len(problem.x0)
        self._x = part(problem.x_in, problem.nonnegative_x, units[0])
        self._y = part(problem.y_in, problem.nonnegative_y, units[1])

    def _both(self, name: str, *given: Any) -> list[Any]:
        sides = (self._x, slice(self._nx)), (self._y, slice(self._nx, None))
        return [
            getattr(part, name)(*(v if isinstance(v, float) else v[own] for v in given))
            for part, own in sides
        ]

    def _joined(self, in_x: LinearMap, in_y: LinearMap) -> LinearMap:
        return lambda v: self._xp.concat([in_x(v[: self._nx]), in_y(v[self._nx :])])

    def project(self, v: Array) -> Array:
        return self._xp.concat(self._both("project", v))

    def derivative(self, u: Array) -> LinearMap:
        return self._joined(*self._both("derivative", u))

    def settle(self, v: Array, u: Array) -> Array:
        return self._xp.concat(self._both("settle", v, u))

    def unopposed(self, z: Array, field: Array) -> Array:
        return self._xp.concat(self._both("unopposed", z, field))

    def parallel(self, v: Array) -> Array:
        return self._xp.concat(self._both("parallel", v))

    def inward(self, z: Array, share: float) -> tuple[Array, Callable[[Array], Any]]:
        """A point near z, and the multiple of any parallel move that stays inside from there."""
        xp, (x, y) = self._xp, self._both("inward", z, share)
        room = xp.concat([x[1], y[1]]) + 1e-300
        return xp.concat([x[0], y[0]]), lambda v: 1 / (xp.max(xp.abs(v) / room) + 1e-100)

    def face(self, z: Array, field: Array) -> Face:
        x, y = self._both("face", z, field)
        maps = self._joined(x.spread, y.spread), self._joined(x.gather, y.gather)
        free, curvature = [x.free, y.free], [x.curvature, y.curvature]
        return Face(*maps, self._xp.concat(free), self._xp.concat(curvature))
