"""Preconditioned MINRES for symmetric indefinite systems, with its scalars on the device."""

import math
from collections.abc import Callable

from ..backends import Array, Backend, Launch
from ..backends.reference import minres, vectors
from ..backends.reference.minres import ALPHA, BETA, COSINE, LEFT, NEXT_BETA2, SLOTS
from .cg import LOOK_EVERY, Preconditioner

Binder = Callable[[Array, Array], Launch]  # from v and out, to what sets out = Kv


def solve_minres(
    backend: Backend, apply: Binder, b: Array, M: Preconditioner, reduction: float, most: int
) -> Array:
    """Solve Kx = b until the residual, in M's norm, has fallen by `reduction`.

    The preconditioner M must be positive definite.
    """
    bind, s = backend.bind, backend.scalars(len(SLOTS))
    x, v, image, r, last_r, z, w, last_w = (backend.zeros(b.shape[0]) for _ in range(8))
    length = s[NEXT_BETA2 : NEXT_BETA2 + 1]
    parts = {"r": r, "last_r": last_r, "z": z, "diagonal": M.diagonal, "s": s}
    lanczos = bind(minres.minres_lanczos, image, length, **parts)
    if complete := M.bind(r, z):
        lanczos = backend.chain(lanczos, complete, bind(vectors.dot, z, length, u=r))

    image[...] = b  # with zero scalars, the recurrence just takes in b
    lanczos()
    size = math.sqrt(max(backend.read(s)[NEXT_BETA2], 0.0))
    if not size > 0:
        return x
    first = [0.0] * len(SLOTS)
    first[BETA], first[LEFT], first[COSINE] = size, size, -1.0
    backend.write(s, first)
    v[...] = z / size

    iteration = (
        apply(v, image),
        bind(vectors.dot, image, s[ALPHA : ALPHA + 1], u=v),
        lanczos,
        bind(minres.minres_rotate, s=s),
        bind(minres.minres_move, z, x=x, v=v, w=w, last_w=last_w, s=s),
    )
    block = backend.graph(*iteration * LOOK_EVERY)
    for _ in range(0, most, LOOK_EVERY):
        block()
        if not abs(backend.read(s)[LEFT]) > reduction * size:
            break
        backend.poll()
    return x
