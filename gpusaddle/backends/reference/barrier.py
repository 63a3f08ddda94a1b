"""Twins of kernels/barrier.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import clip, like, quotient, wide


def _binding(xp: Namespace, lower: Array, upper: Array, low: Array, high: Array) -> list[Array]:
    """`low` and `high`, with zeros where the bound is absent or the variable is fixed."""
    pairs = (lower, low), (upper, high)
    return [xp.where(xp.isfinite(bound) & (lower != upper), value, 0.0) for bound, value in pairs]


@kernel(sums=3)
def barrier_hessian(
    xp: Namespace, t: Array, theta: Vector, residual: Vector, v: Vector, p: Vector, q: Vector,
    zl: Vector, zu: Vector, c: Vector, lower: Vector, upper: Vector, s: Scalars,
) -> tuple[Array, ...]:  # fmt: skip
    moves = xp.astype(lower != upper, v.dtype)
    rho, mu, reach = (like(xp, s[k], v) for k in range(3))
    pull = xp.where(xp.isfinite(lower) | xp.isfinite(upper), zl / p, mu / (reach + v * v))
    theta[...] = moves / (pull + zu / q + rho)
    residual[...] = moves * (c - t - zl + zu)
    below, above = _binding(xp, lower, upper, lower - v + p, upper - v - q)
    products = wide(xp, p) * zl + wide(xp, q) * zu
    return products, wide(xp, residual) ** 2, wide(xp, below) ** 2 + wide(xp, above) ** 2


@kernel()
def barrier_target(
    xp: Namespace, t: Array, g: Vector, sl: Vector, su: Vector,
    dp: Vector, dq: Vector, dzl: Vector, dzu: Vector, residual: Vector, v: Vector, p: Vector,
    q: Vector, zl: Vector, zu: Vector, lower: Vector, upper: Vector, s: Scalars,
) -> None:  # fmt: skip
    stage, target, a, b = (like(xp, s[k], v) for k in range(4))

    def wanted(last: Array, slack: Array, dslack: Array, z: Array, dz: Array) -> Array:
        product = (slack + a * dslack) * (z + b * dz)
        gondzio = xp.maximum(clip(xp, product, 0.1 * target, 10 * target) - product, -10 * target)
        corrected = last + xp.where(stage == 1, target - a * dslack * dz, gondzio)
        return xp.where(stage == 0, -slack * z, corrected)

    low, high = wanted(sl, p, dp, zl, dzl), wanted(su, q, dq, zu, dzu)
    sl[...], su[...] = _binding(xp, lower, upper, low, high)
    below, above = _binding(xp, lower, upper, lower - v + p, upper - v - q)
    g[...] = residual - (sl + zl * below) / p + (su - zu * above) / q


@kernel()
def barrier_rows_in(xp: Namespace, t: Array, h: Vector, g: Vector, theta: Vector) -> None:
    g[...] = h
    h[...] = t - theta * g


@kernel(sums=1)
def barrier_rows_out(
    xp: Namespace, t: Array, ds: Vector, dy: Vector, g: Vector, theta: Vector
) -> tuple[Array]:
    dy[...] = ds
    ds[...] = -theta * (dy + g)
    return (_drift(xp, dy, t),)


def _drift(xp: Namespace, change: Array, point: Array) -> Array:
    return wide(xp, xp.abs(change)) * (xp.abs(point) + xp.abs(change))


@kernel(sums=4, maxima=2)
def barrier_direction(
    xp: Namespace, t: Array, dv: Vector, dp: Vector, dq: Vector, dzl: Vector, dzu: Vector,
    sl: Vector, su: Vector, v: Vector, p: Vector, q: Vector, zl: Vector, zu: Vector,
    lower: Vector, upper: Vector,
) -> tuple[Array, ...]:  # fmt: skip
    dv[...] = t
    dp[...], dq[...] = _binding(xp, lower, upper, t - (lower - v + p), (upper - v - q) - t)
    dzl[...], dzu[...] = (sl - zl * dp) / p, (su - zu * dq) / q
    return (
        wide(xp, dp) * zl + wide(xp, dq) * zu,
        wide(xp, p) * dzl + wide(xp, q) * dzu,
        wide(xp, dp) * dzl + wide(xp, dq) * dzu,
        _drift(xp, t, v),
        xp.maximum(-dp / p, -dq / q),
        xp.maximum(quotient(xp, -dzl, zl), quotient(xp, -dzu, zu)),
    )


@kernel()
def barrier_move(
    xp: Namespace, t: Array, v: Vector, inside: Vector, p: Vector, q: Vector, zl: Vector,
    zu: Vector, dp: Vector, dq: Vector, dzl: Vector, dzu: Vector, lower: Vector, upper: Vector,
    s: Scalars,
) -> None:  # fmt: skip
    a, b = like(xp, s[0], v), like(xp, s[1], v)
    v += a * t
    p += a * dp
    q += a * dq
    zl += b * dzl
    zu += b * dzu
    inside[...] = clip(xp, v, lower, upper)
