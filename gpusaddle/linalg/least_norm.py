"""The smallest change of a vector that moves some rows of its product by given amounts."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Matrix
from ..backends.host import multiply
from ..backends.matrices import Sparse, compact, explicit, scaled
from .cg import MOST_ITERATIONS
from .kkt import BOOST, SparseKkt

MOST_PROJECTION_WORK = 2.5e8  # of a factorisation; beyond this, conjugate gradients take over
DENSE_ENTRIES = 4e4  # up to here the singular values are cheap, and they lose half as many digits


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
        if math.prod(data.shape) <= DENSE_ENTRIES:  # where SciPy's indexing would take the longest
            data = data.toarray() if sp.issparse(data) else data
        block = scaled(rows[i], data[i][:, j], weights[j])
        if (u := _by_factoring(backend, block, b[i])) is not None:
            change = np.zeros(len(weights))
            change[j] = weights[j] * u
            return change
    return weights * _by_iterating(backend, M, rows, weights, b)


def _by_factoring(backend: Backend, B: Any, b: HostArray) -> Array | None:
    m, n = B.shape
    if m * n <= DENSE_ENTRIES:
        return np.linalg.lstsq(B.toarray() if sp.issparse(B) else B, b, rcond=1e-13)[0]
    kkt = SparseKkt(backend, Sparse(compact(sp.csr_array(B))))
    diagonal = np.append(-np.ones(n), np.zeros(m))
    # The equations may depend on each other, and so are factored with a little damping.
    if not (kkt.analyse(MOST_PROJECTION_WORK) and kkt.factor(diagonal + BOOST * (diagonal == 0))):
        return None
    return kkt.solve(diagonal, np.append(np.zeros(n), b))[:n]


def _by_iterating(
    backend: Backend, M: Matrix, rows: HostArray, weights: HostArray, b: HostArray
) -> HostArray:
    """Conjugate gradients on the normal equations."""
    dot, r = backend.reductions.dot, b
    p = gradient = weights * multiply(M.T.times(rows * r))
    u, first = np.zeros_like(p), (size := dot(p, p))
    for _ in range(MOST_ITERATIONS):
        backend.poll()
        image = rows * multiply(M.times(weights * p))
        if not (size > 1e-24 * first and (curvature := dot(image, image)) > 0):
            break
        u, r = u + size / curvature * p, r - size / curvature * image
        gradient = weights * multiply(M.T.times(rows * r))
        size, last = dot(gradient, gradient), size
        p = gradient + size / last * p
    return u
