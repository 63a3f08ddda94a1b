"""Extreme eigenvalues by the Lanczos process, with the vectors kept on the device."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..backends import Array, Backend, Matrix
from ..backends.reference import vectors
from .cg import LOOK_EVERY

NORM_ITERATIONS = 200
NORM_SETTLED = 2e-4  # relative growth of the estimate, over one look, at which it is taken


def random_vector(backend: Backend, size: int) -> Array:
    rng = np.random.default_rng(backend.reductions.random_stream)
    return backend.array(rng.standard_normal(size))


def norm_estimate(
    backend: Backend,
    A: Matrix,
    bound: float = math.inf,
    project: Callable[[Array], None] = lambda v: None,
    settled: float = NORM_SETTLED,
) -> float:
    """‖A‖₂, erring upwards. A known `bound` is taken as soon as the estimate comes close to it.

    `project` restricts each side of A, in place, to a subspace.
    """
    if backend.reductions.sum(A.shape[0] - A.shape[1]) < 0:
        A = A.T  # the process keeps its vectors on the shorter side
    xp, (m, n) = backend.xp, A.shape
    v, last = backend.copy(random_vector(backend, n)), backend.zeros(n)
    middle, w = backend.zeros(m), backend.zeros(n)
    alpha, beta = backend.scalars(NORM_ITERATIONS), backend.scalars(NORM_ITERATIONS)
    total = backend.scalars(1)
    forward = backend.bind(vectors.store, A.times(v), out=middle)
    backward = backend.bind(vectors.store, A.T.times(middle), out=w)
    along, length = (backend.bind(vectors.dot, w, total, u=u) for u in (v, w))
    w[...] = v
    project(w)
    v[...] = 0.0
    estimate = 0.0
    for k in range(NORM_ITERATIONS):
        length()
        beta[k] = xp.sqrt(total[0])
        last[...] = v
        v[...] = w * vectors.like(xp, vectors.quotient(xp, xp.ones_like(total), beta[k])[0], w)
        forward()
        project(middle)
        backward()
        project(w)
        along()
        alpha[k] = total[0]
        w -= vectors.like(xp, alpha[k], w) * v + vectors.like(xp, beta[k], w) * last
        if (k + 1) % LOOK_EVERY == 0:
            backend.poll()
            diagonal, beside = backend.host(xp.stack([alpha, beta]))[:, : k + 1]
            if not np.isfinite(diagonal + beside).all():  # the products have overflowed
                return min(bound, 1e300)
            largest = eigvalsh_tridiagonal(diagonal, beside[1:])[-1]
            before, estimate = estimate, math.sqrt(max(largest, 0))
            if estimate >= 0.98 * bound:
                return bound
            if estimate - before <= settled * estimate:
                break
    return min(bound, estimate + 2 * (estimate - before))
