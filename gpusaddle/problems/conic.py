"""The second-order cone program as the user states it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays, csr
from ..backends.cones import Cones
from ..backends.matrices import Matrix
from ..errors import InputError, InputTypeError
from . import growth, validation
from .editable import Editable
from .labels import Axis
from .linear import LinearProgram

OWN_ARGUMENTS = "problem", "G", "h", "cones"
FIXED_COLUMNS = "columns can be added or removed only where G is a matrix"


@dataclass(frozen=True)
class _Cone:
    size: int
    count: int = 1
    _heads: ClassVar[int]

    def __post_init__(self) -> None:
        kind = type(self).__name__
        size = validation.count(f"a {kind} cone's size", self.size, least=self._heads)
        vars(self).update(size=size, count=validation.count(f"{kind}'s count", self.count))


class SecondOrder(_Cone):
    """`count` cones of `size` rows each, in which s₀ ≥ ‖(s₁, s₂, …)‖.

    >>> SecondOrder(3, count=1000)
    SecondOrder(size=3, count=1000)
    """

    _heads = 1


class Rotated(_Cone):
    """`count` cones of `size` rows each, in which 2s₀s₁ ≥ ‖(s₂, s₃, …)‖², and s₀, s₁ ≥ 0.

    >>> Rotated(3)
    Rotated(size=3, count=1)
    """

    _heads = 2


class ConeProgram(Editable):
    """An LP or a QP, with Gx + h in second-order cones too.

    Args:
        problem: a `LinearProgram` or a `QuadraticProgram`. Its attributes, such as `c`, can be read
            and set here too.
        G: dense or sparse, or an operator, like the problem's A.
        h: a vector, or one number for every row.
        cones: a `SecondOrder`, a `Rotated` or a list of them, which take G's rows in order.

    >>> free = LinearProgram([1, 1], None, None, None, lower=None)
    >>> ConeProgram(free, [[0, 0], [1, 0], [0, 1]], [1, 0, 0], [SecondOrder(3)])
    <ConeProgram: 0 rows, 2 columns, 1 cones of 3 rows>
    """

    problem: Any
    G: Any
    h: HostArray
    cones: tuple[SecondOrder | Rotated, ...]
    _layout: Cones
    _home: int | None  # the GPU from which G or h came
    _short: dict[str, float]  # their roundings, if they came in a short type

    def __init__(self, problem: LinearProgram, G: Any, h: Any, cones: Any) -> None:
        vars(self).update(_home=None, _short={})
        self._take({"problem": problem, "G": G, "h": h, "cones": cones})

    def _take(self, given: dict[str, Any]) -> None:
        """Only these are validated, and then how all fit together."""
        own = vars(self)
        own["problem"] = problem = _checked_problem(given.get("problem", own.get("problem")))
        if (home := arrays.home_of(given.get("G"), given.get("h"))) is not None:
            own["_home"] = home
        if "G" in given:
            G = Axis(problem._axes[1] or problem.column_names).align("G's columns", given["G"], 1)
            own["G"] = validation.matrix("G", G, on_device=arrays.is_cupys(self._device))
        rows, columns = self.G.shape
        if columns != problem.shape[1]:
            raise InputError(f"G has {columns} columns, but the problem has {problem.shape[1]}")
        if "cones" in given:
            own["cones"] = _checked_cones(given["cones"])
        if "cones" in given or self._layout.rows != rows:
            own["_layout"] = _layout(self.cones, rows)
        if "h" in given or len(self.h) != rows:
            h = validation.real_array("h", given.get("h", own.get("h")))
            h = np.full(rows, h.item()) if h.size == 1 else h
            own["h"] = validation.vector("h", h, rows, f"G has {rows} rows")
        for name in given.keys() & {"G", "h"}:
            rounding = validation.rounding(own[name], validation.epsilon_of(given[name]))
            own["_short"] = self._short | {name: rounding}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "problem" not in vars(self) or not hasattr(self.problem, name):
            raise AttributeError(f"a ConeProgram has no {name!r}")
        return getattr(self.problem, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._arguments():
            vars(self).update(vars(self.replace(**{name: value})))
        else:
            super().__setattr__(name, value)

    @property
    def _device(self) -> int | None:
        return self.problem._device if self._home is None else self._home

    def _arguments(self) -> tuple[str, ...]:
        return OWN_ARGUMENTS + self.problem._arguments()

    def replace(self, **changes: Any) -> Self:
        """A new program, with any of its own arguments changed, or of its problem's."""
        return self._changed(changes, "replace")

    def _changed(self, changes: dict[str, Any], caller: str) -> Self:
        other, own = self._twin(), {k: changes.pop(k) for k in OWN_ARGUMENTS if k in changes}
        vars(other)["problem"] = _checked_problem(own.pop("problem", self.problem))
        other._require_changeable(changes, caller)
        if changes:
            own["problem"] = other.problem._changed(changes, caller)
        other._take(own)
        return other

    def with_rows(
        self, A: Any, row_lower: Any, row_upper: Any, *, names: Sequence[str] | None = None
    ) -> Self:
        """As a `LinearProgram`'s: these are rows of A."""
        return self._around(self.problem.with_rows(A, row_lower, row_upper, names=names))

    def with_columns(
        self,
        c: Any,
        A: Any,
        lower: Any = 0,
        upper: Any = math.inf,
        *,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Likewise. They have no part in G."""
        return self._around(self.problem.with_columns(c, A, lower, upper, names=names))

    def without(self, rows: Any = (), columns: Any = ()) -> Self:
        """A new program without these rows of A, and these columns."""
        return self._shrunk(rows, columns)

    def _shrunk(self, rows: Any, columns: Any) -> Self:
        kept = ~growth.marked(self.problem, 1, columns)
        return self._around(self.problem.without(rows, ~kept), kept)

    def _grown(self, additions: Sequence[growth.Addition]) -> Self:
        return self._around(self.problem._grown(additions))

    def _around(self, problem: LinearProgram, kept: HostArray | None = None) -> Self:
        """With a problem that has gained columns at its end, or has only `kept` some."""
        other, G, (rows, before) = self._twin(), self.G, self.G.shape
        if added := problem.shape[1] - before:
            if isinstance(G, Matrix):
                raise InputError(FIXED_COLUMNS)
            if kept is not None:
                G = csr.selected(G, np.ones(rows, bool), kept)
            elif sp.issparse(G):
                G = csr.assembled([G.data, G.indices, G.indptr], (rows, before + added))
            else:
                G = np.pad(G, ((0, 0), (0, added)))
        vars(other).update(problem=problem, G=G)
        return other

    def _validated(self) -> Self:
        """As a `LinearProgram`'s."""
        other, given = self._twin(), {"problem": self.problem._validated(), "h": self.h}
        if not validation.is_intact(self.G, self.G.shape):
            given["G"] = self.G
        other._take(given)
        vars(other)["_short"] = self._short
        return other

    def __repr__(self) -> str:
        (m, n), cones = self.shape, f"{len(self._layout)} cones of {self._layout.rows} rows"
        return f"<{type(self).__name__}: {m} rows, {n} columns, {cones}>"


def _checked_problem(problem: Any) -> LinearProgram:
    if not isinstance(problem, LinearProgram):
        kinds = "a LinearProgram or a QuadraticProgram"
        raise InputTypeError(f"problem must be {kinds}, not {type(problem).__name__}")
    if problem._ranks:
        raise InputError("a distributed LP cannot take cones: build it in one process")
    return problem


def _checked_cones(cones: Any) -> tuple[_Cone, ...]:
    several = isinstance(cones, Iterable) and not isinstance(cones, str)
    listed = tuple(cones) if several else (cones,)
    for k, cone in enumerate(listed):
        if not isinstance(cone, _Cone):
            kinds = "gs.SecondOrder(size) or gs.Rotated(size)"
            raise InputTypeError(f"cones[{k}] must be {kinds}, not {cone!r}")
    return listed


def _layout(cones: Sequence[_Cone], rows: int) -> Cones:
    if (total := sum(cone.size * cone.count for cone in cones)) != rows:
        raise InputError(f"the sizes of the cones add up to {total}, but G has {rows} rows")
    if rows >= 2**31:
        raise InputError(f"G has {rows} rows, and cones can take fewer than 2³¹")
    cones = [cone for cone in cones if cone.count]
    counts = np.array([cone.count for cone in cones], int)
    sizes = np.array([cone.size for cone in cones], int).repeat(counts)
    rotated = np.array([isinstance(cone, Rotated) for cone in cones], bool).repeat(counts)
    return Cones.of(sizes, rotated)
