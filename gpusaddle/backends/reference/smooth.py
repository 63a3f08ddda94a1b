"""Twins of kernels/smooth.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import like, wide


@kernel()
def squares_hessian(
    xp: Namespace, t: Array, scale: Vector, diagonal: Vector, z: Vector, squared: Vector
) -> None:
    scale[...] = 1 - squared + 2 * squared * z
    diagonal[...] = 2 * squared * t


@kernel(sums=1)
def hessian_apply(
    xp: Namespace, t: Array, out: Vector, v: Vector, scale: Vector, diagonal: Vector, sign: float
) -> tuple[Array]:
    out[...] = diagonal * v + sign * scale * t
    return (wide(xp, out) * v,)


@kernel()
def secant_step(
    xp: Namespace, t: Array, trial: Vector, z: Vector, field: Vector, floor: Vector, s: Scalars
) -> None:
    trial[...] = xp.maximum(z + t + like(xp, s[0], z) * field, floor)


@kernel(sums=3)
def secant_pair(
    xp: Namespace, t: Array, move: Vector, change: Vector, z: Vector, last_z: Vector,
    field: Vector, last_field: Vector,
) -> tuple[Array, ...]:  # fmt: skip
    move[...], change[...] = z - last_z, field - last_field
    return wide(xp, move) ** 2, wide(xp, move) * change, wide(xp, change) ** 2
