"""The checker of rays. It alone decides `infeasible` and `unbounded`.

It reads the user's own data in float64, through none of the methods' kernels. The test of a Farkas
ray has a compiled twin in kernels/cpu/model/check.h.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply, term_sizes
from ..driver.settings import LOCAL_SLACK
from .model import ROUNDING, Model, finite, homogeneous, selected

RAY_TOLERANCE = 1e-8  # whatever `tol` is: a loose tolerance must not make a hard LP infeasible
RAY_EXACTNESS = 1e-12  # changing each entry of A by this share must make a ray exact
# The same where there are cones, whose curvature can turn an error of ε into a gain of √ε.
CONE_EXACTNESS = 1e-13
RAY_MARGIN = 1e-11  # of the terms that cancel in a gain: what data printed to 12 digits may be off


def _excess(values: HostArray, lower: HostArray, upper: HostArray) -> HostArray:
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)


def _beyond(wrong: HostArray, terms: HostArray, share: float) -> HostArray:
    return np.where(wrong <= share * terms, 0.0, wrong)


def _proves(
    model: Model, ray: HostArray, gains: HostArray, size: float,
    wrong: Callable[[float], HostArray], units: HostArray,
) -> bool:  # fmt: skip
    """The gain is real, and the ray is exact but for `wrong`, whose entries are worth `units`. That
    gives the violations which changing each entry of A by a share cannot mend.

    `size` is what the checker of points measures the contradicted residual against. A gain that
    it would not tolerate needs no margin but rounding, so that no LP is left between the two.
    """
    whole = model.reductions
    gain, cancelled = whole.sum(gains.sum()), whole.sum(np.abs(gains).sum())
    tolerated = RAY_TOLERANCE * size * whole.norm(ray) / 100
    return (
        gain > max(ROUNDING * cancelled, min(RAY_MARGIN * cancelled, tolerated))
        and whole.norm(wrong(0.0) * units) <= RAY_TOLERANCE * gain
        and whole.norm(wrong(ROUNDING)) <= RAY_TOLERANCE * gain / min(size, 1.0)
        and not whole.any(wrong(CONE_EXACTNESS if model.cones else RAY_EXACTNESS) > 0)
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
    if (cones := model.cones) and cones.outside(y[model.cone_rows]).any():
        return 0.0
    with np.errstate(all="ignore"):
        gains, violations, terms = farkas_gains(model, y)
        wrong = partial(_beyond, violations, terms)
        proved = _proves(model, y, gains, model.sizes.primal, wrong, model.units.columns)
    return model.reductions.sum(gains.sum()) if proved else 0.0


@np.errstate(all="ignore")
def proves_unbounded(model: Model, d: HostArray) -> bool:
    """Whether a feasible point can move along d for ever, and gains by it."""
    model = model.ray_lp
    if model.reductions.any(_excess(d, homogeneous(model.lower), homogeneous(model.upper))):
        return False
    size, units = model.sizes.dual, model.units.objective / model.units.rows
    wrong = partial(_row_violations, model, multiply(model.A.times(d)), term_sizes(model.A, d))
    return _proves(model, d, -model.c * d, size, wrong, units)


@np.errstate(all="ignore")
def ray_error(model: Model, ray: HostArray, dual: bool) -> float:
    """Its violation, in balanced units, for each unit of gain. It proves nothing by itself."""
    if dual:
        gains, wrong, _ = farkas_gains(model, ray)
        wrong = wrong * model.units.columns
    else:
        model, gains = model.ray_lp, -model.c * ray
        image = multiply(model.A.times(ray))
        wrong = _row_violations(model, image, image, 0.0) * model.units.objective / model.units.rows
    return float(np.linalg.norm(wrong) / gains.sum()) if gains.sum() > 0 else np.inf


def _row_violations(model: Model, image: HostArray, terms: HostArray, share: float) -> HostArray:
    """Of a primal ray with this image, beyond a share of the terms."""
    wrong = _beyond(_excess(image, *model.ray_bounds(False)[1]), terms, share)
    if cones := model.cones:
        rows = model.cone_rows
        loose = cones.loosened(image[rows], share * cones.tied(terms[rows]))
        wrong[rows] = np.abs(cones.outside(loose))
    return wrong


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
