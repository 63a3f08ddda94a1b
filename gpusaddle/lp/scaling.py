"""Ruiz and Pock–Chambolle scaling, and the way back."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends import Backend, HostArray
from ..backends.matrices import Operator, Rule
from ..backends.reference import vectors
from .model import Model, finite

RUIZ_PASSES = 10
SETTLED = 1.01  # Ruiz stops early once no row or column would change by more than this factor
OUTLIER = 1e8  # a bound or cost this far above the typical small one does not get to set the scale


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled matrix is diag(rows)·A·diag(columns); bounds shrink by beta, costs by gamma."""

    model: Model
    rows: HostArray
    columns: HostArray
    beta: float
    gamma: float

    def undo(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        return self.beta * self.columns * x, self.gamma * self.rows * y

    def apply(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        return x / (self.beta * self.columns), y / (self.gamma * self.rows)


def scale(model: Model, backend: Backend, *, entrywise: bool = False) -> Scaling:
    """Bring the norms of A (unless it is an operator), b and c to at most 1, on a host backend.

    With `entrywise`, their largest entries come to 1 instead, as in the paper's experiment.
    """
    rows, columns = _equilibrate(model, backend, entrywise)

    def size(magnitudes: HostArray) -> float:
        return (model.reductions.largest if entrywise else model.reductions.norm)(
            _usual(model, magnitudes)
        )

    beta = size(rows * model.b)
    if not beta:  # a homogeneous system takes its scale from the variables' bounds
        reach = np.maximum(np.abs(finite(model.lower)), np.abs(finite(model.upper)))
        beta = size(reach / columns) or 1.0
    gamma = size(np.abs(model.c) * columns) or 1.0
    to_rows, to_columns = rows / beta, 1 / (columns * beta)
    scaled = Model(
        model.c * (columns / gamma),
        model.A.scaled(rows, columns),
        np.minimum(model.row_lower, model.row_upper) * to_rows,  # bounds may cross by rounding
        model.row_upper * to_rows,
        np.minimum(model.lower, model.upper) * to_columns,
        model.upper * to_columns,
    )
    return Scaling(scaled, rows, columns, beta, gamma)


def _usual(model: Model, magnitudes: HostArray) -> HostArray:
    """Without the outliers: a stand-in for infinity, or a big-M, says nothing of the solution."""
    whole, present = model.reductions, magnitudes[magnitudes > 0]
    logs, cut = np.log(present), math.inf
    for _ in range(2):  # the mean, and then the mean of what lies below it
        below = logs[logs <= cut + 1e-9]
        cut = whole.sum(below.sum()) / max(whole.sum(len(below)), 1)
    return present[logs <= cut + math.log(OUTLIER)]


def _equilibrate(model: Model, backend: Backend, entrywise: bool) -> tuple[HostArray, HostArray]:
    A, (m, n) = model.A, model.A.shape
    rows, columns, row_sizes, column_sizes = np.ones(m), np.ones(n), np.zeros(m), np.zeros(n)

    def passes(rule: Rule, count: int) -> None:
        measure = backend.chain(
            backend.bind(vectors.scale, A.times(columns, rule), out=row_sizes, d=rows),
            backend.bind(vectors.scale, A.T.times(rows, rule), out=column_sizes, d=columns),
        )
        for _ in range(count):
            backend.poll()
            measure()
            change = 1.0
            for factors, sizes in ((rows, row_sizes), (columns, column_sizes)):
                sizes[sizes == 0] = 1.0
                factors /= np.sqrt(sizes)
                change = max(change, sizes.max(initial=1), 1 / sizes.min(initial=1))
            if model.reductions.max(change) < SETTLED:
                break

    if isinstance(A, Operator):  # only 2-norms can be estimated, and they scale as squares
        passes("Squared", 4)
        return np.sqrt(rows), np.sqrt(columns)
    passes("Largest", RUIZ_PASSES)
    passes("Absolute", 0 if entrywise else 1)
    return rows, columns
