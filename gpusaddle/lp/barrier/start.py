"""Mehrotra's starting point, for variables with any mix of bounds.

It depends on the scaling far more than the steps do, and is made in Ruiz's units.
"""

from functools import partial
from typing import Any

import numpy as np

from ...backends import Array
from ...backends.kernel import Namespace
from ...backends.matrices import Sparse
from ...backends.reference.vectors import clip
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp
from .bounds import Bounds

FAR = 1e3  # a slack this many times the point's own size takes no part in the balance
STAND_IN = 1e2  # times that: a bound so far off stands in for infinity, and must not raise μ
LINKING = 128  # entries from which a row or column may link the parts of an LP


def starting_point(
    lp: DeviceLp, system: SaddleSystem, bounds: Bounds, start: tuple[Array, Array] | None
) -> tuple[Array, Array, float]:
    """Fills the bounds' sides. Returns v, y, and the total weight of the bounds."""
    backend, xp = lp.backend, lp.backend.xp
    weights = _weights(lp)
    x, y = start or _least_squares(lp, system, bounds)
    v = xp.concat([x, backend.multiply(lp.A.times(x))])
    z = xp.concat([lp.gradient(x) - backend.multiply(lp.A.T.times(y)), y])
    units = lp.scaling.ruiz_units
    extent, miss = backend.sweep(_hold_fixed, v, z, bounds.lower, bounds.upper, units)

    def sweep(formula: Any, *wholes: Array) -> list[tuple[float, ...]]:
        """Each of the formula's totals, for each side."""
        totals = (
            backend.sweep(
                partial(formula, side.second), side.p, side.z, side.weight,
                *(whole[side.span] for whole in wholes),
            )
            for side in bounds.sides
        )  # fmt: skip
        return list(zip(*totals, strict=True))

    counts, *lacks = sweep(_read_off, v, z, bounds.lower, bounds.upper, weights, units)
    floor = 0.1 / max(v.shape[0], 1) ** 0.5
    if start:  # it must be as far from the boundary as it is from a solution
        floor = min(floor, max(2 * miss, 1e-7 * floor))
    shifts = [max(1.5 * max(lack), floor) for lack in lacks]
    far = FAR * max(extent, shifts[0])
    product, slacks, multipliers = map(sum, sweep(partial(_shift, shifts, far)))
    shifts = [0.5 * product / total if product else 0.0 for total in (multipliers, slacks)]
    sweep(partial(_finish, shifts, far), bounds.lower, units)
    return v, backend.copy(y), sum(counts)


def _weights(lp: DeviceLp) -> Array:
    """Of each variable's bounds on the central path.

    A column that links many scenarios is pulled by all of their barriers. If its own counts only
    once, it is pressed against its bound early on, and the path bends sharply to bring it back.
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


def _hold_fixed(xp: Namespace, v: Array, z: Array, lower: Array, upper: Array, units: Array) -> Any:
    """Also finds the largest entry of v, and its largest distance from optimality."""
    held = xp.where(lower != upper, v, lower)
    miss = xp.abs(held - v) + xp.abs(held - clip(xp, held - z, lower, upper))
    v[...] = held
    return [], [xp.abs(held) / units, miss]


def _read_off(
    second: bool, xp: Namespace, slack: Array, multiplier: Array, weight: Array, v: Array,
    z: Array, lower: Array, upper: Array, weights: Array, units: Array,
) -> Any:  # fmt: skip
    """The point's own slacks and multipliers, without their signs, and how negative they get."""
    below, above = xp.isfinite(lower), xp.isfinite(upper)
    present = (lower != upper) & (below & above if second else below | above)
    own = -z if second else xp.where(below, z, -z)
    own = xp.where(below & above, xp.maximum(own, 0.0), own)
    distance = upper - v if second else xp.where(below, v - lower, upper - v)
    slack[...] = xp.where(present, distance / units, 0.0)
    multiplier[...] = xp.where(present, own * units, 0.0)
    weight[...] = xp.where(present, weights, 0.0)
    return [weight], [-slack, -multiplier]


def _shift(
    shifts: list[float], far: float, second: bool, xp: Namespace, slack: Array,
    multiplier: Array, weight: Array,
) -> Any:  # fmt: skip
    slack += shifts[0]
    multiplier += shifts[1]
    near = xp.astype((weight > 0) & (slack <= far), slack.dtype)
    return [near * slack * multiplier, near * slack, near * multiplier], []


def _finish(
    shifts: list[float], far: float, second: bool, xp: Namespace, slack: Array,
    multiplier: Array, weight: Array, lower: Array, units: Array,
) -> Any:  # fmt: skip
    sign = -1.0 if second else 2 * xp.astype(xp.isfinite(lower), slack.dtype) - 1
    slack += shifts[0]
    multiplier[...] = xp.where(weight > 0, sign * (multiplier + shifts[1]), 0.0)
    multiplier *= xp.minimum(far / slack, 1.0)
    multiplier[...] = xp.where(slack > STAND_IN * far, multiplier / FAR, multiplier)
    multiplier /= units
    slack[...] = xp.where(weight > 0, sign * slack * units, 1.0)
    return [], []


def _least_squares(lp: DeviceLp, system: SaddleSystem, bounds: Bounds) -> tuple[Array, Array]:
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
