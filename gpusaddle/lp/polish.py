"""The last digits of feasibility, where a row's terms are so large that rounding breaks it."""

import numpy as np

from ..backends import HostArray
from ..backends.host import multiply
from ..backends.matrices import Sparse
from .model import Model

ATTEMPTS = 60  # each costs one product
ROUNDING = 8 * np.finfo(float).eps


def polish(model: Model, x: HostArray) -> HostArray:
    """Nudge single variables, in the user's own units, while that lowers the rows' violation."""
    if not isinstance(model.A, Sparse):
        return x
    A = model.A.csr

    def violation(x: HostArray) -> HostArray:
        activity = A @ x
        return activity - np.clip(activity, model.row_lower, model.row_upper)

    left = violation(x)
    noise = ROUNDING * multiply(model.A.times(np.abs(x), "Absolute"))
    if not 0 < model.reductions.norm(left) <= model.reductions.norm(noise):
        return x
    x, tried = x.copy(), np.zeros(len(x), bool)
    lengths = multiply(model.A.T.times(np.ones(len(left)), "Squared"))
    for _ in range(ATTEMPTS):
        # The exact coordinate-descent step for every column, and what each would gain.
        slope = A.T @ left
        moved = np.clip(x - slope / np.where(lengths > 0, lengths, 1), model.lower, model.upper)
        gain = -(moved - x) * (2 * slope + (moved - x) * lengths) * ~tried
        j = np.argmax(gain)
        if gain[j] <= 0:
            break
        before, x[j] = x[j], moved[j]
        now = violation(x)
        if model.reductions.norm(now) < model.reductions.norm(left):
            left = now
        else:
            x[j], tried[j] = before, True
    return x
