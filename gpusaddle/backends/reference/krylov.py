"""Twins of kernels/krylov.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import like, quotient, wide


@kernel(sums=2)
def residual(
    xp: Namespace, t: Array, out: Vector, b: Vector, shift: Vector, u: Vector
) -> tuple[Array, Array]:
    before = wide(xp, b) ** 2
    out[...] = b - t - shift * u
    return wide(xp, out) ** 2, before


@kernel(sums=1)
def residual_norm(xp: Namespace, t: Array, b: Vector, shift: Vector, u: Vector) -> tuple[Array]:
    return (wide(xp, b - t - shift * u) ** 2,)


@kernel(sums=1)
def curvature(xp: Namespace, t: Array, q: Vector, shift: Vector, p: Vector) -> tuple[Array]:
    q[...] = t + shift * p
    return (wide(xp, q) * p,)


@kernel(sums=2)
def cg_move(
    xp: Namespace, t: Array, x: Vector, r: Vector, z: Vector, p: Vector, diagonal: Vector,
    rho: Scalars, curvature: Scalars,
) -> tuple[Array, Array]:  # fmt: skip
    alpha = like(xp, quotient(xp, rho[0], curvature[0]), x)
    x += alpha * p
    r -= alpha * t
    z[...] = diagonal * r
    return wide(xp, r) * z, wide(xp, r) ** 2


@kernel()
def cg_turn(xp: Namespace, t: Array, p: Vector, rho: Scalars, last_rho: Scalars) -> None:
    p[...] = t + like(xp, quotient(xp, rho[0], last_rho[0]), p) * p


@kernel()
def relax(xp: Namespace, t: Array, out: Vector, x: Vector, b: Vector, diagonal: Vector) -> None:
    out[...] = x + diagonal * (b - t)
