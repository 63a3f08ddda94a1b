"""Ruiz and Pock–Chambolle scaling, on the device that solves, and the way back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..backends import Array, Backend, HostArray
from ..backends.blocks import finite_part, inverse_size
from ..backends.kernel import Namespace
from ..backends.matrices import Operator, Rule, Sparse
from ..backends.reference import vectors
from .model import VECTORS, Model

RUIZ_PASSES = 10
SETTLED = 1.01  # Ruiz stops early once no row or column would change by more than this factor
OUTLIER = 1e8  # a bound or cost this far above the typical small one does not get to set the scale
NEGLIGIBLE = 1e-11  # nor does one below this share of its unit


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled matrix is diag(rows)·A·diag(columns); bounds shrink by beta, costs by gamma."""

    backend: Backend
    scaled: Model  # whose vectors are on the device
    factors: tuple[Array, Array]  # `rows` and `columns`, there too
    rows: HostArray
    columns: HostArray
    beta: float
    gamma: float

    @cached_property
    def model(self) -> Model:
        """The scaled LP on the host, for the few steps that need it there."""
        own: dict[str, Any] = {k: self.backend.host(getattr(self.scaled, k)) for k in VECTORS}
        return replace(self.scaled, **own)

    def undo(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        x, y = self.columns * x, self.rows * y
        return np.multiply(x, self.beta, out=x), np.multiply(y, self.gamma, out=y)

    def apply(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        return x / (self.beta * self.columns), y / (self.gamma * self.rows)


def scale(model: Model, backend: Backend, *, entrywise: bool = False) -> Scaling:
    """Bring the norms of A (unless it is an operator), b and c to at most 1.

    With `entrywise`, their largest entries come to 1 instead, as in the paper's experiment.
    """
    rows, columns = _equilibrate(model, backend, entrywise)
    c, row_lower, row_upper, lower, upper = (backend.array(getattr(model, k)) for k in VECTORS)
    size = partial(_usual_size, backend, entrywise, NEGLIGIBLE)
    beta = size(lambda xp, d, *sides: d * _reach(xp, *sides), rows, row_lower, row_upper)
    # A homogeneous system takes its scale from the variables' bounds.
    beta = beta or size(lambda xp, d, *sides: _reach(xp, *sides) / d, columns, lower, upper) or 1.0
    size = partial(_usual_size, backend, entrywise, NEGLIGIBLE * model.units.objective)
    gamma = size(lambda xp, d, c: d * xp.abs(c), columns, c)
    on_host = backend.host(rows), backend.host(columns)
    if curvature := model.curvature:  # the gradient has Qx in it, at an x of about unit norm
        gamma += beta * math.sqrt(np.mean((curvature.diagonal * on_host[1] ** 2) ** 2))
        curvature = curvature.scaled(on_host[1] * math.sqrt(beta / (gamma or 1.0)))
    gamma = gamma or 1.0

    def of_rows(xp: Namespace, d: Array, lower: Array, upper: Array) -> list[Array]:
        to_rows = d / beta
        return [xp.minimum(lower, upper) * to_rows, upper * to_rows]  # they may cross by rounding

    def of_columns(xp: Namespace, d: Array, c: Array, lower: Array, upper: Array) -> list[Array]:
        return [c * (d / gamma), *of_rows(xp, 1 / d, lower, upper)]

    row_bounds = backend.mapped(2, of_rows, rows, row_lower, row_upper)
    costs, *bounds = backend.mapped(3, of_columns, columns, c, lower, upper)
    scaled = replace(
        Model(costs, model.A.scaled(*on_host), *row_bounds, *bounds), curvature=curvature
    )
    return Scaling(backend, scaled, (rows, columns), *on_host, beta, gamma)


def _reach(xp: Namespace, lower: Array, upper: Array) -> Array:
    return xp.maximum(xp.abs(finite_part(xp, lower)), xp.abs(finite_part(xp, upper)))


def _usual_size(
    backend: Backend, entrywise: bool, noise: float, magnitudes: Any, *parts: Array
) -> float:
    """Without the outliers: a stand-in for infinity, or a big-M, says nothing of the solution."""

    def sizes(most: float, xp: Namespace, *parts: Array) -> Any:
        v = magnitudes(xp, *parts)
        v = v if math.isinf(most) else xp.where(v <= most, v, 0.0)
        return [v * v], [v, inverse_size(xp, v)]

    def logs(cut: float, xp: Namespace, *parts: Array) -> Any:
        found = xp.log(v := magnitudes(xp, *parts))
        below = (v > noise) & (found <= cut + 1e-9)
        return [xp.where(below, found, 0.0), xp.astype(below, v.dtype)], []

    squares, largest, inverse = backend.sweep(partial(sizes, math.inf), *parts)
    if largest <= noise:
        return 0.0
    if largest * inverse > OUTLIER:
        cut = math.inf
        for _ in range(2):  # the mean, and then the mean of what lies below it
            total, count = backend.sweep(partial(logs, cut), *parts)
            cut = total / max(count, 1)
        squares, largest, _ = backend.sweep(partial(sizes, math.exp(cut) * OUTLIER), *parts)
    return largest if entrywise else math.sqrt(squares)


def _even_out(xp: Namespace, factors: Array, sizes: Array) -> Any:
    sizes = xp.where(sizes == 0, 1.0, sizes)
    factors /= xp.sqrt(sizes)
    return [], [sizes, 1 / sizes]


def _first_factors(model: Model) -> tuple[HostArray, HostArray]:
    """The balanced units; but not where A's entries are all alike, as in a network.

    Balancing weighs the bounds and costs too, and would only make such entries uneven.
    """
    A = model.A
    if isinstance(A, Sparse) and A.entries and not model.curvature:
        values, first = A.csr.data, A.csr.data[0]
        if ((values == first) | (values == -first)).all():
            return np.ones(A.shape[0]), np.ones(A.shape[1])
    return 1 / model.units.rows, model.units.columns


def _equilibrate(model: Model, backend: Backend, entrywise: bool) -> tuple[Array, Array]:
    """To a matrix whose norm is at most 1."""
    A = model.A
    rows, columns = (backend.copy(backend.array(v)) for v in _first_factors(model))
    row_sizes, column_sizes = map(backend.zeros, A.shape)

    def passes(rule: Rule, count: int) -> None:
        measure = backend.chain(
            backend.bind(vectors.scale, A.times(columns, rule), out=row_sizes, d=rows),
            backend.bind(vectors.scale, A.T.times(rows, rule), out=column_sizes, d=columns),
        )
        for _ in range(count):
            backend.poll()
            measure()
            changes = backend.sweep(_even_out, rows, row_sizes)
            if max(*changes, *backend.sweep(_even_out, columns, column_sizes)) < SETTLED:
                break

    if isinstance(A, Operator):  # only 2-norms can be estimated, and they scale as squares
        rows *= rows
        columns *= columns
        passes("Squared", 4)
        return backend.xp.sqrt(rows), backend.xp.sqrt(columns)
    passes("Largest", RUIZ_PASSES)
    passes("Absolute", 0 if entrywise else 1)
    return rows, columns
