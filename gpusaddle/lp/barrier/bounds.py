"""Which bounds the barrier's variables have, and where their slacks and multipliers live."""

import numpy as np

from ...backends import Array, Backend
from ...backends.matrices import Sparse
from ...backends.reference.start import Side
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp
from .cones import ConeSide

LINKING = 128  # entries from which a row or column may link the parts of an LP


class Bounds:
    """Of v = (x, s). Presolve leaves the boxed variables together, and the equations last, so that
    neither side's span has much in it to skip."""

    def __init__(self, lp: DeviceLp, system: SaddleSystem) -> None:
        backend, xp = lp.backend, lp.backend.xp
        _, self.lower, self.upper = lp.scaling.joined
        self.surplus, self.cones = _surplus(lp), ConeSide(lp, system) if lp.cones else None
        moves, below, above = self.lower != self.upper, *map(xp.isfinite, (self.lower, self.upper))
        boxed, free = moves & below & above, ~(below | above)
        self.moving = slice(0, max(lp.n, _span(backend, moves).stop))
        self.sides = [_side(backend, self.moving, second=False)]
        if (span := _span(backend, boxed)).stop:
            self.sides.append(_side(backend, span, second=True))
        self.count = int(xp.count_nonzero(moves & ~free))  # of the variables that a bound may stop
        self.free_columns = int(xp.count_nonzero(free[: lp.n]))


def _surplus(lp: DeviceLp) -> Array:
    """By how much each variable's bounds weigh more than 1 on the central path.

    A column that links many scenarios feels all of their barriers. If its own counts only
    once, it is pressed against its bound early on, and the path turns sharply to bring it back.
    The same goes for the slack of a long row. Zeros that are never written take no memory.
    """
    surplus = np.zeros(lp.n + lp.m)
    if isinstance(lp.A, Sparse):
        for lengths, own in zip(lp.A.lengths(), np.split(surplus, [lp.n])[::-1], strict=True):
            if len(long := np.flatnonzero(lengths >= LINKING)):
                usual = 2 * max(float(np.median(lengths)), 1.5)
                own[long] = np.maximum(lengths[long] / usual - 1, 0.0)
    return lp.backend.array(surplus)


def _side(backend: Backend, span: slice, second: bool) -> Side:
    size = span.stop - span.start
    present = backend.xp.zeros(size, dtype=backend.xp.bool)
    return Side(span, second, backend.zeros(size), backend.zeros(size), present)


def _span(backend: Backend, marked: Array) -> slice:
    """From the first marked entry to the last."""
    xp = backend.xp
    if not bool(xp.any(marked)):
        return slice(0, 0)
    marks = xp.astype(marked, xp.int8)
    return slice(int(xp.argmax(marks)), marks.shape[0] - int(xp.argmax(xp.flip(marks))))
