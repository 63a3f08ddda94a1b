"""Twins of kernels/vectors.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel


def clip(xp: Namespace, a: Array, lower: Array, upper: Array) -> Array:
    return xp.minimum(xp.maximum(a, lower), upper)


def quotient(xp: Namespace, a: Array, b: Array) -> Array:
    """a / b, and zero where b is."""
    return xp.where(b != 0, a / xp.where(b != 0, b, 1.0), 0.0)


def wide(xp: Namespace, a: Array) -> Array:
    return xp.astype(a, xp.float64, copy=False)


def like(xp: Namespace, scalar: Array, vector: Array) -> Array:
    """A scalar in a vector's precision."""
    return xp.astype(xp.asarray(scalar), vector.dtype)


@kernel()
def store(xp: Namespace, t: Array, out: Vector) -> None:
    out[...] = t


@kernel()
def combine(xp: Namespace, t: Array, out: Vector, a: float, b: float, u: Vector) -> None:
    out[...] = a * t + b * u


@kernel()
def scale(xp: Namespace, t: Array, out: Vector, d: Vector) -> None:
    out[...] = d * t


@kernel()
def scale_difference(xp: Namespace, t: Array, out: Vector, d: Vector, a: float, u: Vector) -> None:
    out[...] = d * (a * t - u)


@kernel()
def reciprocal(xp: Namespace, t: Array, out: Vector, a: float, shift: float) -> None:
    out[...] = a / (t + shift)


@kernel(sums=1)
def dot(xp: Namespace, t: Array, u: Vector) -> tuple[Array]:
    return (wide(xp, t) * u,)


@kernel(maxima=1)
def even_out(xp: Namespace, t: Array, factor: Vector, sizes: Vector) -> tuple[Array]:
    size = xp.where(sizes > 1e-30, sizes, 1.0)
    factor /= xp.sqrt(size)
    return (xp.maximum(size, 1 / size),)


@kernel()
def tick(xp: Namespace, t: Array, counter: Scalars, by: float) -> None:
    counter[0] = counter[0] + by
