"""Twins of kernels/split.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import clip, like, wide


def halpern(xp: Namespace, mirror: Array, anchor: Array, s: Array, offset: float) -> Array:
    w = like(xp, (s[2] + offset + 1) / (s[2] + offset + 2), mirror)
    return w * mirror + (1 - w) * anchor


def _dual_image(xp: Namespace, y: Array, t: Array, s: Array, lower: Array, upper: Array) -> Array:
    v = y * like(xp, 1 / s[1], y) - t
    return like(xp, s[1], y) * (v - clip(xp, v, -upper, -lower))


@kernel()
def primal_step(
    xp: Namespace, t: Array, x: Vector, reflected: Vector, anchor: Vector, c: Vector,
    lower: Vector, upper: Vector, s: Scalars, offset: float,
) -> None:  # fmt: skip
    reflected[...] = 2 * clip(xp, x - like(xp, s[0], x) * (c - t), lower, upper) - x
    x[...] = halpern(xp, reflected, anchor, s, offset)


@kernel()
def dual_step(
    xp: Namespace, t: Array, y: Vector, anchor: Vector, lower: Vector, upper: Vector, s: Scalars,
    offset: float,
) -> None:  # fmt: skip
    y[...] = halpern(xp, 2 * _dual_image(xp, y, t, s, lower, upper) - y, anchor, s, offset)


@kernel(sums=2)
def primal_probe(
    xp: Namespace, t: Array, x: Vector, image: Vector, reflected: Vector, change: Vector,
    anchor: Vector, c: Vector, lower: Vector, upper: Vector, s: Scalars,
) -> tuple[Array, Array]:  # fmt: skip
    image[...] = clip(xp, x - like(xp, s[0], x) * (c - t), lower, upper)
    change[...] = image - x
    reflected[...] = image + change
    return wide(xp, change) ** 2, wide(xp, image - anchor) ** 2


@kernel(sums=2)
def dual_probe(
    xp: Namespace, t: Array, y: Vector, image: Vector, change: Vector, anchor: Vector,
    lower: Vector, upper: Vector, s: Scalars,
) -> tuple[Array, Array]:  # fmt: skip
    image[...] = _dual_image(xp, y, t, s, lower, upper)
    change[...] = image - y
    return wide(xp, change) ** 2, wide(xp, image - anchor) ** 2
