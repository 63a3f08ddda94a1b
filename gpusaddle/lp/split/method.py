"""`split` on an LP: the implicit step in the metric that makes it explicit, which is PDHG.

With τ = η/ω and σ = ηω, the step takes z = (x, y) to ẑ = (x̂, ŷ):

    x̂ = clip(x − τ(c − Aᵀy), lower, upper)
    ŷ = y − σ(s − clip(s − y/σ, row_lower, row_upper)),  where s = A(2x̂ − x)

Each line is one kernel, fused with its product and with the averaging of `halpern.py`.

For a QP, x̂ = clip(x − (c + Qx − Aᵀy)/(1/τ + d), lower, upper), with a diagonal d ⪰ Q. That is still
an implicit step, in a metric with d − Q added; where Q is diagonal, it is the exact proximal one.

On the rows of a cone, ŷ is the projection onto it of y − σ(s − b).
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...backends import Array, Backend, HostArray, Launch, Pair
from ...backends.budget import Phase
from ...backends.kernel import Kernel
from ...backends.matrices import Operator
from ...backends.reference import cone, split, vectors
from ...driver.run import Report
from ...linalg.quadratic import Quadratic
from ...linalg.spectrum import norm_estimate
from ..device_lp import RESIDUAL_SUMS, DeviceLp
from ..method import LinearMethod
from .halpern import BLOCK_STEPS, STEP_SHARE, Halpern

# From this many entries, the first block of steps makes do with the scaling's bound on ‖A‖.
# On LPs from applications that is seldom too large.
ROUGH_ENTRIES = 3e6


def _majorant(backend: Backend, Q: Quadratic) -> HostArray:
    """The least multiple of Q's diagonal that is at least Q."""
    if Q.separable or not Q.diagonal.any():
        return Q.diagonal
    diagonal = np.zeros_like(Q.diagonal)
    diagonal[Q.touched] = np.maximum(Q.diagonal, 1e-8 * Q.diagonal.max())[Q.touched]
    units = np.divide(1, np.sqrt(diagonal), out=0 * diagonal, where=diagonal > 0)
    return 1.01 * norm_estimate(backend, Q.matrix.scaled(units, units)) * diagonal


class Split(Halpern, LinearMethod):
    ray_patience = 256  # steps between looks for a ray

    def __init__(self, lp: DeviceLp, start: Pair, norm: float | None = None) -> None:
        """`norm` is that of A, where it has been estimated already."""
        self.lp = lp
        # Without an objective, y has no scale to match.
        self.steers = lp.backend.norm(lp.c) + lp.Q.matrix.entries > 0
        bound = math.inf if isinstance(lp.A, Operator) else 1.0  # what the scaling guarantees
        self._estimate = partial(norm_estimate, lp.backend, lp.A, bound)
        large = lp.backend.reductions.max(lp.A.entries) > ROUGH_ENTRIES
        self._rough = large and math.isfinite(bound) and norm in (None, bound)
        with lp.backend.budget.phase(Phase.START):
            self.norm = norm or (bound if self._rough else self._estimate())
            self._damping = lp.backend.array(_majorant(lp.backend, lp.Q))
            self._shares, self._slope, self._zero = map(lp.backend.zeros, [len(lp.Q.diagonal)] * 3)
            super().__init__(lp.backend, lp.A, self.norm, start, RESIDUAL_SUMS)

    def step(self, most: int) -> Report:
        if self._rough and self.total_steps >= BLOCK_STEPS and self.epoch_steps == 0:
            self._rough, self.norm = False, self._estimate()
            self.eta = STEP_SHARE / (self.norm or 1.0)
        return super().step(most)

    def directions(self) -> list[tuple[Array, ...]]:
        """Where there is no solution, ẑ − z tends to a ray, and z drifts along it."""
        return [self.change, self.image]

    def _sides(self) -> tuple[dict[str, Array], dict[str, Array]]:
        (x, y), lp = self.z, self.lp
        primal = {"x": x, "reflected": self.reflected, "anchor": self.anchor[0], "c": lp.c}
        dual = {"y": y, "anchor": self.anchor[1], "s": self.scalars}
        return {**primal, "s": self.scalars, **lp.bounds}, {**dual, **lp.row_bounds}

    def set_lengths(self, tau: float, sigma: float) -> None:
        super().set_lengths(tau, sigma)
        if self.lp.Q:
            self._shares[...] = 1 / (1 + tau * self._damping)

    @cached_property
    def _gradient(self) -> tuple[Array, Launch]:
        return self.lp.bind_gradient(self.z[0], self.lp.c)

    def _bind_primal(self, kernel: Kernel, totals: Array | None, fields: dict[str, Any]) -> Launch:
        bind, ATy = self.backend.bind, self.A.T.times(self.z[1])
        if not self.lp.Q:
            return bind(kernel, ATy, totals, **fields)
        slope, (gradient, set_gradient) = self._slope, self._gradient
        return self.backend.chain(
            set_gradient,
            bind(vectors.scale_difference, ATy, out=slope, d=self._shares, a=1.0, u=gradient),
            bind(kernel, slope, totals, **fields | {"c": self._zero}),
        )

    def _bind_dual(self, kernel: Kernel, totals: Array | None, fields: dict[str, Any]) -> Launch:
        backend, lp, image = self.backend, self.lp, self.A.times(self.reflected)
        if not lp.cones:
            return backend.bind(kernel, image, totals, **fields)
        activity, rows = lp.activity, lp.cone_rows
        own = {"activity": activity[rows], "y": self.z[1][rows], "b": fields["lower"][rows]}
        return backend.chain(
            backend.bind(vectors.store, image, out=activity),
            backend.bind_cones(cone.cone_activity, lp.cones, s=self.scalars, **own),
            backend.bind(kernel, activity, totals, **fields),
        )

    def bind_step(self, offset: int) -> Launch:
        primal, dual = self._sides()
        first = self._bind_primal(split.primal_step, None, {**primal, "offset": float(offset)})
        second = self._bind_dual(split.dual_step, None, {**dual, "offset": float(offset)})
        return self.backend.chain(first, second)

    def bind_probe(self, primal_totals: Array, dual_totals: Array) -> Launch:
        primal, dual = self._sides()
        for side, image, change in zip((primal, dual), self.image, self.change, strict=True):
            side.update(image=image, change=change)
        first = self._bind_primal(split.primal_probe, primal_totals, primal)
        second = self._bind_dual(split.dual_probe, dual_totals, dual)
        return self.backend.chain(first, second)

    def bind_residuals(self, totals: Array) -> Launch:
        return self.lp.bind_residuals(self.image[0], self.image[1], totals)

    def report(self, totals: Sequence[float]) -> Report:
        return Report(*self.lp.estimate(totals), self.eta)
