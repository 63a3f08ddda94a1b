"""The part of an LP that is still in doubt near a good point. It is a guess, which may be wrong.

Columns that their reduced cost holds firmly at a bound keep their x. Rows that are far from their
bounds keep y = 0, and a row whose own slack column is far from its bounds keeps the y that this
column's cost dictates.
"""

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ...backends.host import multiply
from ...backends.matrices import Sparse
from ..model import Model, selected


def _firm(candidates: HostArray, firmness: HostArray, spare: float) -> HostArray:
    """The candidates, less the `spare` least firm."""
    values = firmness[candidates]
    if spare >= len(values):
        return np.zeros_like(candidates)
    return candidates & (firmness > max(np.partition(values, int(spare))[int(spare)], 0.0))


class Face:
    def __init__(
        self, model: Model, x: HostArray, y: HostArray, margin: float, last: "Face | None"
    ) -> None:
        """Keeps what is in play, the share `margin` more, and all that the `last` face kept."""
        assert isinstance(model.A, Sparse)
        A, columns = model.A.csr, model.A.flipped
        reduced, activity = model.c - columns @ y, A @ x
        bound = selected(reduced, model.lower, model.upper)
        held = np.abs(x - bound) <= 1e-12 * np.abs(x)
        room = np.minimum(activity - model.row_lower, model.row_upper - activity)

        lone = np.flatnonzero((np.diff(columns.indptr) == 1) & ~held)
        rows, a = columns.indices[columns.indptr[lone]], columns.data[columns.indptr[lone]]
        price = model.c[lone] / a
        usable = np.isfinite(selected(price, model.row_lower[rows], model.row_upper[rows]))
        usable &= (np.bincount(rows, minlength=len(y))[rows] == 1) & (price * y[rows] > 0)
        lone, rows, a, price = lone[usable], rows[usable], a[usable], price[usable]
        room[rows] = np.abs(a) * np.minimum(x - model.lower, model.upper - x)[lone]
        settled = y == 0
        settled[rows] = True

        spare = 20 + margin * np.count_nonzero(~settled)
        self.rows = ~_firm(settled, room, spare)
        self.columns = ~_firm(held, np.abs(reduced), spare)
        if last is not None:
            self.rows |= last.rows
            self.columns |= last.columns
        pinned = ~self.rows[rows]
        self._slacks, self._a, rows = lone[pinned], a[pinned], rows[pinned]
        self.columns[self._slacks] = False
        self._x, self._y = np.where(self.columns, 0.0, x), np.zeros_like(y)
        self._x[self._slacks], self._y[rows] = 0.0, price[pinned]
        self._pinned = A[rows]
        self._sides = selected(price[pinned], model.row_lower[rows], model.row_upper[rows])
        self._whole = model

        shift = (A @ self._x)[self.rows]
        c, part = model.c - columns @ self._y, Sparse(sp.csr_array(A[self.rows][:, self.columns]))
        self.model = model.derive(self.rows, self.columns, c=c[self.columns], A=part).shifted(shift)

    def restrict(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        return x[self.columns], y[self.rows]

    def expand(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        whole_x, whole_y = self._x.copy(), self._y.copy()
        whole_x[self.columns], whole_y[self.rows] = x, y
        whole_x[self._slacks] = (self._sides - self._pinned @ whole_x) / self._a
        return self._whole.clip(whole_x, whole_y)

    def neglected(self, x: HostArray, y: HostArray) -> tuple[float, float]:
        """How far an expanded point breaks the guess: on the rows left out, and on the columns."""
        model, norm = self._whole, self._whole.reductions.norm
        activity, reduced = multiply(model.A.times(x)), model.c - multiply(model.A.T.times(y))
        broken = activity - np.clip(activity, model.row_lower, model.row_upper)
        freed = x - np.clip(x - reduced, model.lower, model.upper)
        return norm(broken[~self.rows]), norm(freed[~self.columns])
