"""The one checker. It alone decides `optimal`, `infeasible` and `unbounded` for an LP.

It reads the user's own data in float64, through NumPy and SciPy and none of our kernels.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply, term_sizes
from .model import FAR, Model, cone, finite, selected

LOCAL_SLACK = 100  # a single row or column may miss by this many tolerances of its own size
RAY_TOLERANCE = 1e-8  # whatever `tol` is: a loose tolerance must not make a hard LP infeasible
RAY_EXACTNESS = 1e-12  # changing each entry of A by this share must make a ray exact
ROUNDING = 4 * np.finfo(float).eps  # of a sum, as a share of its terms
RAY_MARGIN = 1e-11  # a ray's gain must stand this far clear of the terms that cancel in it


@dataclass(frozen=True)
class Residuals:
    objective: float
    primal: float
    dual: float
    gap: float
    reduced_costs: HostArray
    violation: float  # the largest of a row or a bound, in the user's units

    @property
    def error(self) -> float:
        """The smallest tolerance at which the point is optimal."""
        parts = self.primal, self.dual, self.gap
        return math.inf if math.isnan(sum(parts)) else max(parts)


def relative_gap(primal: float, dual: float, offset: float, unit: float) -> float:
    """The stricter of the gaps with and without the constant, which must not excuse anything."""
    size = min(abs(primal) + abs(dual), abs(primal + offset) + abs(dual + offset))
    return abs(primal - dual) / (unit + size)


def _excess(values: HostArray, lower: HostArray, upper: HostArray) -> HostArray:
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)


def _dual_side(
    model: Model, y: HostArray, reduced: HostArray
) -> tuple[HostArray, HostArray, HostArray]:
    """The parts of y and of the reduced costs that no bound allows, and the objective's terms."""
    rows = selected(y, model.row_lower, model.row_upper)
    columns = selected(reduced, model.lower, model.upper)
    terms = np.concatenate([finite(rows) * y, finite(columns) * reduced])
    return np.abs(y) * np.isinf(rows), np.abs(reduced) * np.isinf(columns), terms


def _extent(model: Model, point: HostArray, *data: HostArray) -> float:
    """The point's largest entry, or the data's smallest other than zero if that is larger."""
    sizes = np.abs(np.concatenate(data))
    least = -model.reductions.max(-sizes.min(where=sizes > 0, initial=np.inf))
    return max(model.reductions.largest(finite(point)), least)


def _units(model: Model, x: HostArray, y: HostArray) -> tuple[list[HostArray], float]:
    """What is added to each denominator: of the rows, x, the columns and y; and of the gap.

    Each is 1, unless the LP's own numbers are smaller. In the balanced LP all entries of x
    share one unit, and so do those of y. Rescaling a row or a column only moves its factor.
    """
    rows, columns = model.balance
    bounds = model.row_lower * rows, model.row_upper * rows, model.lower / columns
    x_size = _extent(model, x / columns, *bounds, model.upper / columns)
    y_size = _extent(model, y / rows, model.c * columns)
    units = x_size / rows, x_size * columns, y_size / columns, y_size * rows
    least = np.finfo(float).tiny
    return [np.fmax(np.minimum(u, 1), least) for u in units], max(min(x_size * y_size, 1), least)


@np.errstate(all="ignore")
def measure(model: Model, x: HostArray, y: HostArray) -> Residuals:
    """Each of `primal` and `dual` is the larger of a norm and of the worst single entry's test."""
    whole, A, (b_norm, c_norm) = model.reductions, model.A, model.norms
    (row_unit, x_unit, column_unit, y_unit), objective_unit = _units(model, x, y)

    activity = multiply(A.times(x))
    rows = _excess(activity, model.row_lower, model.row_upper)
    bounds = _excess(x, model.lower, model.upper)
    primal = math.hypot(whole.norm(rows), whole.norm(bounds))
    primal /= (whole.largest(row_unit) or 1.0) + b_norm
    missed = finite(np.where(activity < model.row_lower, model.row_lower, model.row_upper))
    local = max(
        whole.largest(rows / (row_unit + np.abs(missed) + term_sizes(A, x))),
        whole.largest(bounds / (x_unit + np.abs(x))),
    )

    reduced, sizes = model.c - multiply(A.T.times(y)), np.abs(model.c) + term_sizes(A.T, y)
    wrong_y, wrong, terms = _dual_side(model, y, reduced)
    dual = math.hypot(whole.norm(wrong_y), whole.norm(wrong))
    dual /= (whole.largest(column_unit) or 1.0) + c_norm
    dual_local = max(whole.largest(wrong / (column_unit + sizes)), whole.largest(wrong_y / y_unit))
    # A reduced cost that is only rounding has no sign, and so does not select a far bound.
    far = np.abs(finite(selected(reduced, model.lower, model.upper))) >= FAR
    np.copyto(terms[len(y) :], reduced * x, where=far & (np.abs(reduced) <= ROUNDING * sizes))

    objective = whole.dot(model.c, x)
    return Residuals(
        objective + model.offset,
        max(primal, local / LOCAL_SLACK),
        max(dual, dual_local / LOCAL_SLACK),
        relative_gap(objective, whole.sum(terms.sum()), model.offset, objective_unit),
        reduced,
        max(whole.largest(rows), whole.largest(bounds)),
    )


def _proves(model: Model, gains: HostArray, wrong: HostArray, sizes: HostArray) -> bool:
    """The gain is real, and changing A's entries by `RAY_EXACTNESS` would make the ray exact."""
    whole = model.reductions
    gain = whole.sum(gains.sum())
    return (
        gain > RAY_MARGIN * whole.sum(np.abs(gains).sum())
        and whole.norm(wrong) <= RAY_TOLERANCE * gain
        and not whole.any(wrong > RAY_EXACTNESS * sizes)
    )


@np.errstate(all="ignore")
def proves_infeasible(model: Model, y: HostArray) -> bool:
    """Whether the least yᵀs over the rows' bounds exceeds the largest yᵀAx over the columns'."""
    reduced, sizes = -multiply(model.A.T.times(y)), term_sizes(model.A.T, y)
    wrong_y, wrong, terms = _dual_side(model, y, reduced)
    # A reduced cost is known only to rounding, which a far bound magnifies.
    blur = np.finfo(float).eps * sizes * np.abs(finite(selected(reduced, model.lower, model.upper)))
    gains = np.concatenate([terms, -blur])
    return not model.reductions.any(wrong_y) and _proves(model, gains, wrong, sizes)


@np.errstate(all="ignore")
def proves_unbounded(model: Model, d: HostArray) -> bool:
    """Whether a feasible point can move along d for ever, and gains by it."""
    wrong = _excess(multiply(model.A.times(d)), cone(model.row_lower), cone(model.row_upper))
    leaves = model.reductions.any(_excess(d, cone(model.lower), cone(model.upper)))
    return not leaves and _proves(model, -model.c * d, wrong, term_sizes(model.A, d))


def crossed_bounds(model: Model, tol: float) -> tuple[str, int] | None:
    """A row or column whose own bounds leave no room, by more than the tolerance."""
    pairs = ("row", model.row_lower, model.row_upper), ("column", model.lower, model.upper)
    for kind, lower, upper in pairs:
        crossed = lower - upper > tol * np.minimum(
            1, 1e-3 * min(model.sizes.primal, 1) + np.abs(lower)
        )
        if crossed.any():
            return kind, int(np.argmax(crossed))
    return None
