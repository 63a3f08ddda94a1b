"""The checker of rays. It alone decides `infeasible` and `unbounded`.

It reads the user's own data in float64, through none of the methods' kernels. The test of a Farkas
ray has a compiled twin in kernels/cpu/model/check.h.
"""

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply, term_sizes
from ..driver.settings import LOCAL_SLACK
from .model import ROUNDING, Model, cone, finite, selected

RAY_TOLERANCE = 1e-8  # whatever `tol` is: a loose tolerance must not make a hard LP infeasible
RAY_EXACTNESS = 1e-12  # changing each entry of A by this share must make a ray exact
RAY_MARGIN = 1e-11  # of the terms that cancel in a gain: what data printed to 12 digits may be off


def _excess(values: HostArray, lower: HostArray, upper: HostArray) -> HostArray:
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)


def _proves(
    model: Model, ray: HostArray, gains: HostArray, size: float, wrong: HostArray,
    terms: HostArray, units: HostArray,
) -> bool:  # fmt: skip
    """The gain is real, and the ray is exact but for `wrong`, whose entries are worth `units`.

    `size` is what the checker of points measures the contradicted residual against. A gain that
    it would not tolerate needs no margin but rounding, so that no LP is left between the two.
    """
    whole = model.reductions
    gain, cancelled = whole.sum(gains.sum()), whole.sum(np.abs(gains).sum())
    tolerated = RAY_TOLERANCE * size * whole.norm(ray) / 100
    beyond_rounding = np.where(wrong > ROUNDING * terms, wrong, 0.0)
    return (
        gain > max(ROUNDING * cancelled, min(RAY_MARGIN * cancelled, tolerated))
        and whole.norm(wrong * units) <= RAY_TOLERANCE * gain
        and whole.norm(beyond_rounding) <= RAY_TOLERANCE * gain / min(size, 1.0)
        and not whole.any(wrong > RAY_EXACTNESS * terms)
    )


@np.errstate(all="ignore")
def farkas_gains(model: Model, y: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """The terms of a ray's gain; the part of Aᵀy that no bound allows; and the terms of that."""
    reduced, terms = -multiply(model.A.T.times(y)), term_sizes(model.A.T, y)
    rows = selected(y, model.row_lower, model.row_upper)
    columns = selected(reduced, model.lower, model.upper)
    # A reduced cost is known only to rounding, which a far bound magnifies.
    blur = ROUNDING / 4 * terms * np.abs(finite(columns))
    gains = finite(rows) * y, finite(columns) * reduced, -blur, -model.noise * np.abs(y)
    return np.concatenate(gains), np.abs(reduced) * np.isinf(columns), terms


def proves_infeasible(model: Model, y: HostArray) -> bool:
    return proved_gain(model, y) > 0


def proved_gain(model: Model, y: HostArray) -> float:
    """By how much the least yᵀs over the rows' bounds exceeds the largest yᵀAx over the columns'.
    It is zero unless that is certain."""
    if model.compiled:
        return model.compiled.farkas_gain(model.compiled_units, y)
    if model.reductions.any(np.isinf(selected(y, model.row_lower, model.row_upper)) & (y != 0)):
        return 0.0
    with np.errstate(all="ignore"):
        gains, wrong, terms = farkas_gains(model, y)
        proved = _proves(model, y, gains, model.sizes.primal, wrong, terms, model.units.columns)
    return model.reductions.sum(gains.sum()) if proved else 0.0


@np.errstate(all="ignore")
def proves_unbounded(model: Model, d: HostArray) -> bool:
    """Whether a feasible point can move along d for ever, and gains by it."""
    model = model.ray_lp
    if model.reductions.any(_excess(d, cone(model.lower), cone(model.upper))):
        return False
    wrong = _excess(multiply(model.A.times(d)), cone(model.row_lower), cone(model.row_upper))
    size, units = model.sizes.dual, model.units.objective / model.units.rows
    return _proves(model, d, -model.c * d, size, wrong, term_sizes(model.A, d), units)


def crossed_bounds(model: Model, tol: float) -> tuple[str, int] | None:
    """A row or column whose own bounds leave no room, by more than the checker tolerates."""
    if model.compiled and not model.compiled.has_crossed_bounds():
        return None
    pairs = ("row", model.row_lower, model.row_upper), ("column", model.lower, model.upper)
    if not model.reductions.any(any(np.count_nonzero(lower > upper) for _, lower, upper in pairs)):
        return None
    for (kind, lower, upper), units in zip(pairs, model.units[1::-1], strict=True):
        at = np.flatnonzero(lower > upper)
        local = np.minimum(units[at], np.minimum(units[at], 1.0) + np.abs(upper[at]))
        allowed = tol * np.minimum(model.sizes.primal, LOCAL_SLACK * local)
        allowed += model.noise[at] + model.rounding * model.b[at] if kind == "row" else 0.0
        if len(crossed := at[lower[at] - upper[at] > allowed]):
            return kind, int(crossed[0])
    return None
