"""The last digits of an optimal point, where terms are so large that their rounding shows."""

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply, term_sizes
from ..backends.matrices import has_entries
from ..result import Basis
from .model import Model

ATTEMPTS = 60  # each costs two products
DRIFT = 5e-10  # of its terms: how far a row may move, since those of a vertex must stay tight


def polish(model: Model, x: HostArray, basis: Basis | None) -> HostArray:
    """Move single entries, other than nonbasic ones, while that lowers the rows' violation."""
    A, norm = model.A, model.reductions.norm
    if not has_entries(A):
        return x

    def violation(activity: HostArray) -> HostArray:
        return activity - np.clip(activity, model.row_lower, model.row_upper)

    first, sizes = multiply(A.times(x)), term_sizes(A, x)
    x, left = x.copy(), violation(first)
    held = basis.columns != "basic" if basis else np.zeros(len(x), bool)
    lengths = multiply(A.T.times(np.ones(len(left)), "Squared"))
    for _ in range(ATTEMPTS):
        # The exact coordinate-descent step for every entry, and what each would gain.
        slope = multiply(A.T.times(left))
        moved = np.clip(x - slope / np.where(lengths > 0, lengths, 1), model.lower, model.upper)
        gain = -(moved - x) * (2 * slope + (moved - x) * lengths) * ~held
        j = np.argmax(gain)
        if gain[j] <= 0:
            break
        before, x[j] = x[j], moved[j]
        now = violation(activity := multiply(A.times(x)))
        if norm(now) < norm(left) and (np.abs(activity - first) <= DRIFT * (1 + sizes)).all():
            left = now
        else:
            x[j], held[j] = before, True
    return x
