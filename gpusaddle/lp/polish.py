"""The last digits of a point, where terms are so large that their rounding fails the check."""

from collections.abc import Callable

import numpy as np

from ..backends import Backend, HostArray, Matrix
from ..backends.host import multiply, term_sizes
from ..backends.matrices import explicit
from ..linalg.least_norm import least_change
from .model import HostPoint, Model

ATTEMPTS = 60  # each costs one product
ROUNDING = 8 * np.finfo(float).eps
ROUNDINGS = 30  # of a point in extended precision, each after stretching it a little more
STRETCH = 3e-12  # so that all of them together stay far within the default tolerance


def polish(model: Model, x: HostArray) -> HostArray:
    bounds = (model.lower, model.upper), (model.row_lower, model.row_upper)
    return _nudge(model.A, x, *bounds)[0]


def rounded(model: Model, x: HostArray, y: HostArray, poll: Callable[[], None]) -> HostPoint:
    """Of many float64 points near a vertex in extended precision, those that violate the least."""
    own, (low, high) = model.without_far_bounds().cones(dual=True)
    primal = model.A, x, (model.lower, model.upper), (model.row_lower, model.row_upper)
    dual = model.A.T, y, own, (model.c + low, model.c + high)
    found = []
    for M, v, bounds, limits in (primal, dual):
        best = v, np.inf
        for k in range(ROUNDINGS):
            poll()
            near = np.clip((v * (1 + (-1) ** k * k * STRETCH)).astype(float), *bounds)
            best = min(_nudge(M, near, bounds, limits), best, key=lambda pair: pair[1])
            if not best[1]:
                break
        found.append(best[0])
    return found[0], found[1]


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
    M: Matrix, v: HostArray, bounds: HostPoint, limits: HostPoint
) -> tuple[HostArray, float]:
    """Move single entries while that lowers the violation of Mv's limits, which is returned too."""

    def violation(v: HostArray) -> HostArray:
        image = multiply(M.times(v))
        return image - np.clip(image, *limits)

    left, norm = violation(v), M.reductions.norm
    noise = ROUNDING * term_sizes(M, v)
    if explicit(M) is None or not 0 < norm(left) <= norm(noise):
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
        if norm(now := violation(v)) < norm(left):
            left = now
        else:
            v[j], tried[j] = before, True
    return v, norm(left)
