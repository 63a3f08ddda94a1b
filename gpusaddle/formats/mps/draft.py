"""An MPS file's content so far, and its assembly into an LP."""

import math
from array import array

import numpy as np
import scipy.sparse as sp

from ...errors import quoted
from ...problems.linear import LinearProgram
from ...problems.packed import NameIndex
from ...problems.validation import INFINITE
from ..draft import Draft
from ..text import Source

# Each bound type's lower and upper bound: the line's value, a constant, or None to leave it be.
VALUE = math.nan
BOUND_TYPES: dict[str, tuple[float | None, float | None]] = {
    "LO": (VALUE, None),
    "UP": (None, VALUE),
    "FX": (VALUE, VALUE),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
    "LI": (VALUE, None),
    "UI": (None, VALUE),
}
UNSTATED = 1.7e308  # the upper bound of a marked integer column, until BOUNDS gives it one


def _without(values: np.ndarray, index: int) -> np.ndarray:
    return np.delete(values, index) if index >= 0 else values


class MpsDraft(Draft):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.rows, self.kinds = NameIndex(), bytearray()
        self.objective: str | None = None
        # The entries come in runs of one column: its index, and where the run starts.
        self.entry_rows, self.entry_values = array("i"), array("d")
        self.run_columns, self.run_starts = array("i"), array("q")
        self.in_integers = False
        self.sides = {"RHS": array("d"), "RANGES": array("d")}  # NaN where a row has none
        self.set_names: dict[str, str] = {}  # the first of each section
        self.last_set = ""  # which a line with no set name continues
        self._has_lower = bytearray()

    def mark_integers(self, columns: list[int]) -> None:
        self.integers.update(columns)
        for j in columns:
            self.upper[j] = UNSTATED

    def add_kinds(self, kinds: str) -> None:
        """Of the rows that have just been named."""
        self.kinds += kinds.encode()
        for side in self.sides.values():
            side += array("d", [math.nan]) * len(kinds)

    @property
    def has_lower(self) -> bytearray:
        """Whether the file has given each column a lower bound."""
        self._has_lower += bytes(len(self.columns) - len(self._has_lower))
        return self._has_lower

    def _row_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        kinds, ranges = np.frombuffer(self.kinds, "S1").astype("U1"), self.sides["RANGES"]
        rhs = np.where(np.isnan(self.sides["RHS"]), 0.0, self.sides["RHS"])
        lower = np.where((kinds == "G") | (kinds == "E"), rhs, -np.inf)
        upper = np.where((kinds == "L") | (kinds == "E"), rhs, np.inf)
        for i in np.flatnonzero(~np.isnan(ranges)):
            width = ranges[i]
            if kinds[i] == "N" or abs(rhs[i]) >= INFINITE:
                continue
            if kinds[i] == "L" or (kinds[i] == "E" and width < 0):
                lower[i] = rhs[i] - abs(width)
            else:
                upper[i] = rhs[i] + abs(width)
        return lower, upper

    def _matrix(self, objective: int) -> tuple[np.ndarray, sp.csr_array]:
        """The costs, and the other rows. Each array is let go as soon as it can be."""
        m, n = len(self.kinds), len(self.columns)
        rows, values = np.frombuffer(self.entry_rows, np.intc), np.frombuffer(self.entry_values)
        starts = np.append(self.run_starts, len(rows)).astype(np.intc if len(rows) < 2**31 else int)
        runs = sp.csc_array((values, rows, starts), shape=(m, len(self.run_columns))).tocsr()
        del rows, values, self.entry_rows, self.entry_values, self.run_starts
        columns = np.frombuffer(self.run_columns, np.intc)[runs.indices]
        A = sp.csr_array((runs.data, columns, runs.indptr), shape=(m, n))
        del runs
        written = A.nnz
        A.sum_duplicates()
        if A.nnz < written:
            summed = f"{written - A.nnz} repeated entries in COLUMNS were summed"
            self.source.warn("repeats", summed)
        c = np.zeros(n)
        if objective >= 0:
            span = slice(*A.indptr[objective : objective + 2])
            c[A.indices[span]], A.data[span] = A.data[span], 0.0
        A.eliminate_zeros()
        starts = _without(A.indptr, objective)
        return c, sp.csr_array((A.data, A.indices, starts), shape=(len(starts) - 1, n))

    def assemble(self) -> LinearProgram:
        if self.objective is not None and self.objective not in self.rows:
            raise self.source.error(None, f"the objective {quoted(self.objective)} is not in ROWS")
        has_lower = self.has_lower
        for j in self.integers:  # as in HiGHS and CPLEX, one in no BOUNDS line is binary
            if self.upper[j] == UNSTATED and not has_lower[j]:
                self.upper[j] = 1.0
        objective = self.rows[self.objective or ""]
        if objective >= 0 and not math.isnan(constant := self.sides["RHS"][objective]):
            self.offset = 0.0 - constant
        names, self.rows = self.rows.names, NameIndex()
        if objective >= 0:
            names.remove_at(objective)
        c, A = self._matrix(objective)
        lower, upper = (_without(side, objective) for side in self._row_bounds())
        self.sides.clear()
        return self.finish(c, A, (lower, upper), names)
