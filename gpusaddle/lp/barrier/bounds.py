"""Which bounds the barrier's variables have, and where their slacks and multipliers live."""

from ...backends import Array, Backend
from ...backends.reference.start import Side
from ..device_lp import DeviceLp


class Bounds:
    """Of v = (x, s). Presolve leaves the boxed variables together, and the equations last, so that
    neither side's span has much in it to skip."""

    def __init__(self, lp: DeviceLp) -> None:
        backend, xp = lp.backend, lp.backend.xp
        _, self.lower, self.upper = lp.scaling.joined
        moves = self.lower != self.upper
        boxed = moves & xp.isfinite(self.lower) & xp.isfinite(self.upper)
        self.moving = slice(0, max(lp.n, _span(backend, moves).stop))
        self.sides = [_side(backend, self.moving, second=False)]
        if (span := _span(backend, boxed)).stop:
            self.sides.append(_side(backend, span, second=True))


def _side(backend: Backend, span: slice, second: bool) -> Side:
    size = span.stop - span.start
    return Side(span, second, *(backend.zeros(size) for _ in range(3)))


def _span(backend: Backend, marked: Array) -> slice:
    """From the first marked entry to the last."""
    xp = backend.xp
    if not bool(xp.any(marked)):
        return slice(0, 0)
    marks = xp.astype(marked, xp.float32)
    return slice(int(xp.argmax(marks)), marks.shape[0] - int(xp.argmax(xp.flip(marks))))
