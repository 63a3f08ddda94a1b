"""Twins of kernels/projection.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .split import halpern
from .vectors import like, quotient, wide


def _level(xp: Namespace, counted: Array, t: Array) -> Array:
    above, everything = (quotient(xp, counted[k] - 1, counted[k + 1]) for k in (0, 2))
    return like(xp, xp.where(counted[1] > 0, above, everything), t)


@kernel()
def projection_shift(
    xp: Namespace, t: Array, v: Vector, x: Vector, length: Scalars, sign: float
) -> None:
    v[...] = x + like(xp, sign * length[0], x) * t


@kernel(sums=4)
def projection_count(xp: Namespace, t: Array, counted: Scalars) -> tuple[Array, ...]:
    above, t = xp.astype(t > _level(xp, counted, t), xp.float64), wide(xp, t)
    return above * t, above, t, xp.ones_like(t)


@kernel()
def projection_step(
    xp: Namespace, t: Array, x: Vector, reflected: Vector, anchor: Vector, counted: Scalars,
    s: Scalars, offset: float,
) -> None:  # fmt: skip
    reflected[...] = 2 * xp.maximum(t - _level(xp, counted, t), 0.0) - x
    x[...] = halpern(xp, reflected, anchor, s, offset)


@kernel(sums=2)
def projection_probe(
    xp: Namespace, t: Array, x: Vector, image: Vector, reflected: Vector, change: Vector,
    anchor: Vector, counted: Scalars,
) -> tuple[Array, Array]:  # fmt: skip
    image[...] = xp.maximum(t - _level(xp, counted, t), 0.0)
    change[...] = image - x
    reflected[...] = image + change
    return wide(xp, change) ** 2, wide(xp, image - anchor) ** 2


@kernel(maxima=1)
def regret(xp: Namespace, t: Array, value: Scalars, sign: float) -> tuple[Array]:
    return (sign * (wide(xp, t) - value[0]),)
