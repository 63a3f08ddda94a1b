"""Matrices that are given on a GPU, and stay there."""

from typing import Any

import numpy as np

from . import arrays
from .matrices import Resident, ResidentDense


def copy_of(matrix: Any, kept_zeros: float) -> Resident | ResidentDense | None:
    """Of one of CuPy's, which is validated where it is. None if the host must look at it: to name
    its fault, or to keep the stored zeros of one with up to `kept_zeros` entries."""
    from .cuda.sparse import Rows

    with arrays.at_home(matrix) as xp:
        if hasattr(matrix, "nnz"):
            rows = Rows.of_users(matrix, kept_zeros)
            return Resident(rows) if rows else None
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            return None
        values = xp.array(matrix, dtype=np.float64, order="C")
        return ResidentDense(values) if bool(xp.all(xp.isfinite(values))) else None


def as_sparse(matrix: ResidentDense) -> Resident:
    from .cuda.sparse import Rows

    with arrays.at_home(matrix.there):
        return Resident(Rows.of_dense(matrix.there))
