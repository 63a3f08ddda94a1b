"""The last digits of a point, where terms are so large that their rounding fails the check."""

from collections.abc import Iterator

import numpy as np

from ..backends import Backend, HostArray, Matrix
from ..backends.host import multiply, term_sizes
from ..backends.matrices import has_entries
from ..linalg.least_norm import least_change
from ..result import Basis
from .model import HostPoint, Model

ATTEMPTS = 60  # each costs one product
ROUNDING = 8 * np.finfo(float).eps
DRIFT = 5e-10  # of its terms: how far polishing may move a row of a vertex, which must stay tight
# Each changes how a point rounds, and all stay far within the default tolerance.
STRETCHES = 0.0, *np.geomspace(1e-15, 1e-10, 80) * (-1) ** np.arange(80)


def polish(model: Model, x: HostArray) -> HostArray:
    bounds = (model.lower, model.upper), (model.row_lower, model.row_upper)
    return _nudge(model.A, x, *bounds)[0]


def roundings(model: Model, x: HostArray, y: HostArray, basis: Basis) -> Iterator[HostPoint]:
    """Float64 points near a vertex in extended precision, each violating no more than the last."""
    own, (low, high) = model.without_far_bounds().cones(dual=True)
    basic, slack = basis.columns == "basic", basis.rows == "basic"
    own = np.where(slack, 0.0, own[0]), np.where(slack, 0.0, own[1])
    lower, upper = (np.where(basic, bound, x.astype(float)) for bound in (model.lower, model.upper))
    primal = model.A, x, (lower, upper), (model.row_lower, model.row_upper)
    dual = model.A.T, y, own, (model.c + low, model.c + high)
    best = [(x, np.inf), (y, np.inf)]
    for stretch in STRETCHES:
        for side, (M, v, bounds, limits) in enumerate((primal, dual)):
            if best[side][1]:
                near = np.clip((v * (1 + stretch)).astype(float), *bounds)
                nudged = _nudge(M, near, bounds, limits, DRIFT)
                best[side] = min(nudged, best[side], key=lambda pair: pair[1])
        yield best[0][0], best[1][0]
        if not (best[0][1] or best[1][1]):
            return


def clear_far_bounds(backend: Backend, model: Model, y: HostArray) -> HostArray:
    """The nearest y at which no reduced cost points at a far bound, but for rounding."""
    M, (own, (low, high)) = model.A.T, model.without_far_bounds().cones(dual=True)
    held = low == high
    for _ in range(3):
        reduced, sizes = model.c - multiply(M.times(y)), term_sizes(M, y)
        held |= np.clip(-reduced, low, high) != -reduced
        rows = np.divide(held, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        y = np.clip(y + least_change(backend, M, reduced, rows, np.abs(y)), *own)
    return y


def _nudge(
    M: Matrix, v: HostArray, bounds: HostPoint, limits: HostPoint, drift: float = np.inf
) -> tuple[HostArray, float]:
    """Move single entries while that lowers the violation of Mv's limits, which is returned too."""

    def violation(image: HostArray) -> HostArray:
        return image - np.clip(image, *limits)

    first, sizes = multiply(M.times(v)), term_sizes(M, v)
    left, noise, norm = violation(first), ROUNDING * sizes, M.reductions.norm
    if not has_entries(M) or not 0 < norm(left) <= norm(noise):
        return v, norm(left)
    v, tried = v.copy(), np.zeros(len(v), bool)
    lengths = multiply(M.T.times(np.ones(len(left)), "Squared"))
    for _ in range(ATTEMPTS):
        # The exact coordinate-descent step for every entry, and what each would gain.
        slope = multiply(M.T.times(left))
        moved = np.clip(v - slope / np.where(lengths > 0, lengths, 1), *bounds)
        gain = -(moved - v) * (2 * slope + (moved - v) * lengths) * ~tried
        j = np.argmax(gain)
        if gain[j] <= 0:
            break
        before, v[j] = v[j], moved[j]
        now = violation(image := multiply(M.times(v)))
        if norm(now) < norm(left) and (np.abs(image - first) <= drift * (1 + sizes)).all():
            left = now
        else:
            v[j], tried[j] = before, True
    return v, norm(left)
