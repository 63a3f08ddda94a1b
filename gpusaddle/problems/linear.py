"""The linear program as the user states it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..backends import arrays
from ..backends.matrices import Resident, ResidentDense
from ..errors import InputError
from . import growth, validation
from .editable import Editable
from .labels import Axis

CONSTRAINTS = "A", "row_lower", "row_upper", "lower", "upper"
NUMBERS = frozenset((*CONSTRAINTS, "c", "offset"))  # the arguments that can be validated alone
NO_Q = np.zeros((0, 0))


class LinearProgram(Editable):
    """Minimise (or maximise) cᵀx + offset with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    Args:
        A: dense or sparse, from NumPy, SciPy or CuPy; or an operator with `shape`, `matvec` and
            `rmatvec`. The arguments are never modified, and are kept, on the host, as attributes.
            A matrix on a GPU stays there until the attribute `A` is read.
        row_lower, row_upper, lower, upper: vectors or numbers. `None`, or ±1e20, is no bound.
        row_names, column_names, name: used in messages and in files.

    pandas objects are matched by their labels.

    >>> lp = LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True)
    >>> lp.shape
    (1, 2)
    """

    _vectors = ("row_lower", "row_upper"), ("c", "lower", "upper")  # along each axis
    _axes: tuple[Any, Any] = (None, None)  # the labels of the rows and the columns, from pandas
    _lineages: tuple[Any, Any] = (None, None)  # of the same, once some have been removed
    _checksum: int | None = None  # of Q, as it was when it passed its tests
    _roundings: Mapping[str, float] = {}  # of the constraints' arguments that came in a short type
    _resident: Resident | ResidentDense | None = None  # A, until it is an attribute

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
        self._device = arrays.home_of(c, A, row_lower, row_upper, lower, upper)
        epsilons = [*map(validation.epsilon_of, (A, row_lower, row_upper, lower, upper))]
        by_row, by_column = Axis(), Axis()
        A = by_column.align("A's columns", by_row.align("A's rows", A), 1)
        by_row.name(row_names, "row_names")
        by_column.name(column_names, "column_names")
        row_lower, row_upper = map(by_row.align, ("row_lower", "row_upper"), (row_lower, row_upper))
        c, lower, upper = map(by_column.align, ("c", "lower", "upper"), (c, lower, upper))
        self._axes = (
            None if by_row.labels is row_names else by_row.labels,
            None if by_column.labels is column_names else by_column.labels,
        )
        if A is None or (isinstance(A, list | tuple) and not A):
            A = np.zeros((0, validation.vector("c", c).size))
        self._keep("A", A := validation.constraints(A, self._device))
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
        pairs = zip(CONSTRAINTS, epsilons, strict=True)
        own = vars(self) | {"A": A}
        self._roundings = {k: validation.rounding(own[k], eps) for k, eps in pairs if eps}

    def _keep(self, name: str, value: Any) -> None:
        """An argument that has been validated."""
        if name == "A":
            vars(self).pop("_resident", None)
            vars(self).pop("A", None)
        vars(self)["_resident" if isinstance(value, Resident | ResidentDense) else name] = value

    @cached_property
    def A(self) -> Any:
        """Only one that was given on a GPU comes this way."""
        return validation.fetched(vars(self).pop("_resident"))

    def _fetch(self) -> None:
        """A comes to the host, if it is not there."""
        vars(self)["A"] = self.A

    @property
    def _A(self) -> Any:
        """A, wherever it is. A copy on the host comes first, as the user may have changed it."""
        waits = self._resident and self._resident.is_resident and "A" not in vars(self)
        return self._resident if waits else self.A

    def __getstate__(self) -> dict[str, Any]:
        self._fetch()
        return {name: value for name, value in vars(self).items() if name != "_resident"}

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self._A.shape

    def replace(self, **changes: Any) -> Self:
        """A new problem with these of the constructor's arguments changed. The rest is shared.

        >>> LinearProgram([2, 1], [[1, 1]], None, 3).replace(row_upper=4).row_upper
        array([4.])
        """
        return self._changed(changes, "replace")

    def _changed(self, changes: dict[str, Any], caller: str) -> Self:
        self._require_changeable(changes, caller)
        self._settle()
        fits = "A" not in changes or getattr(changes["A"], "shape", None) == self.shape
        for name, value in changes.items() if fits else ():
            if hasattr(value, "iloc"):
                changes[name] = self._aligned(name, value)
        if fits and changes.keys() <= NUMBERS:
            return self._with_numbers(changes)
        names = self._arguments()
        kept = {name: getattr(self, name) for name in names if name not in changes}
        trusted: Any = {k: validation.Trusted(kept[k]) for k in self._trusted(changes) if k in kept}
        other = self._own_class()(**kept | trusted | changes)
        other._update(kept)
        roundings = {k: v for k, v in self._roundings.items() if k in kept}
        other._roundings = {**roundings, **other._roundings}
        if "Q" in trusted:
            other._checksum = self._checksum
        other._device = self._device if other._device is None else other._device
        other._axes = self._axes if fits and any(self._axes) else other._axes
        other._lineages = self._lineages if other.shape == self.shape else (None, None)
        return other

    def _aligned(self, name: str, value: Any) -> Any:
        rows = Axis(self._axes[0] or self.row_names)
        columns = Axis(self._axes[1] or self.column_names)
        value = (rows if name[:3] in ("A", "row") else columns).align(name, value)
        return (columns.align(name, value, 1) if name in "AQ" else value).to_numpy()

    def _with_numbers(self, changes: dict[str, Any]) -> Self:
        """Only what changes is validated."""
        other, (m, n) = self._twin(self._own_class()), self.shape
        if (device := arrays.home_of(*changes.values())) is not None:
            other._device = device
        for name, given in changes.items():
            if name == "A":
                value = validation.constraints(given, other._device)
            elif name == "offset":
                value = validation.number(name, given)
            elif name in self._vectors[0]:
                value = validation.along(name, given, m, f"A has {m} rows")
            else:
                value = validation.along(name, given, n, f"A has {n} columns")
            other._keep(name, value)
            epsilon = validation.epsilon_of(given)
            if name in CONSTRAINTS and (epsilon or name in self._roundings):
                other._roundings = {**other._roundings, name: validation.rounding(value, epsilon)}
        return other

    def with_rows(
        self, A: Any, row_lower: Any, row_upper: Any, *, names: Sequence[str] | None = None
    ) -> Self:
        """A new problem, with these rows after its own. A result of this one is a start for it.

        >>> LinearProgram([2, 1], [[1, 1]], None, 3).with_rows([[1, -1]], 0, None).shape
        (2, 2)
        """
        sides = {"row_lower": row_lower, "row_upper": row_upper}
        return growth.grown(self, [growth.addition(self, 0, A, sides, names)])

    def with_columns(
        self,
        c: Any,
        A: Any,
        lower: Any = 0,
        upper: Any = math.inf,
        *,
        names: Sequence[str] | None = None,
    ) -> Self:
        """The same for columns. In a QP they have no part in Q."""
        vectors = {"c": c, "lower": lower, "upper": upper}
        return growth.grown(self, [growth.addition(self, 1, A, vectors, names)])

    def without(self, rows: Any = (), columns: Any = ()) -> Self:
        """A new problem without these rows and columns, which are given by index or by name."""
        return growth.shrunk(self, rows, columns)

    def _rebuilt(self, changes: dict[str, Any]) -> dict[str, Any]:
        """An A of another shape needs other vectors too, so from then on `_settle` validates."""
        if self._ranks:
            return changes
        if "_unsettled" in vars(self) or ("A" in changes and np.shape(changes["A"]) != self.shape):
            return changes | {"_unsettled": True}
        return vars(self.replace(**changes))

    def _is_assigned(self, name: str) -> bool:
        return super()._is_assigned(name) or (name == "A" and self._resident is not None)

    def _update(self, attributes: dict[str, Any]) -> None:
        if attributes.keys() & {"A", "_resident"}:
            self._keep("A", attributes.get("A", attributes.get("_resident")))
        vars(self).update(attributes)

    def _settle(self) -> None:
        if "_unsettled" in vars(self):
            self._update(vars(self._remade()))
            del vars(self)["_unsettled"]

    def _remade(self) -> Self:
        made = self._own_class()(**{name: getattr(self, name) for name in self._arguments()})
        made._roundings = {**self._roundings, **made._roundings}
        return made

    def _validated(self) -> Self:
        """Its arrays may have been changed in place. They then pass through the constructor again,
        into a copy, so that the user's next change still reaches this problem."""
        self._settle()
        if self._ranks or self._is_intact():
            return self
        other = self._remade()
        other._axes, other._lineages, other._device = self._axes, self._lineages, self._device
        return other

    def _is_intact(self) -> bool:
        bounds = np.concatenate([-self.lower, -self.row_lower, self.upper, self.row_upper])
        sound = (np.abs(bounds) < validation.INFINITE) | (bounds == math.inf)
        finite = np.count_nonzero(sound) + np.count_nonzero(np.isfinite(self.c))
        shape = len(self.row_lower), len(self.c)
        return finite == 2 * shape[0] + 3 * shape[1] and validation.is_intact(self._A, shape)

    @property
    def _Q(self) -> Any:
        """The objective's Hessian, which for an LP is empty."""
        return NO_Q

    def _resize_q(self, change: Callable[[Any], Any]) -> None:
        """Columns have come or gone, and Q must follow."""

    def _trusted(self, changes: dict[str, Any]) -> list[str]:
        """The matrices that are still valid after these changes."""
        return ["A"]

    def __repr__(self) -> str:
        count = A.entries if isinstance(A := self._A, Resident) else getattr(A, "nnz", None)
        nonzeros = "" if count is None else f", {count} nonzeros"
        return f"<{type(self).__name__}: {self.shape[0]} rows, {self.shape[1]} columns{nonzeros}>"
