"""The convex quadratic program as the user states it."""

import math
import warnings
import zlib
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import arrays
from ..backends.host import multiply
from ..backends.matrices import Matrix, compact
from ..errors import InputError, InputWarning
from ..linalg.convexity import ASSEMBLED_Q, assembled, is_convex
from . import validation
from .labels import Axis
from .linear import LinearProgram

# What rounding may explain, of asymmetry or of curvature, by the bytes of the numbers given.
ALLOWANCES = {4: 2e-6, 8: 1e-9}
PRINTED = 1e-8, 1e-7, 1e-6, 1e-5, 2e-5  # wrong curvature that a few printed digits may explain


class QuadraticProgram(LinearProgram):
    """Minimise (or maximise) ½xᵀQx + cᵀx + offset, under the bounds of a `LinearProgram`.

    Args:
        Q: symmetric, and positive semidefinite (negative, to maximise). It is dense, sparse, a
            vector for a diagonal, or an operator with `shape` and `matvec`.

    >>> QuadraticProgram([[2, 1], [1, 2]], [-3, -3], [[1, 1]], None, 1)
    <QuadraticProgram: 1 rows, 2 columns>
    """

    def __init__(
        self,
        Q: Any,
        c: Any,
        A: Any,
        row_lower: Any,
        row_upper: Any,
        lower: Any = 0,
        upper: Any = math.inf,
        *,
        maximize: bool = False,
        offset: float = 0,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
        name: str = "",
    ) -> None:
        super().__init__(
            c, A, row_lower, row_upper, lower, upper, maximize=maximize, offset=offset,
            row_names=row_names, column_names=column_names, name=name,
        )  # fmt: skip
        self._device: int | None = arrays.home_of(Q) if self._device is None else self._device
        if isinstance(Q, validation.Trusted):
            self.Q = Q.value
            return
        allowance = ALLOWANCES[4 if getattr(Q, "dtype", None) == np.float32 else 8]
        columns = Axis(self._axes[1] or self.column_names)
        Q = tested = self._matrix(columns.align("Q", columns.align("Q", Q), 1))
        if not isinstance(Q, Matrix):
            Q = tested = self._symmetric(Q, allowance)
        elif len(self.c) <= ASSEMBLED_Q:
            tested = self._symmetric(assembled(Q), allowance)
        else:
            _require_symmetric_operator(Q, allowance)
        self._require_convex(tested, allowance)
        self.Q, self._checksum = Q, _checksum(Q)

    @property
    def _Q(self) -> Any:
        return self.Q

    def _resize_q(self, change: Callable[[Any], Any]) -> None:
        Q = change(self.Q)
        vars(self).update(Q=Q, _checksum=_checksum(Q) if self._has_its_q() else self._checksum)

    def _has_its_q(self) -> bool:
        return self._checksum in (None, _checksum(self.Q))

    def _is_intact(self) -> bool:
        shape = len(self.c), len(self.c)
        return super()._is_intact() and validation.is_intact(self.Q, shape) and self._has_its_q()

    def _trusted(self, changes: dict[str, Any]) -> list[str]:
        fits = "maximize" not in changes and not ("A" in changes and "c" in changes)
        return super()._trusted(changes) + ["Q"] * fits

    def _matrix(self, Q: Any) -> Any:
        if hasattr(Q, "matvec"):
            shape = getattr(Q, "shape", (len(self.c),) * 2)
            both = SimpleNamespace(shape=shape, matvec=Q.matvec, rmatvec=Q.matvec)
            Q = validation.matrix("Q", both, on_device=arrays.is_cupys(self._device))
        elif not (hasattr(Q, "nnz") or isinstance(Q, Matrix)):
            Q, counted = validation.real_array("Q", Q), f"c has {len(self.c)}"
            Q = Q if Q.ndim > 1 else sp.diags_array(validation.vector("Q", Q, len(self.c), counted))
        Q = validation.matrix("Q", Q)
        if Q.shape != (len(self.c),) * 2:
            raise InputError(f"Q has shape {Q.shape}, but c has {len(self.c)} entries")
        return Q

    def _symmetric(self, Q: Any, allowance: float) -> Any:
        """A copy, so that a later change of the user's matrix cannot escape these tests."""
        odd, sizes = sp.coo_array(Q - Q.T), np.sqrt(np.abs(Q.diagonal()))
        floor = 1e-6 * sizes.max(initial=0) ** 2
        excess = np.abs(odd.data) - allowance * np.maximum(sizes[odd.row] * sizes[odd.col], floor)
        if excess.max(initial=0) > 0:
            i, j = odd.row[np.argmax(excess)], odd.col[np.argmax(excess)]
            raise InputError(
                f"Q is not symmetric: Q[{i}, {j}] is {Q[i, j]:g}, but Q[{j}, {i}] is {Q[j, i]:g}. "
                "If Q is one triangle of the matrix, pass Q + Q.T - np.diag(Q.diagonal()); "
                "if ½xᵀQx is the objective as it stands, pass the symmetric part (Q + Q.T) / 2"
            )
        storage, Q = validation.storage_of(Q), Q / 2 + Q.T / 2 if odd.nnz else Q.copy()
        if not sp.issparse(Q):
            return np.ascontiguousarray(Q)
        Q = compact(sp.csr_array(Q))
        if (whole := storage.with_zeros) is not None:  # any order of columns is one of its rows too
            marks = sp.csr_array((np.ones(whole.nnz), whole.indices, whole.indptr), whole.shape)
            Q._storage = validation.Storage(False, None if (marks != marks.T).nnz else whole)
        return Q

    def _require_convex(self, Q: Any, allowance: float) -> None:
        sign = -1.0 if self.maximize else 1.0
        if not len(self.c) or is_convex(Q, sign, allowance):
            return
        kind, wrong = ("negative", "positive") if self.maximize else ("positive", "negative")
        if is_convex(Q, sign, PRINTED[-1]):
            size = next(size for size in PRINTED if is_convex(Q, sign, size))
            message = (
                f"Q has {wrong} curvature of up to {size:.0e} of its norm, as if it had been "
                "rounded. It is solved as it stands, and `optimal` then means stationary"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
            return
        remedy = (
            f"-Q would do, so check its sign, or pass maximize={not self.maximize}"
            if is_convex(Q, -sign, allowance)
            else "gpusaddle solves convex problems only. If Q was estimated or rounded, "
            f"{'subtract' if self.maximize else 'add'} a small multiple of the identity; "
            "for a local minimum, use gs.minimize"
        )
        rule = f"Q must be {kind} semidefinite, but has a {wrong} eigenvalue"
        raise InputError(f"the problem is not convex: {rule}; {remedy}")


def _require_symmetric_operator(Q: Matrix, allowance: float) -> None:
    u, v = np.random.default_rng(0).standard_normal((2, Q.shape[0]))
    Qu, Qv = multiply(Q.times(u)), multiply(Q.times(v))
    if not abs(v @ Qu - u @ Qv) <= 10 * allowance * np.linalg.norm(Qu):
        raise InputError(
            "Q is not symmetric: vᵀQu and uᵀQv differ for random u and v; "
            "its matvec should apply the symmetric part (Q + Qᵀ)/2"
        )


def _checksum(Q: Any) -> int | None:
    if isinstance(Q, Matrix):
        return None
    return zlib.crc32(np.ascontiguousarray(Q.data if sp.issparse(Q) else Q).ravel().data)
