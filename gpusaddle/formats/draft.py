"""An LP while a reader gathers it, in compact arrays that grow."""

import math
from array import array
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, quoted
from ..problems.linear import LinearProgram
from ..problems.packed import NameIndex
from ..problems.validation import INFINITE
from .text import Source


class Draft:
    def __init__(self, source: Source, columns: dict[str, int] | NameIndex) -> None:
        self.source = source
        self.name, self.maximize, self.offset = "", False, 0.0
        self.columns = columns
        self.lower, self.upper = array("d"), array("d")
        self.integers: set[int] = set()

    def column(self, name: str) -> int:
        """The index of a column, which is declared if it is new."""
        index = self.columns.setdefault(name, len(self.lower))
        if index == len(self.lower):
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return index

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
        cause = f"{content} ({quoted(word)}) cannot be solved: gpusaddle reads linear programs only"
        return self.source.error(line, cause)

    def finish(
        self,
        c: np.ndarray,
        A: sp.sparray,
        row_bounds: tuple[object, object],
        row_names: Sequence[str],
    ) -> LinearProgram:
        if self.integers:
            self.source.warn(
                "integers",
                f"{len(self.integers)} integer variable(s) were relaxed to continuous ones, so the "
                "answer is that of the LP relaxation",
            )
        names = self.columns.names if isinstance(self.columns, NameIndex) else list(self.columns)
        self.columns = {}
        try:
            return LinearProgram(
                c,
                A,
                *row_bounds,
                self.lower,
                self.upper,
                maximize=self.maximize,
                offset=self.offset,
                row_names=row_names,
                column_names=names,
                name=self.name,
            )
        except InputError as error:  # entries that are finite alone, but not in sum
            raise self.source.error(None, str(error)) from None
