"""Mehrotra's starting point, for variables with any mix of bounds."""

from ...backends import Array
from ...backends.reference.vectors import clip
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp

FAR = 1e3  # a slack this many times the point's own size takes no part in the balance


def starting_point(
    lp: DeviceLp,
    system: SaddleSystem,
    start: tuple[Array, Array] | None,
    lower: Array,
    upper: Array,
) -> tuple[dict[str, Array], Array, int]:
    """v, p, q, zl and zu by name; y; and the number of bounds."""
    backend, xp = lp.backend, lp.backend.xp
    x, y = start or _least_squares(lp, system, lower, upper)
    moves = lower != upper
    reached = xp.concat([x, backend.multiply(lp.A.times(x))])
    v = xp.where(moves, reached, lower)
    z = xp.concat([lp.gradient(x) - backend.multiply(lp.A.T.times(y)), y])

    # The lower bounds, then the upper ones.
    low, high = moves & xp.isfinite(lower), moves & xp.isfinite(upper)
    present, boxed = xp.concat([low, high]), xp.concat([low & high] * 2)
    slack = xp.where(present, xp.concat([v - lower, upper - v]), 0.0)
    multiplier = xp.where(present, xp.concat([z, -z]), 0.0)
    multiplier = xp.where(boxed, xp.maximum(multiplier, 0.0), multiplier)

    size, count = v.shape[0], int(xp.count_nonzero(present))
    if count:
        floor = 0.1 / size**0.5
        if start:  # it must be as far from the boundary as it is from a solution
            miss = xp.abs(v - reached) + xp.abs(v - clip(xp, v - z, lower, upper))
            floor = min(floor, max(2 * float(xp.max(miss)), 1e-7 * floor))
        slack = slack + max(-1.5 * float(xp.min(slack)), floor)
        multiplier = multiplier + max(-1.5 * float(xp.min(multiplier)), floor)
        far = FAR * max(float(xp.max(xp.abs(v))), float(xp.min(slack)))
        near = xp.astype(present & (slack <= far), v.dtype)
        if product := backend.dot(slack * near, multiplier):
            slack, multiplier = (
                slack + 0.5 * product / backend.dot(multiplier, near),
                multiplier + 0.5 * product / backend.dot(slack, near),
            )
        multiplier = multiplier * xp.minimum(far / slack, 1.0)
    slack, multiplier = xp.where(present, slack, 1.0), xp.where(present, multiplier, 0.0)
    state = {"p": slack[:size], "q": slack[size:], "zl": multiplier[:size], "zu": multiplier[size:]}
    return {"v": v, **state}, backend.copy(y), count


def _least_squares(
    lp: DeviceLp, system: SaddleSystem, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The solution of Ax = s nearest the origin's projection, and the y of least |c − Aᵀy|."""
    backend, xp, n = lp.backend, lp.backend.xp, lp.n
    v = clip(xp, xp.zeros_like(lower), lower, upper)
    system.all_theta[...] = xp.astype(lower != upper, v.dtype)
    if lp.curvature:
        system.theta /= 1 + backend.array(lp.curvature.diagonal)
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
