"""Whether a symmetric matrix is positive semidefinite, but for rounding."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal
from scipy.linalg.lapack import dpotrf

from ..backends import HostArray, Matrix, cpu, cpu_backend
from ..backends.host import multiply
from ..backends.matrices import Sparse, compact, scaled
from .kkt import SparseKkt
from .quadratic import Quadratic, diagonal_of

FAINT_CURVATURE = 1e-15  # of the largest diagonal entry: what is rounding in any variable
DENSE_TEST = 300  # up to which a sparse matrix is tested as a dense one
ASSEMBLED_Q = 2000  # and up to which an operator is
MOST_TEST_WORK = 7.5e9  # of a factorisation; beyond this the Lanczos process has to do
LANCZOS_STEPS = 300


def assembled(Q: Matrix) -> HostArray:
    return np.array([multiply(Q.times(unit)) for unit in np.eye(Q.shape[0])]).reshape(Q.shape)


def is_convex(Q: Any, sign: float, allowance: float) -> bool:
    """Whether sign·Q, scaled to a unit diagonal, has no eigenvalue below −allowance·its norm."""
    diagonal = sign * (diagonal_of(Q) if isinstance(Q, Matrix) else Q.diagonal())
    if isinstance(Q, Matrix):
        diagonal = np.abs(diagonal)
    elif diagonal.max(initial=0) <= 0:
        return not abs(Q).sum()
    units = 1 / np.sqrt(np.maximum(diagonal, FAINT_CURVATURE / allowance * diagonal.max() or 1.0))
    if isinstance(Q, Matrix):
        return _by_lanczos(Q.scaled(sign * units, units), allowance)
    S = scaled(sign * units, _dense_if_small(Q), units)
    return is_definite(S, allowance * min(abs(S).sum(axis=1).max(), math.sqrt((S * S).sum())))


def is_definite(S: Any, shift: float = 0.0) -> bool:
    """Whether S + shift·I is positive definite."""
    S = _dense_if_small(S)
    sums, diagonal = abs(S).sum(axis=1), S.diagonal()
    if (diagonal + shift >= sums - abs(diagonal)).all():  # Gershgorin
        return True
    if not sp.issparse(S):
        np.fill_diagonal(dense := np.array(S), diagonal + shift)
        return not dpotrf(dense, clean=0, overwrite_a=1)[1]
    matrix, no_rows = Sparse(compact(sp.csr_array(S))), compact(sp.csr_array((0, len(sums))))
    kkt = SparseKkt(cpu_backend(), Sparse(no_rows), Quadratic(matrix, diagonal, False))
    if cpu.native and kkt.analyse(MOST_TEST_WORK) and kkt.factors:
        return kkt.factor(-diagonal - shift, 0.0) and not kkt.factors.lost_pivots
    return _by_lanczos(matrix, shift / sums.max())


def _dense_if_small(S: Any) -> Any:
    return S.toarray() if sp.issparse(S) and S.shape[0] <= DENSE_TEST else S


def _by_lanczos(Q: Matrix, allowance: float) -> bool:
    """It can miss negative curvature that is faint beside the positive."""
    v = np.random.default_rng(0).standard_normal(Q.shape[0])
    v, last, alphas, betas = v / np.linalg.norm(v), 0 * v, [], [0.0]
    for _ in range(LANCZOS_STEPS):
        w = multiply(Q.times(v)) - betas[-1] * last
        alphas.append(float(w @ v))
        w -= alphas[-1] * v
        betas.append(float(np.linalg.norm(w)))
        if betas[-1] <= 1e-12 * max(map(abs, alphas)):
            break
        last, v = v, w / betas[-1]
    values = eigvalsh_tridiagonal(np.array(alphas), np.array(betas[1:-1]))
    return bool(values[0] >= -allowance * abs(values).max())
