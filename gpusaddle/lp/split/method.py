"""`split` on an LP: the implicit step in the metric that makes it explicit, which is PDHG.

With τ = η/ω and σ = ηω, the step takes z = (x, y) to ẑ = (x̂, ŷ):

    x̂ = clip(x − τ(c − Aᵀy), lower, upper)
    ŷ = y − σ(s − clip(s − y/σ, row_lower, row_upper)),  where s = A(2x̂ − x)

Each line is one kernel, fused with its product and with the averaging of `halpern.py`.
"""

import math
from collections.abc import Sequence

from ...backends import Array, Launch
from ...backends.matrices import Operator
from ...backends.reference import split
from ...driver.run import Report
from ...linalg.spectrum import norm_estimate
from ..device_lp import RESIDUAL_SUMS, DeviceLp
from .halpern import Halpern


class Split(Halpern):
    ray_patience = 256  # steps between looks for a ray

    def __init__(self, lp: DeviceLp, start: tuple[Array, Array], norm: float | None = None) -> None:
        """`norm` is that of A, where it has been estimated already."""
        self.lp = lp
        self.steers = lp.backend.norm(lp.c) > 0  # without costs, y has no scale to match
        bound = math.inf if isinstance(lp.A, Operator) else 1.0  # what the scaling guarantees
        self.norm = norm_estimate(lp.backend, lp.A, bound) if norm is None else norm
        super().__init__(lp.backend, lp.A, self.norm, start, RESIDUAL_SUMS)

    def directions(self) -> list[tuple[Array, ...]]:
        """Where there is no solution, ẑ − z tends to a ray, and z drifts along it."""
        return [self.change, self.image]

    def _sides(self) -> tuple[dict[str, Array], dict[str, Array]]:
        (x, y), lp = self.z, self.lp
        primal = {"x": x, "reflected": self.reflected, "anchor": self.anchor[0], "c": lp.c}
        dual = {"y": y, "anchor": self.anchor[1], "s": self.scalars}
        return {**primal, "s": self.scalars, **lp.bounds}, {**dual, **lp.row_bounds}

    def bind_step(self, offset: int) -> Launch:
        (primal, dual), bind, A = self._sides(), self.backend.bind, self.A
        return self.backend.chain(
            bind(split.primal_step, A.T.times(self.z[1]), offset=float(offset), **primal),
            bind(split.dual_step, A.times(self.reflected), offset=float(offset), **dual),
        )

    def bind_probe(self, primal_totals: Array, dual_totals: Array) -> Launch:
        (primal, dual), bind, A = self._sides(), self.backend.bind, self.A
        for side, image, change in zip((primal, dual), self.image, self.change, strict=True):
            side.update(image=image, change=change)
        return self.backend.chain(
            bind(split.primal_probe, A.T.times(self.z[1]), primal_totals, **primal),
            bind(split.dual_probe, A.times(self.reflected), dual_totals, **dual),
        )

    def bind_residuals(self, totals: Array) -> Launch:
        return self.lp.bind_residuals(self.image[0], self.image[1], totals)

    def report(self, totals: Sequence[float]) -> Report:
        return Report(*self.lp.estimate(totals), self.eta)
