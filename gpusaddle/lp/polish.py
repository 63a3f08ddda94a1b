"""The last digits of an optimal point, where terms are so large that their rounding shows."""

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply, term_sizes
from ..backends.matrices import has_entries
from ..result import Basis
from .model import Model

POLISH_WORK = 1e8  # entries in all its products, or else those of a few nudges
NUDGES = 60  # of one point
VERTEX_DRIFT = 5e-10  # of its terms: how far a row of a vertex may move, since it must stay tight
# Each changes how a point rounds, and all stay far within the default tolerance.
STRETCHES = 0.0, *np.geomspace(1e-15, 1e-11, 40) * (-1) ** np.arange(40)


def polish(model: Model, x: HostArray, basis: Basis | None, enough: float) -> HostArray:
    """A point near x, with the same nonbasic entries, whose rows are violated less."""
    if not has_entries(model.A):
        return x
    held = basis.columns != "basic" if basis else np.zeros(len(x), bool)
    best, tries = (np.inf, x), 1 + int(POLISH_WORK / (2 * NUDGES * (model.A.entries + 1)))
    for stretch in STRETCHES[:tries]:
        near = np.where(held, x, np.clip(x * (1 + stretch), model.lower, model.upper))
        found = _nudged(model, near, held.copy(), VERTEX_DRIFT if basis else np.inf)
        if (best := min(best, found, key=lambda pair: pair[0]))[0] <= enough:
            break
    return best[1]


def _nudged(model: Model, x: HostArray, held: HostArray, drift: float) -> tuple[float, HostArray]:
    """Move single entries while that lowers the rows' violation, whose norm is returned too."""
    A, norm = model.A, model.reductions.norm

    def violation(activity: HostArray) -> HostArray:
        return activity - np.clip(activity, model.row_lower, model.row_upper)

    first, sizes = multiply(A.times(x)), term_sizes(A, x)
    left = violation(first)
    lengths = multiply(A.T.times(np.ones(len(left)), "Squared"))
    for _ in range(NUDGES):
        # The exact coordinate-descent step for every entry, and what each would gain.
        slope = multiply(A.T.times(left))
        moved = np.clip(x - slope / np.where(lengths > 0, lengths, 1), model.lower, model.upper)
        gain = -(moved - x) * (2 * slope + (moved - x) * lengths) * ~held
        if gain.max(initial=0) <= 0:
            break
        j = np.argmax(gain)
        before, x[j] = x[j], moved[j]
        now = violation(activity := multiply(A.times(x)))
        if norm(now) < norm(left) and (np.abs(activity - first) <= drift * (1 + sizes)).all():
            left = now
        else:
            x[j], held[j] = before, True
    return norm(left), x
