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


@kernel(sums=2)
def barrier_hessian(
    xp: Namespace, t: Array, theta: Vector, g: Vector, v: Vector, p: Vector, z: Vector, c: Vector,
    lower: Vector, upper: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    rho, mu, reach = (like(xp, s[k], v) for k in range(3))
    bound, near = xp.where(xp.isfinite(lower), lower, upper), xp.abs(p) <= xp.abs(v)
    p[...] = xp.where((z != 0) & ~near, v - bound, p)
    hessian = xp.where(z != 0, z / p, mu / (reach + v * v))
    v[...] = xp.where((z != 0) & near, bound + p, v)
    theta[...] = xp.astype(lower != upper, v.dtype) / (hessian + rho)
    g[...] = c - t
    residual = xp.where(xp.isfinite(lower) & xp.isfinite(upper), 0.0, g - z)
    return wide(xp, p) * z, wide(xp, residual) ** 2


@kernel(sums=3)
def barrier_box(
    xp: Namespace, t: Array, theta: Vector, g: Vector, r: Vector, v: Vector, p: Vector, z: Vector,
    other: Vector, upper: Vector,
) -> tuple[Array, ...]:  # fmt: skip
    residual = xp.where(z != 0, t - other - z, 0.0)
    theta /= 1 + theta * (z / p)
    r[...] = bound_residual(xp, upper, v, p, z)
    g[...] = t - z / p * r
    return wide(xp, p) * z, wide(xp, residual) ** 2, wide(xp, r) ** 2


def blend(xp: Namespace, last: Array, following: Array, weight: Array) -> Array:
    return xp.where(weight == 1, following, last + weight * (following - last))


def recentre(xp: Namespace, product: Array, target: Array) -> Array:
    return xp.maximum(clip(xp, product, 0.1 * target, 10 * target) - product, -2 * target)


def _centre(xp: Namespace, z: Array, mu: Array, surplus: Array) -> Array:
    return xp.where(z != 0, mu + mu * surplus, 0.0)


def _step_terms(xp: Namespace, p: Array, z: Array, dp: Array, dz: Array) -> tuple[Array, ...]:
    return wide(xp, dp) * z, wide(xp, p) * dz, wide(xp, dp) * dz, -dp / p, quotient(xp, -dz, z)


@kernel(sums=3, maxima=2)
def barrier_predictor(
    xp: Namespace, t: Array, z: Vector, r: Vector, second: float, p: Vector
) -> tuple[Array, ...]:
    dp = slack_change(xp, t, z, second * r)
    return _step_terms(xp, p, z, dp, -z * (p + dp) / p)


@kernel()
def barrier_mehrotra(
    xp: Namespace, t: Array, z: Vector, r: Vector, second: float, g: Vector, target: Vector,
    p: Vector, surplus: Vector, s: Scalars,
) -> None:  # fmt: skip
    mu, trust = (like(xp, s[k], p) for k in range(2))
    dp = slack_change(xp, t, z, second * r)
    target[...] = _centre(xp, z, mu, surplus) + trust * dp * z * (p + dp) / p
    g -= target / p


@kernel()
def barrier_gondzio(
    xp: Namespace, t: Array, z: Vector, r: Vector, second: float, g: Vector, target: Vector,
    dz: Vector, p: Vector, surplus: Vector, s: Scalars,
) -> None:  # fmt: skip
    mu, a, b = (like(xp, s[k], p) for k in range(3))
    dp = slack_change(xp, t, z, second * r)
    centre, product = _centre(xp, z, mu, surplus), (p + a * dp) * (z + b * dz)
    wanted = z * (p + dp) + p * dz + recentre(xp, product, centre)
    g -= (wanted - target) / p
    target[...] = wanted


@kernel()
def barrier_rows_in(xp: Namespace, t: Array, h: Vector, g: Vector, theta: Vector) -> None:
    g[...] = xp.where(theta != 0, h, 0.0)
    h[...] = t - theta * g


@kernel()
def barrier_rows_out(
    xp: Namespace, t: Array, h: Vector, ds: Vector, dy: Vector, g: Vector, theta: Vector
) -> None:
    h[...] = g
    dy[...] = t
    ds[...] = -theta * (dy + g)


@kernel(maxima=8)
def barrier_trial(
    xp: Namespace, t: Array, z: Vector, r: Vector, second: float, dv: Vector, dz: Vector,
    target: Vector, p: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    weights = [like(xp, s[k], p) for k in range(4)]
    dp, next_dp = (slack_change(xp, change, z, second * r) for change in (dv, t))
    next_dz = multiplier_change(next_dp, target, p, z)
    primal = (-blend(xp, dp, next_dp, weight) / p for weight in weights)
    dual = (quotient(xp, -blend(xp, dz, next_dz, weight), z) for weight in weights)
    return *primal, *dual


@kernel(sums=3, maxima=2)
def barrier_direction(
    xp: Namespace, t: Array, z: Vector, r: Vector, second: float, dv: Vector, dz: Vector,
    target: Vector, p: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    solved = multiplier_change(slack_change(xp, t, z, second * r), target, p, z)
    dv[...] = blend(xp, dv, t, like(xp, s[0], p))
    dz[...] = blend(xp, dz, solved, like(xp, s[1], p))
    return _step_terms(xp, p, z, slack_change(xp, dv, z, second * r), dz)


@kernel()
def barrier_blend(xp: Namespace, t: Array, dy: Vector, s: Scalars) -> None:
    dy[...] = blend(xp, dy, t, like(xp, s[0], dy))


@kernel(sums=8)
def barrier_blockers(
    xp: Namespace, t: Array, z: Vector, r: Vector, second: float, dz: Vector, p: Vector, s: Scalars
) -> tuple[Array, ...]:
    falls = -slack_change(xp, t, z, second * r) / p, quotient(xp, -dz, z)
    blocks = (like(xp, s[k] / (1 - s[8]), p) * falls[k // 4] > 1 for k in range(8))
    return tuple(xp.astype(marks, xp.float64) for marks in blocks)


def _stop(xp: Namespace, before: Array, after: Array, share: Array) -> Array:
    return xp.where(
        before > 0, xp.maximum(after, share * before), xp.minimum(after, share * before)
    )


@kernel(sums=1)
def barrier_move(
    xp: Namespace, t: Array, v: Vector, p: Vector, z: Vector, dz: Vector, r: Vector, second: float,
    s: Scalars,
) -> tuple[Array]:  # fmt: skip
    a, b, least_p, least_z = (like(xp, s[k], p) for k in range(4))
    drift = wide(xp, xp.abs(t)) * (xp.abs(v) + xp.abs(t))
    moved = p + a * slack_change(xp, t, z, second * r)
    p[...] = _stop(xp, p, moved, least_p)
    v += (1 - second) * (a * t + (p - moved))
    z[...] = _stop(xp, z, z + b * dz, least_z)
    return (drift,)


@kernel(sums=1)
def barrier_drift(xp: Namespace, t: Array, v: Vector, s: Scalars) -> tuple[Array]:
    drift = wide(xp, xp.abs(t)) * (xp.abs(v) + xp.abs(t))
    v += like(xp, s[0], v) * t
    return (drift,)
