"""The checker of rays. It alone decides `infeasible` and `unbounded`.

It reads the user's own data in float64, through NumPy and SciPy and none of our kernels.
"""

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply, term_sizes
from .model import Model, cone, finite, selected

RAY_TOLERANCE = 1e-8  # whatever `tol` is: a loose tolerance must not make a hard LP infeasible
RAY_EXACTNESS = 1e-12  # changing each entry of A by this share must make a ray exact
BOUND_NOISE = 1e-13  # of the bounds' unit
RAY_MARGIN = 1e-11  # a ray's gain must stand this far clear of the terms that cancel in it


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


def _proves(
    model: Model, gains: HostArray, unit: float, wrong: HostArray, sizes: HostArray
) -> bool:
    """The gain is real, and changing A's entries by `RAY_EXACTNESS` would make the ray exact."""
    whole = model.reductions
    gain = whole.sum(gains.sum())
    return (
        gain > RAY_MARGIN * whole.sum(np.abs(gains).sum())
        and whole.norm(wrong) <= RAY_TOLERANCE * gain / min(unit, 1.0)
        and not whole.any(wrong > RAY_EXACTNESS * sizes)
    )


@np.errstate(all="ignore")
def proves_infeasible(model: Model, y: HostArray) -> bool:
    """Whether the least yᵀs over the rows' bounds exceeds the largest yᵀAx over the columns'."""
    reduced, sizes = -multiply(model.A.T.times(y)), term_sizes(model.A.T, y)
    wrong_y, wrong, terms = _dual_side(model, y, reduced)
    # A reduced cost is known only to rounding, which a far bound magnifies.
    blur = np.finfo(float).eps * sizes * np.abs(finite(selected(reduced, model.lower, model.upper)))
    # And so is a row's bound: one that should be zero often comes as 1e-15.
    noise = BOUND_NOISE * min(model.sizes.primal, 1.0) * np.abs(y)
    gains = np.concatenate([terms, -blur, -noise])
    return not model.reductions.any(wrong_y) and _proves(
        model, gains, model.sizes.primal, wrong, sizes
    )


@np.errstate(all="ignore")
def proves_unbounded(model: Model, d: HostArray) -> bool:
    """Whether a feasible point can move along d for ever, and gains by it."""
    model = model.straight
    wrong = _excess(multiply(model.A.times(d)), cone(model.row_lower), cone(model.row_upper))
    leaves = model.reductions.any(_excess(d, cone(model.lower), cone(model.upper)))
    return not leaves and _proves(
        model, -model.c * d, model.sizes.dual, wrong, term_sizes(model.A, d)
    )


def crossed_bounds(model: Model, tol: float) -> tuple[str, int] | None:
    """A row or column whose own bounds leave no room, by more than the tolerance."""
    pairs = ("row", model.row_lower, model.row_upper), ("column", model.lower, model.upper)
    for kind, lower, upper in pairs:
        at = np.flatnonzero(lower > upper)
        size = np.minimum(1, 1e-3 * min(model.sizes.primal, 1) + np.abs(lower[at]))
        if len(crossed := at[lower[at] - upper[at] > tol * size]):
            return kind, int(crossed[0])
    return None
