"""Twins of kernels/minres.h."""

from ..kernel import Array, Namespace, Scalars, Vector, kernel
from .vectors import like, quotient, wide

SLOTS = range(13)
ALPHA, NEXT_BETA2, BETA, LAST_BETA, COSINE, SINE, DBAR, EPSILON, LEFT, W1, W2, W0, PHI = SLOTS


def _inverse(xp: Namespace, a: Array) -> Array:
    return quotient(xp, xp.ones_like(a), a)


@kernel(sums=1)
def minres_lanczos(
    xp: Namespace, t: Array, r: Vector, last_r: Vector, z: Vector, diagonal: Vector, s: Scalars
) -> tuple[Array]:
    a, b = quotient(xp, s[ALPHA], s[BETA]), quotient(xp, s[BETA], s[LAST_BETA])
    following = t - like(xp, a, r) * r - like(xp, b, r) * last_r
    last_r[...] = r
    r[...], z[...] = following, diagonal * following
    return (wide(xp, r) * z,)


@kernel()
def minres_rotate(xp: Namespace, t: Array, s: Scalars) -> None:
    old = xp.asarray(s, copy=True)
    following = xp.sqrt(xp.maximum(old[NEXT_BETA2], 0.0))
    delta = old[COSINE] * old[DBAR] + old[SINE] * old[ALPHA]
    gbar = old[SINE] * old[DBAR] - old[COSINE] * old[ALPHA]
    inverse = _inverse(xp, xp.sqrt(gbar * gbar + following * following))
    s[W0], s[W1], s[W2] = inverse, -delta * inverse, -old[EPSILON] * inverse
    s[EPSILON], s[DBAR] = old[SINE] * following, -old[COSINE] * following
    s[COSINE], s[SINE] = gbar * inverse, following * inverse
    s[PHI], s[LEFT] = s[COSINE] * old[LEFT], s[SINE] * old[LEFT]
    s[LAST_BETA], s[BETA] = old[BETA], following


@kernel()
def minres_move(
    xp: Namespace, t: Array, x: Vector, v: Vector, w: Vector, last_w: Vector, s: Scalars
) -> None:
    a, b, c, length = (like(xp, s[k], x) for k in (W0, W1, W2, PHI))
    following = a * v + b * w + c * last_w
    last_w[...] = w
    w[...] = following
    x += length * w
    v[...] = like(xp, _inverse(xp, s[BETA]), x) * t
