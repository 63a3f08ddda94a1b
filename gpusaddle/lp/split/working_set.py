"""`split` on the part of an LP that is still in doubt, watched against the whole of it."""

import math

from ...driver.run import Report
from ..device_lp import RESIDUAL_SUMS, DeviceLp
from ..method import LinearMethod
from ..model import HostPoint, Sizes
from ..scaling import scale
from .face import Face
from .method import Split

SPARE_LINES = 0.1  # of the rows in play: this many more rows and columns are kept, in case
INNER_BLOCKS = 8  # of the inner method between looks at the whole LP
NEGLECTED_SHARE = 0.3  # of the residuals within the part: more outside, and it is chosen again
LARGEST_PART = 0.6  # the largest share of the entries at which a part is worth having


class WorkingSet(LinearMethod):
    """Its steps cost a fraction of the whole LP's, and its iterates stay in the cache."""

    name = "split"

    def __init__(self, whole: Split) -> None:
        self.lp, self.backend = whole.lp, whole.backend
        x, y = map(self.backend.host, whole.point())
        self.current: HostPoint = x, y
        self._totals = self.backend.scalars(RESIDUAL_SUMS)
        self._measure = self.lp.bind_residuals(*self.current, self._totals)
        self.omega, self._steps = whole.omega, whole.total_steps
        self.face = Face(self.lp.model, *self.current, SPARE_LINES, None)
        self._inner: Split | None = None

    @property
    def share(self) -> float:
        part, whole = self.face.model.A, self.lp.A
        return (part.entries + 4 * sum(part.shape)) / (whole.entries + 4 * sum(whole.shape))

    def _open(self) -> Split:
        backend, face = self.backend, self.face
        scaling = scale(face.model, backend)
        before = face.restrict(*self.current)
        start = scaling.apply(*before)
        inner = Split(DeviceLp(backend, scaling, 0.0, Sizes()), start)
        # ω is a ratio of dual to primal lengths, so it is converted as those are.
        lengths = [backend.norm(v) or 1.0 for v in (*start, *before)]
        x_unit, y_unit = lengths[0] / lengths[2], lengths[1] / lengths[3]
        self._omega_unit = y_unit / x_unit
        inner.omega, inner.total_steps = self.omega * self._omega_unit, self._steps
        return inner

    def step(self, most: int) -> Report:
        inner, steps = self._inner or self._open(), 0
        for _ in range(INNER_BLOCKS):
            part = inner.step(most - steps)
            steps += part.steps
            if steps == most or part.stalled:
                break
        self._inner, self._steps = inner, inner.total_steps
        self.omega = inner.omega / self._omega_unit
        x, y = self.face.expand(*inner.lp.scaling.undo(*map(self.backend.host, inner.image)))
        self.current[0][...], self.current[1][...] = x, y
        self._measure()
        totals = self.backend.read(self._totals)
        primal, dual = self.face.neglected(x, y)
        if primal > NEGLECTED_SHARE * part.primal or dual > NEGLECTED_SHARE * part.dual:
            self.face, self._inner = Face(self.lp.model, x, y, SPARE_LINES, self.face), None
        stalled = part.stalled or self.share > LARGEST_PART or not math.isfinite(sum(totals))
        return Report(*self.lp.estimate(totals), part.eta, steps, stalled)
