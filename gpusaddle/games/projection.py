"""`split` on a matrix game: projection onto the two simplices, with no multipliers and no copy.

    x̂ = P(x − τAᵀy),   ŷ = P(y + σA(2x̂ − x))

P(v) = max(v − level, 0), at the level where the entries add up to 1, which Newton's method finds.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..backends import Array, Backend, Launch, Matrix, Pair
from ..backends.reference import projection, vectors
from ..driver.run import Report
from ..linalg.spectrum import norm_estimate
from ..lp.split.halpern import Halpern

# Newton rounds on a projection's level. A step starts from the last level, which is close; a probe
# may follow a change of step length. Both are even, so the result lands in the same place.
STEP_ROUNDS, PROBE_ROUNDS = 6, 16
ROUGH_NORM = 5e-3  # products with a dense matrix are dear, and half a percent of η is not


class ProjectedSplit(Halpern):
    """x is the column player's strategy, and y the row player's."""

    coupling = -1.0

    def __init__(self, backend: Backend, A: Matrix, scale: float, start: Pair) -> None:
        self.backend, self._scale = backend, scale
        self._shifted = [backend.zeros(size) for size in A.shape[::-1]]
        self._counted = [(backend.scalars(4), backend.scalars(4)) for _ in range(2)]
        self._unused = backend.zeros(A.shape[0])
        # Strategies only move within their simplices, so the payoffs' means do not limit η.
        norm = norm_estimate(backend, A, project=self._centre, settled=ROUGH_NORM)
        super().__init__(backend, A, max(norm, 1e-2 * scale), start, 3)

    def _centre(self, v: Array) -> None:
        xp, totals = self.backend.xp, self.backend.scalars(4)
        self.backend.bind(projection.projection_count, v, totals, counted=self.backend.scalars(4))()
        v -= vectors.like(xp, totals[2] / totals[3], v)

    def _project(self, side: int, rounds: int) -> tuple[Launch, dict[str, Any]]:
        """The launch that shifts one player and finds the level; and what the next kernel takes."""
        bind, v, counted = self.backend.bind, self._shifted[side], self._counted[side]
        gradient = self.A.times(self.reflected) if side else self.A.T.times(self.z[1])
        length, sign = self.scalars[side:], 1.0 if side else -1.0
        moved = {"v": v, "x": self.z[side], "length": length, "sign": sign}
        shift = bind(projection.projection_shift, gradient, **moved)
        there = bind(projection.projection_count, v, counted[1], counted=counted[0])
        back = bind(projection.projection_count, v, counted[0], counted=counted[1])
        reflected = self._unused if side else self.reflected
        fields = {"x": self.z[side], "anchor": self.anchor[side], "reflected": reflected}
        launch = self.backend.chain(shift, *[there, back] * (rounds // 2))
        return launch, fields | {"counted": counted[0]}

    def bind_step(self, offset: int) -> Launch:
        launches = []
        for side, v in enumerate(self._shifted):
            project, fields = self._project(side, STEP_ROUNDS)
            fields |= {"s": self.scalars, "offset": float(offset)}
            launches += [project, self.backend.bind(projection.projection_step, v, **fields)]
        return self.backend.chain(*launches)

    def bind_probe(self, primal_totals: Array, dual_totals: Array) -> Launch:
        launches = []
        for side, totals in enumerate((primal_totals, dual_totals)):
            project, fields = self._project(side, PROBE_ROUNDS)
            fields |= {"image": self.image[side], "change": self.change[side]}
            shifted = self._shifted[side]
            probe = self.backend.bind(projection.projection_probe, shifted, totals, **fields)
            launches += [project, probe]
        return self.backend.chain(*launches)

    def bind_residuals(self, totals: Array) -> Launch:
        bind, (q, p), payoffs = self.backend.bind, self.image, self._unused
        return self.backend.chain(
            bind(vectors.store, self.A.times(q), out=payoffs),
            bind(vectors.dot, payoffs, totals, u=p),
            bind(projection.regret, payoffs, totals[1:], value=totals, sign=1.0),
            bind(projection.regret, self.A.T.times(p), totals[2:], value=totals, sign=-1.0),
        )

    def report(self, totals: Sequence[float]) -> Report:
        value, against_x, against_y = (total / self._scale for total in totals)
        gap = against_x + against_y if math.isfinite(value) else math.inf
        return Report(value, against_x, against_y, gap, self.eta * self._scale, exploitability=gap)
