"""Twins of kernels/finish.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import clip, like, wide


@kernel(sums=1)
def proximal_point(
    xp: Namespace, t: Array, position: Vector, image: Vector, theta: Vector, centre: Vector,
    c: Vector, lower: Vector, upper: Vector, s: Scalars, sign: float,
) -> tuple[Array]:  # fmt: skip
    tau = like(xp, s[0], t)
    position[...] = centre - tau * (c - sign * t)
    image[...] = clip(xp, position, lower, upper)
    theta[...] = xp.where((position > lower) & (position < upper), tau, 0.0)
    return (wide(xp, image - centre) ** 2,)


@kernel(sums=2)
def proximal_slope(
    xp: Namespace, t: Array, position: Vector, lower: Vector, upper: Vector, s: Scalars
) -> tuple[Array, Array]:
    moved = position + like(xp, s[0], t) * t
    lost = wide(xp, t) * (clip(xp, moved, lower, upper) - clip(xp, position, lower, upper))
    return lost, xp.where((moved > lower) & (moved < upper), wide(xp, t) ** 2, 0.0)
