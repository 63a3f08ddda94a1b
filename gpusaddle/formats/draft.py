"""An LP while a reader gathers it, in compact arrays that grow."""

import math
from array import array
from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..errors import InputError, quoted
from ..problems.linear import LinearProgram
from ..problems.packed import NameIndex
from ..problems.quadratic import QuadraticProgram
from ..problems.validation import INFINITE
from .text import Source


def possible(lower: HostArray, upper: HostArray) -> bool:
    """Whether no bound lies beyond every number."""
    return not ((lower >= INFINITE).any() or (upper <= -INFINITE).any())


def warn_of_integers(source: Source, count: int) -> None:
    relaxed = f"{count} integer variable(s) were relaxed to continuous ones"
    source.warn("integers", f"{relaxed}, so the answer is that of the relaxation")


class Draft:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.name, self.maximize, self.offset = "", False, 0.0
        self.columns = NameIndex()
        self.lower, self.upper = array("d"), array("d")
        self.integers: set[int] = set()
        self._Q = array("d"), array("i"), array("i")

    def add_curvature(self, i: int, j: int, value: float) -> None:
        """To Q[i, j] alone."""
        self._Q[0].append(value)
        self._Q[1].append(i)
        self._Q[2].append(j)

    def column(self, name: str) -> int:
        """The index of a column, which is declared if it is new."""
        index = self.columns.number(name)
        if index == len(self.lower):
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return index

    def declare(self, names: HostArray, found: HostArray) -> HostArray:
        """The same for many columns. `found` has their indices so far, and −1 for the new ones."""
        unknown = names[found < 0].tolist()
        new = dict(zip(dict.fromkeys(unknown), count(len(self.lower)), strict=False))
        found[found < 0] = list(map(new.__getitem__, unknown))
        self.columns.extend(list(new))
        self.lower += array("d", [0.0]) * len(new)
        self.upper += array("d", [math.inf]) * len(new)
        return found

    def stray_column(self, line: int, name: str, place: str) -> int:
        """The same where a new name is more likely a misspelling."""
        if name not in self.columns and "stray" not in self.source.warnings:
            twins = (other for other in self.columns.names if other.lower() == name.lower())
            hints = (f"; names are case-sensitive, and there is {quoted(n)}" for n in twins)
            hint = next(hints, "")
            cause = f"is in no {place}, so it is a new and empty column{hint}"
            self.source.warn("stray", f"{quoted(name)} (line {line}) {cause}")
        return self.column(name)

    def set_many_bounds(self, columns: HostArray, lower: HostArray, upper: HostArray) -> None:
        """In order; NaN leaves a bound as it is."""
        for bounds, values in ((self.lower, lower), (self.upper, upper)):
            given = ~np.isnan(values)
            np.put(np.frombuffer(bounds), columns[given], values[given])

    def set_bounds(self, line: int, j: int, lower: float | None, upper: float | None) -> None:
        self.check_bounds(line, lower, upper)
        if lower is not None:
            self.lower[j] = lower
        if upper is not None:
            self.upper[j] = upper

    def check_bounds(self, line: int, lower: float | None, upper: float | None) -> None:
        if (lower or 0) >= INFINITE or (upper or 0) <= -INFINITE:
            cause = "a magnitude of 1e20 or more is infinite, and no number meets this bound"
            raise self.source.error(line, cause)

    def refuse(self, line: int, content: str, word: str) -> InputError:
        cause = f"{content} ({quoted(word)}) cannot be solved: gpusaddle takes linear rows only"
        return self.source.error(line, cause)

    def finish(
        self, c: np.ndarray, A: sp.sparray, sides: tuple[object, object], row_names: Sequence[str]
    ) -> LinearProgram:
        if self.integers:
            warn_of_integers(self.source, len(self.integers))
        names, self.columns = self.columns.names, NameIndex()
        kind: Any = LinearProgram
        if self._Q[0]:
            Q = sp.csr_array((self._Q[0], self._Q[1:]), shape=(len(c), len(c)))
            kind = partial(QuadraticProgram, Q)
        objective = {"maximize": self.maximize, "offset": self.offset}
        named = {"row_names": row_names, "column_names": names, "name": self.name}
        try:
            return kind(c, A, *sides, self.lower, self.upper, **objective, **named)
        except InputError as error:  # a nonconvex Q; entries that are finite only until summed
            raise self.source.error(None, str(error)) from None
