"""Mehrotra's starting point, for variables with any mix of bounds.

It depends on the scaling far more than the steps do, and is made in Ruiz's units.
"""

import numpy as np

from ...backends import Array, Pair
from ...backends.matrices import Sparse
from ...backends.reference.start import shift_inside
from ...backends.reference.vectors import clip
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp
from .bounds import Bounds

LINKING = 128  # entries from which a row or column may link the parts of an LP


def starting_point(
    lp: DeviceLp, system: SaddleSystem, bounds: Bounds, start: Pair | None
) -> tuple[Array, Array, float]:
    """Fills the bounds' sides. Returns v, y, and the total weight of the bounds."""
    backend, xp = lp.backend, lp.backend.xp
    weights = _weights(lp)
    x, y = start or _least_squares(lp, system, bounds)
    v = xp.concat([x, backend.multiply(lp.A.times(x))])
    z = xp.concat([lp.gradient(x) - backend.multiply(lp.A.T.times(y)), y])
    total_weight = shift_inside(
        backend.sweep, bounds.sides, v, z, bounds.lower, bounds.upper, weights,
        lp.scaling.ruiz_units, floor=0.1 / max(v.shape[0], 1) ** 0.5, near=bool(start),
    )  # fmt: skip
    return v, backend.copy(y), total_weight


def _weights(lp: DeviceLp) -> Array:
    """Of each variable's bounds on the central path.

    A column that links many scenarios feels all of their barriers. If its own counts only
    once, it is pressed against its bound early on, and the path turns sharply to bring it back.
    The same goes for the slack of a long row.
    """
    if not isinstance(lp.A, Sparse):
        return lp.backend.array(np.ones(lp.n + lp.m))
    weights = []
    for lengths in lp.A.lengths()[::-1]:
        weights.append(np.ones(len(lengths)))
        if len(long := np.flatnonzero(lengths >= LINKING)):
            usual = 2 * max(float(np.median(lengths)), 1.5)
            weights[-1][long] = np.maximum(lengths[long] / usual, 1.0)
    return lp.backend.array(np.concatenate(weights))


def _least_squares(lp: DeviceLp, system: SaddleSystem, bounds: Bounds) -> Pair:
    """The solution of Ax = s nearest the origin's projection, and the y of least |c − Aᵀy|."""
    backend, xp, n = lp.backend, lp.backend.xp, lp.n
    v = clip(xp, xp.zeros_like(bounds.lower), bounds.lower, bounds.upper)
    system.all_theta[...] = xp.where(bounds.lower != bounds.upper, lp.scaling.ruiz_units**2, 0.0)
    system.add_q_diagonal(lp.q_diagonal)
    system.e[...] = system.all_theta[n:] + 1e-8
    if not system.update(1e-12):
        return v[:n], backend.zeros(lp.m)
    system.g[...] = 0.0
    system.h[...] = v[n:] - backend.multiply(lp.A.times(v[:n]))
    system.solve(1e-3 * backend.norm(system.h) or 1.0)
    x = v[:n] + system.dx
    system.g[...], system.h[...] = lp.gradient(x), 0.0
    system.solve(1e-3 * backend.norm(system.g) or 1.0)
    return x, backend.copy(system.dy)
