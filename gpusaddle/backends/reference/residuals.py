"""Twins of kernels/residuals.h."""

from ..kernel import Array, Namespace, Vector, kernel
from .vectors import clip, wide


def _outside(xp: Namespace, a: Array, lower: Array, upper: Array, weight: float) -> Array:
    lower, upper = (xp.where(xp.isfinite(b), weight * b, b) for b in (lower, upper))
    return a - clip(xp, a, lower, upper)


def _dual_terms(
    xp: Namespace, multiplier: Array, unscaled: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    bound = xp.where(multiplier > 0, lower, upper)
    allowed = xp.isfinite(bound)
    wrong = xp.where(allowed, 0.0, wide(xp, unscaled) ** 2)
    return wrong, wide(xp, xp.where(allowed, bound, 0.0)) * multiplier


@kernel(sums=3)
def row_residuals(
    xp: Namespace, t: Array, y: Vector, lower: Vector, upper: Vector, scale: Vector, weight: float
) -> tuple[Array, ...]:
    violation = _outside(xp, t, lower, upper, weight) / scale
    return wide(xp, violation) ** 2, *_dual_terms(xp, y, y * scale, lower, upper)


@kernel(sums=4)
def column_residuals(
    xp: Namespace, t: Array, x: Vector, c: Vector, lower: Vector, upper: Vector, scale: Vector,
    weight: float,
) -> tuple[Array, ...]:  # fmt: skip
    violation = _outside(xp, x, lower, upper, weight) * scale
    reduced = weight * c - t
    dual = _dual_terms(xp, reduced, reduced / scale, lower, upper)
    return wide(xp, violation) ** 2, *dual, wide(xp, c) * x
