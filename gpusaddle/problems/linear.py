"""The linear program as the user states it."""

import inspect
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..backends import arrays
from ..errors import InputError, InputTypeError
from . import validation


class LinearProgram:
    """Minimise (or maximise) cᵀx + offset with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    Args:
        A: dense or sparse, from NumPy, SciPy or CuPy; or an operator with `shape`, `matvec` and
            `rmatvec`. The arguments are never modified, and are kept, on the host, as attributes.
        row_lower, row_upper, lower, upper: vectors or numbers. `None`, or ±1e20, is no bound.
        row_names, column_names, name: used in messages and in files.

    >>> lp = LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True)
    >>> lp.shape
    (1, 2)
    """

    def __init__(
        self,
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
        self._device = arrays.device_of(c, A, row_lower, row_upper, lower, upper)
        if A is None or (isinstance(A, list | tuple) and not A):
            A = np.zeros((0, validation.vector("c", c).size))
        self.A = validation.matrix("A", A, on_device=self._device is not None)
        m, n = self.shape
        rows, columns = f"A has {m} rows", f"A has {n} columns"
        self.c = validation.vector("c", c, n, columns)
        self.row_lower = validation.bound("row_lower", row_lower, m, rows, -math.inf)
        self.row_upper = validation.bound("row_upper", row_upper, m, rows, math.inf)
        self.lower = validation.bound("lower", lower, n, columns, -math.inf)
        self.upper = validation.bound("upper", upper, n, columns, math.inf)
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize must be True or False, not {maximize!r}")
        self.maximize = bool(maximize)
        self.offset = validation.number("offset", offset)
        self.row_names = validation.labels("row_names", row_names, m)
        self.column_names = validation.labels("column_names", column_names, n)
        self.name = name

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.A.shape

    def replace(self, **changes: Any) -> Self:
        """A new problem with these of the constructor's arguments changed. The rest is shared.

        >>> LinearProgram([2, 1], [[1, 1]], None, 3).replace(row_upper=4).row_upper
        array([4.])
        """
        names = list(inspect.signature(type(self)).parameters)
        if unknown := changes.keys() - set(names):
            raise InputTypeError(f"replace takes {', '.join(names)}; not {min(unknown)}")
        if hasattr(self, "_whole_shape"):
            raise InputError("a distributed LP cannot be changed: build it anew")
        kept = {name: getattr(self, name) for name in names if name not in changes}
        trusted: dict[str, Any] = {
            k: validation.Trusted(kept[k]) for k in self._trusted(changes) if k in kept
        }
        other = type(self)(**kept | trusted | changes)
        vars(other).update(kept)
        other._device = self._device if other._device is None else other._device
        return other

    def _trusted(self, changes: dict[str, Any]) -> list[str]:
        """The matrices that are still valid after these changes."""
        return ["A"]

    def __repr__(self) -> str:
        nonzeros = f", {self.A.nnz} nonzeros" if hasattr(self.A, "nnz") else ""
        return f"<{type(self).__name__}: {self.shape[0]} rows, {self.shape[1]} columns{nonzeros}>"
