"""Mehrotra's starting point, for variables with any mix of bounds.

It depends on the scaling far more than the steps do, and is made in Ruiz's units.
"""

from typing import Any

from ...backends import Array, Pair
from ...backends.kernel import Namespace
from ...backends.reference import vectors
from ...backends.reference.start import shift_inside
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp
from .bounds import Bounds


def starting_point(
    lp: DeviceLp, system: SaddleSystem, bounds: Bounds, start: Pair | None, lift: float = 1.0
) -> tuple[Array, Array, float]:
    """Fills the bounds' sides, with the slacks shifted `lift` times as far as usual. Returns v, y,
    and the total weight of the bounds."""
    backend, n, first = lp.backend, lp.n, bounds.sides[0]
    x, y = start or _least_squares(lp, system, bounds)
    v, z = backend.zeros(n + lp.m), system.rhs
    v[:n], z[n:], y = x, y, backend.copy(y)
    backend.bind(vectors.store, lp.A.times(x), out=v[n:])()
    backend.bind(vectors.combine, lp.A.T.times(y), out=z[:n], a=-1.0, b=1.0, u=lp.gradient(x))()
    total_weight = shift_inside(
        backend.sweep, bounds.sides, v, z, bounds.lower, bounds.upper, bounds.surplus,
        lp.scaling.ruiz_units, floor=0.1 / max(v.shape[0], 1) ** 0.5, near=bool(start),
        cones=bounds.cones.shifter(v, y) if bounds.cones else None, lift=lift,
    )  # fmt: skip
    wholes = v, bounds.lower, bounds.upper
    backend.sweep(_meet_slacks, first.p, first.z, *(whole[first.span] for whole in wholes))
    if cones := bounds.cones:
        v[cones.span] += cones.slack
        total_weight += cones.count
    return v, y, total_weight


def _meet_slacks(xp: Namespace, p: Array, z: Array, v: Array, lower: Array, upper: Array) -> Any:
    """v moves to where its first slack says that it is, which changes none of Newton's steps."""
    v[...] = xp.where(z != 0, xp.where(xp.isfinite(lower), lower, upper) + p, v)
    return [], []


def _least_squares(lp: DeviceLp, system: SaddleSystem, bounds: Bounds) -> Pair:
    """The solution of Ax = s nearest the origin's projection, and the y of least |c − Aᵀy|."""
    backend, n, v = lp.backend, lp.n, lp.backend.zeros(lp.n + lp.m)
    backend.sweep(
        _near_origin, v, system.diagonal, bounds.lower, bounds.upper, lp.scaling.ruiz_units
    )
    system.add_q_diagonal(lp.q_diagonal)
    system.e += 1e-8
    if bounds.cones:
        bounds.cones.scale_evenly()
    if not system.update(1e-12):
        return v[:n], backend.zeros(lp.m)
    system.g[...] = 0.0
    system.h[...] = v[n:] - backend.multiply(lp.A.times(v[:n]))
    system.solve(1e-3 * backend.norm(system.h) or 1.0)
    x = v[:n]
    x += system.dx
    system.g[...], system.h[...] = lp.gradient(x), 0.0
    system.solve(1e-3 * backend.norm(system.g) or 1.0)
    return x, backend.copy(system.dy)


def _near_origin(
    xp: Namespace, v: Array, theta: Array, lower: Array, upper: Array, units: Array
) -> Any:
    v[...] = vectors.clip(xp, v, lower, upper)
    theta[...] = xp.where(lower != upper, xp.astype(units, theta.dtype) ** 2, 0.0)
    return [], []
