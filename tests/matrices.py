"""Matrices of the shapes that break launchers."""

import numpy as np
import scipy.sparse as sp

from gpusaddle.backends.matrices import Dense, Sparse


def _csr(rows, columns, lengths, index=np.int32):
    rng = np.random.default_rng(rows)
    where = [np.sort(rng.choice(columns, k, replace=False)) for k in lengths]
    values = [rng.standard_normal(k) / np.sqrt(k or 1) for k in lengths]
    starts = np.append(0, np.cumsum(lengths))
    csr = sp.csr_array(
        (np.concatenate([[], *values]), np.concatenate([[], *where]), starts), (rows, columns)
    )
    csr.indices, csr.indptr = csr.indices.astype(index), csr.indptr.astype(index)
    return Sparse(csr)


def awkward():
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((3, 1301)) / 36
    return {
        "empty rows": _csr(257, 40, rng.integers(0, 3, 257)),
        "one huge row": _csr(255, 5000, [2] * 100 + [4500] + [0, 3] * 77),
        "long rows": _csr(33, 300, rng.integers(40, 200, 33)),
        "wide indices": _csr(300, 3000, [2500, *rng.integers(0, 20, 299)], np.int64),
        "transposed": _csr(700, 37, rng.integers(0, 9, 700)).T,
        "no rows": _csr(0, 5, []),
        "no columns": _csr(5, 0, [0] * 5),
        "dense": Dense(dense),
        "dense, transposed": Dense(dense).T,
        "dense, tall": Dense(np.ascontiguousarray(dense.T, np.float32)),
        "dense, tall, transposed": Dense(np.ascontiguousarray(dense.T, np.float32)).T,
    }
