"""Ruiz and Pock–Chambolle scaling, on the device that solves, and the way back."""

import math
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend, HostArray, Pair
from ..backends.csr import is_same
from ..backends.kernel import Namespace
from ..backends.matrices import Dense, Matrix, Operator, Rule, Sparse, explicit, stored
from ..backends.reference import cone, vectors
from ..linalg.quadratic import EMPTY
from .model import VECTORS, Model
from .units import Units

RUIZ_PASSES = 3, 10
RUIZ_ENTRIES = 3e7  # in all of those, beyond the fewest
RUIZ_SETTLED = 1.01  # Ruiz stops early once no row or column would change by more than this factor
DRIFT = 2  # bits by which the sizes of the bounds and the costs may move before Q is scaled anew
OUTLIER = 1e6  # a bound or cost of this many units does not get to set the scale
NEGLIGIBLE = 1e-11  # nor does one below this share of its unit


class Joined(NamedTuple):
    """Over x, and then over Ax, as the barrier reads them."""

    c: Any
    lower: Any
    upper: Any


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled matrix is diag(rows)·A·diag(columns); bounds shrink by beta, costs by gamma."""

    backend: Backend
    scaled: Model  # whose vectors are on the device
    joined: Joined  # of which those are parts
    factors: Pair  # `rows` and `columns`, there too
    ruiz_units: Array  # of x, and then of Ax: those in which each line's largest entry is 1
    rows: HostArray
    columns: HostArray
    beta: float
    gamma: float
    entrywise: bool

    def suits(self, model: Model, entrywise: bool) -> bool:
        """Whether the model has the matrices that were scaled."""
        pairs = (self.scaled.A, model.A), (self.scaled.Q.matrix, model.Q.matrix)
        alike = entrywise == self.entrywise and self.scaled.cones.is_like(model.cones)
        return alike and all(_is_twin(*pair) for pair in pairs)

    @cached_property
    def model(self) -> Model:
        """The scaled LP on the host, for the few steps that need it there."""
        on_host = {name: self.backend.host(getattr(self.scaled, name)) for name in VECTORS}
        return self.scaled.derive(**on_host)

    def undo(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        x, y = self.columns * x, self.rows * y
        return np.multiply(x, self.beta, out=x), np.multiply(y, self.gamma, out=y)

    def apply(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        return x / (self.beta * self.columns), y / (self.gamma * self.rows)


def scale(
    model: Model, backend: Backend, units: Units | None = None, *, entrywise: bool = False,
    last: Scaling | None = None,
) -> Scaling:  # fmt: skip
    """Bring the norms of A (unless it is an operator), b and c to at most 1.

    With `entrywise`, their largest entries come to 1 instead, as in the paper's experiment.
    It begins from the model's own units, unless it is given others; and takes the factors and the
    matrices of the `last` scaling, which must suit it.
    """
    units = units or model.units
    if last:
        (rows, columns), ruiz_units = last.factors, last.ruiz_units
    else:
        rows, columns, ruiz_units = _equilibrate(model, units, backend, entrywise)
    c, row_lower, row_upper, lower, upper = (backend.array(getattr(model, k)) for k in VECTORS)
    size = partial(_usual_size, backend, entrywise)
    # A homogeneous system takes its scale from the variables' bounds.
    beta = size(1.0, rows, row_lower, row_upper) or size(1.0, 1 / columns, lower, upper) or 1.0
    gamma = size(units.objective, columns, c)
    on_host = (last.rows, last.columns) if last else (backend.host(rows), backend.host(columns))
    # The gradient has Qx in it, at an x of about unit norm.
    q_diagonal = model.Q.diagonal * on_host[1][: len(model.Q.diagonal)] ** 2
    gamma += beta * math.sqrt(np.sum(q_diagonal**2) / max(len(q_diagonal), 1))
    gamma, Q = gamma or 1.0, None
    if last and model.Q and max(abs(np.log2([beta / last.beta, gamma / last.gamma]))) <= DRIFT:
        beta, gamma, Q = last.beta, last.gamma, last.scaled.Q

    def of_rows(xp: Namespace, d: Array, lower: Array, upper: Array, *out: Array) -> Any:
        to_rows = d / beta
        # Zeros that are never written take no memory.
        if xp is not np or xp.any(lower) or xp.any(upper < 0):
            out[0][...] = xp.minimum(lower, upper) * to_rows  # they may cross by rounding
        out[1][...] = upper * to_rows
        return [], []

    def of_columns(xp: Namespace, d: Array, c: Array, costs: Array, *bounds: Array) -> Any:
        costs[...] = c * (d / gamma)
        return of_rows(xp, 1 / d, *bounds)

    n, joined = model.A.shape[1], Joined(*(backend.zeros(sum(model.A.shape)) for _ in range(3)))
    costs, bounds = joined.c[:n], (joined.lower[:n], joined.upper[:n])
    row_bounds = joined.lower[n:], joined.upper[n:]
    backend.sweep(of_rows, rows, row_lower, row_upper, *row_bounds)
    backend.sweep(of_columns, columns, c, costs, lower, upper, *bounds)
    Q = Q or model.Q.scaled(on_host[1][: len(q_diagonal)] * math.sqrt(beta / gamma))
    A = last.scaled.A if last else model.A.scaled(*on_host)
    named = dict(zip(VECTORS, (costs, *row_bounds, *bounds), strict=True))
    scaled = model.derive(A=A, Q=Q, offset=0.0, **named)
    factors = (rows, columns), ruiz_units, *on_host, beta, gamma
    return Scaling(backend, scaled, joined, *factors, entrywise)


def _is_twin(scaled: Matrix, matrix: Matrix) -> bool:
    (own, flipped), (other, other_flipped) = stored(scaled), stored(matrix)
    own = getattr(own, "origin", own)
    if own is other or not (type(own) is type(other) and type(own) in (Sparse, Dense)):
        return own is other
    return flipped == other_flipped and is_same(explicit(own), explicit(other))


def _usual_size(
    backend: Backend, entrywise: bool, unit: float, factors: Array, *vectors: Array
) -> float:
    """Of the scaled vectors, without the outliers: a stand-in for infinity, or a big-M, says
    nothing of the solution. Zero if nothing is left."""

    def sizes(xp: Namespace, factors: Array, *vectors: Array) -> Any:
        scaled = (factors * xp.abs(v) for v in vectors)
        usual = reduce(xp.maximum, (xp.where(v <= OUTLIER * unit, v, 0.0) for v in scaled))
        return [usual * usual], [usual]

    squares, largest = backend.sweep(sizes, factors, *vectors)
    if largest <= NEGLIGIBLE * unit:
        return 0.0
    return largest if entrywise else math.sqrt(squares)


def _equilibrate(
    model: Model, units: Units, backend: Backend, entrywise: bool
) -> tuple[Array, Array, Array]:
    """The factors that bring A's norm to at most 1, and Ruiz's units under them."""
    A, xp = model.A, backend.xp
    rows, columns = backend.array(1 / units.rows), backend.copy(backend.array(units.columns))
    row_sizes, column_sizes = map(backend.zeros, A.shape)
    changes = backend.scalars(2)
    own = {"cones": model.cones, "sizes": row_sizes[model.cone_rows]}  # a cone has one factor
    even_out = backend.chain(
        *([backend.bind_cones(cone.cone_largest, **own)] if model.cones else []),
        backend.bind(vectors.even_out, None, changes, factor=rows, sizes=row_sizes),
        backend.bind(vectors.even_out, None, changes[1:], factor=columns, sizes=column_sizes),
    )

    def passes(rule: Rule, count: int, q_diagonal: HostArray = EMPTY.diagonal) -> None:
        measure = backend.chain(
            backend.bind(vectors.scale, A.times(columns, rule), out=row_sizes, d=rows),
            backend.bind(vectors.scale, A.T.times(rows, rule), out=column_sizes, d=columns),
        )
        # A column of negligible entries must not grow until its Q dwarfs the rest.
        roots, n = backend.array(np.sqrt(np.abs(q_diagonal) / units.objective)), len(q_diagonal)
        for _ in range(count):
            backend.poll()
            measure()
            column_sizes[:n] = xp.maximum(column_sizes[:n], roots * columns[:n])
            even_out()
            if max(backend.read(changes)) < RUIZ_SETTLED:
                break

    if isinstance(A, Operator):  # only 2-norms can be estimated, and they scale as squares
        rows *= rows
        columns *= columns
        passes("Squared", 4)
        return xp.sqrt(rows), xp.sqrt(columns), backend.zeros(sum(A.shape)) + 1
    affordable = RUIZ_ENTRIES / (backend.reductions.sum(A.entries) + 1)
    passes("Largest", int(np.clip(affordable, *RUIZ_PASSES)), model.Q.diagonal)
    ruiz_units = xp.concat([columns, 1 / rows])
    passes("Absolute", 0 if entrywise else 1)
    ruiz_units[: A.shape[1]] /= columns
    ruiz_units[A.shape[1] :] *= rows
    return rows, columns, xp.astype(ruiz_units, xp.float32)  # which is enough for a start
