"""Twins of kernels/barrier.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import clip, like, quotient, wide


def bound_residual(xp: Namespace, bound: Array, v: Array, p: Array, z: Array) -> Array:
    return xp.where(z != 0, bound - v + p, 0.0)


def barrier_gradient(target: Array, p: Array, z: Array, r: Array) -> Array:
    return (target + z * r) / p


def slack_change(xp: Namespace, dv: Array, z: Array, r: Array) -> Array:
    return xp.where(z != 0, dv - r, 0.0)


def multiplier_change(dp: Array, target: Array, p: Array, z: Array) -> Array:
    return (target - z * (p + dp)) / p


@kernel(sums=3)
def barrier_hessian(
    xp: Namespace, t: Array, theta: Vector, reduced: Vector, g: Vector, r: Vector, target: Vector,
    v: Vector, p: Vector, z: Vector, c: Vector, lower: Vector, upper: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    rho, mu, reach = (like(xp, s[k], v) for k in range(3))
    hessian = xp.where(z != 0, z / p, mu / (reach + v * v))
    theta[...] = xp.astype(lower != upper, v.dtype) / (hessian + rho)
    reduced[...] = c - t
    r[...] = bound_residual(xp, xp.where(xp.isfinite(lower), lower, upper), v, p, z)
    g[...] = reduced - hessian * r
    target[...] = 0.0
    residual = xp.where(xp.isfinite(lower) & xp.isfinite(upper), 0.0, reduced - z)
    return wide(xp, p) * z, wide(xp, residual) ** 2, wide(xp, r) ** 2


@kernel(sums=3)
def barrier_box(
    xp: Namespace, t: Array, theta: Vector, g: Vector, r: Vector, target: Vector, v: Vector,
    p: Vector, z: Vector, other: Vector, upper: Vector,
) -> tuple[Array, ...]:  # fmt: skip
    theta /= 1 + theta * (z / p)
    r[...] = bound_residual(xp, upper, v, p, z)
    g -= z / p * r
    target[...] = 0.0
    residual = xp.where(z != 0, t - other - z, 0.0)
    return wide(xp, p) * z, wide(xp, residual) ** 2, wide(xp, r) ** 2


def _blend(xp: Namespace, last: Array, following: Array, weight: Array) -> Array:
    return xp.where(weight == 1, following, last + weight * (following - last))


@kernel()
def barrier_aim(
    xp: Namespace, t: Array, g: Vector, target: Vector, dv: Vector, dz: Vector, p: Vector,
    z: Vector, r: Vector, weight: Vector, s: Scalars,
) -> None:  # fmt: skip
    stage, mu, a, b = (like(xp, s[k], p) for k in range(4))
    dp = slack_change(xp, dv, z, r)
    centre, product = mu * weight, (p + a * dp) * (z + b * dz)
    recentred = xp.maximum(clip(xp, product, 0.1 * centre, 10 * centre) - product, -2 * centre)
    gondzio = z * (p + dp) + p * dz + recentred
    target[...] = xp.where(z != 0, xp.where(stage == 1, centre - a * dp * dz, gondzio), 0.0)
    g[...] = t - barrier_gradient(target, p, z, r)


@kernel()
def barrier_rows_in(xp: Namespace, t: Array, h: Vector, g: Vector, theta: Vector) -> None:
    g[...] = xp.where(theta != 0, h, 0.0)
    h[...] = t - theta * g


@kernel()
def barrier_rows_out(
    xp: Namespace, t: Array, ds: Vector, dy: Vector, g: Vector, theta: Vector
) -> None:
    dy[...] = t
    ds[...] = -theta * (dy + g)


@kernel(maxima=8)
def barrier_trial(
    xp: Namespace, t: Array, dv: Vector, dz: Vector, target: Vector, p: Vector, z: Vector,
    r: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    weights = [like(xp, s[k], p) for k in range(4)]
    dp, next_dp = slack_change(xp, dv, z, r), slack_change(xp, t, z, r)
    next_dz = multiplier_change(next_dp, target, p, z)
    primal = (-_blend(xp, dp, next_dp, weight) / p for weight in weights)
    dual = (quotient(xp, -_blend(xp, dz, next_dz, weight), z) for weight in weights)
    return *primal, *dual


@kernel(sums=3, maxima=2)
def barrier_direction(
    xp: Namespace, t: Array, dv: Vector, dz: Vector, target: Vector, p: Vector, z: Vector,
    r: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    solved = multiplier_change(slack_change(xp, t, z, r), target, p, z)
    dv[...] = _blend(xp, dv, t, like(xp, s[0], p))
    dz[...] = _blend(xp, dz, solved, like(xp, s[1], p))
    dp = slack_change(xp, dv, z, r)
    return wide(xp, dp) * z, wide(xp, p) * dz, wide(xp, dp) * dz, -dp / p, quotient(xp, -dz, z)


@kernel()
def barrier_blend(xp: Namespace, t: Array, dy: Vector, s: Scalars) -> None:
    dy[...] = _blend(xp, dy, t, like(xp, s[0], dy))


@kernel()
def barrier_move(
    xp: Namespace, t: Array, p: Vector, z: Vector, dz: Vector, r: Vector, s: Scalars
) -> None:
    p += like(xp, s[0], p) * slack_change(xp, t, z, r)
    z += like(xp, s[1], p) * dz


@kernel(sums=1)
def barrier_drift(xp: Namespace, t: Array, v: Vector, s: Scalars) -> tuple[Array]:
    drift = wide(xp, xp.abs(t)) * (xp.abs(v) + xp.abs(t))
    v += like(xp, s[0], v) * t
    return (drift,)
