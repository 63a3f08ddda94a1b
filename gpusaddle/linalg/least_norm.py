"""The smallest change of a vector that moves some rows of its product by given amounts."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray, Matrix
from ..backends.host import multiply
from ..backends.matrices import Sparse, compact, explicit
from . import ldl
from .direct import off_diagonal

DAMPING = 1e-15  # on equations of unit size, which may depend on each other
MOST_FLOPS = 1e10  # of a factorisation; beyond this, conjugate gradients take over
DENSE_ENTRIES = 4e4  # up to here the singular values are cheap, and they lose half as many digits
REFINEMENTS = 4
MOST_ITERATIONS = 500


def least_change(
    backend: Backend, M: Matrix, wanted: HostArray, rows: HostArray, weights: HostArray
) -> HostArray:
    """The d of least ‖d / weights‖ with Md = wanted, on the rows whose weight is not zero.

    `rows` should bring each row of M·diag(weights) to about unit size. Where the equations
    contradict each other, d fits them by least squares. Everything is on the host.
    """
    b, data = rows * wanted, explicit(M)
    if data is not None:
        i, j = np.flatnonzero(rows), np.flatnonzero(weights)
        block = sp.diags_array(rows[i]) @ sp.csr_array(data[i][:, j]) @ sp.diags_array(weights[j])
        if (u := _by_factoring(backend, sp.csr_array(block), b[i])) is not None:
            change = np.zeros(len(weights))
            change[j] = weights[j] * u
            return change
    return weights * _by_iterating(
        backend,
        lambda u: rows * multiply(M.times(weights * u)),
        lambda r: weights * multiply(M.T.times(rows * r)),
        b,
    )


def _by_factoring(backend: Backend, B: sp.csr_array, b: HostArray) -> HostArray | None:
    m, n = B.shape
    if m * n <= DENSE_ENTRIES:
        return np.linalg.lstsq(B.toarray(), b, rcond=1e-13)[0]
    K = off_diagonal(Sparse(compact(B)))
    factors = ldl.analyse(backend, K, n, MOST_FLOPS, backend.free_memory() / 2)
    if not (factors and factors.factor(np.append(-np.ones(n), np.full(m, DAMPING)), DAMPING)):
        return None
    (rhs, solution), u = np.zeros((2, n + m)), np.zeros(n)
    solve = factors.bind(rhs, solution)
    for _ in range(REFINEMENTS):
        rhs[n:] = b - B @ u
        solve()
        u += solution[:n]
    return u


def _by_iterating(
    backend: Backend,
    forward: Callable[[HostArray], HostArray],
    back: Callable[[HostArray], HostArray],
    b: HostArray,
) -> HostArray:
    """Conjugate gradients on the normal equations."""
    dot, r = backend.reductions.dot, b
    p = gradient = back(r)
    u, first = np.zeros_like(p), (size := dot(p, p))
    for _ in range(MOST_ITERATIONS):
        backend.poll()
        image = forward(p)
        if not (size > 1e-24 * first and (curvature := dot(image, image)) > 0):
            break
        u, r = u + size / curvature * p, r - size / curvature * image
        gradient = back(r)
        size, last = dot(gradient, gradient), size
        p = gradient + size / last * p
    return u
