"""The Newton finish: the implicit step itself, with a growing η, solved by semismooth Newton.

A proximal step from (x, s, y), with s the rows' activities, maximises a concave, piecewise
quadratic function of y⁺. Its gradient is s(y⁺) − A·x(y⁺) − (y⁺ − y)/σ, where x(·) and s(·) are
clipped linear functions, and its Hessian is −(τ·A_F·A_Fᵀ + τ·I_free + I/σ) over the free entries.
"""

import math
from typing import Any

from ...backends import Pair
from ...backends.reference import finish, vectors
from ...driver.run import Report
from ...linalg.active import ActiveSolver
from ..device_lp import RESIDUAL_SUMS, DeviceLp
from ..method import LinearMethod

FIRST_ETA = 30.0  # times the explicit step's
ENOUGH = 0.5  # a proximal step is solved when its residual is this share of its length
CG_REDUCTION, MOST_CG = 0.1, 1000
SEARCH_STEPS = 12
FINISH_GROWTH = (5, 4.0), (10, 2.0), (math.inf, 1.2)  # of η, by the Newton steps it last needed


class NewtonFinish(LinearMethod):
    name = "finish"
    ray_patience = 20

    def __init__(self, lp: DeviceLp, start: Pair, omega: float) -> None:
        self.lp, self.backend, self.omega, self.eta = lp, lp.backend, omega, FIRST_ETA
        backend, xp, n, m = lp.backend, lp.backend.xp, lp.n, lp.m
        activity = vectors.clip(xp, backend.multiply(lp.A.times(start[0])), **lp.row_bounds)
        self._centre, self._y_centre = xp.concat([start[0], activity]), backend.copy(start[1])
        self.y, self._direction = backend.copy(start[1]), backend.zeros(m)
        self._position, self._image, self._theta = (backend.zeros(n + m) for _ in range(3))
        self._activity, self._velocity = backend.zeros(m), backend.zeros(n)
        self._scalars, self._totals = backend.scalars(2), backend.scalars(2 + RESIDUAL_SUMS)
        self._solver, self._inner = ActiveSolver(backend, lp.A), 0
        self.work = 0.0
        self._bind()
        self._evaluate()

    def _bind(self) -> None:
        lp, backend, bind, n = self.lp, self.backend, self.backend.bind, self.lp.n
        self._slopes = backend.scalars(4)
        sides: tuple[Any, ...] = (
            (slice(n), lp.A.T.times(self.y), self._velocity, lp.c, lp.bounds, 1.0),
            (slice(n, None), self.y, self._direction, backend.zeros(lp.m), lp.row_bounds, -1.0),
        )
        points, slopes = [], []
        for k, (part, ATy, velocity, c, bounds, sign) in enumerate(sides):
            shared = {"position": self._position[part], "s": self._scalars[k:], **bounds}
            points.append(bind(
                finish.proximal_point, ATy, self._totals[k:], image=self._image[part],
                theta=self._theta[part], centre=self._centre[part], c=c, sign=sign, **shared,
            ))  # fmt: skip
            slopes.append(bind(finish.proximal_slope, velocity, self._slopes[2 * k :], **shared))
        x, _ = self.current = self._image[:n], self.y
        activity = bind(vectors.store, lp.A.times(x), out=self._activity)
        residuals = lp.bind_residuals(x, self.y, self._totals[2:])
        self._point = backend.chain(*points, activity, residuals)
        self._slope = backend.chain(*slopes)
        self._push = bind(vectors.store, lp.A.T.times(self._direction), out=self._velocity)

    def _evaluate(self) -> None:
        """The gradient at y, and how small it must be for the proximal step to count as solved."""
        backend, tau, sigma = self.backend, self.eta / self.omega, self.eta * self.omega
        backend.write(self._scalars, (tau, tau))
        self._point()
        totals, moved = backend.read(self._totals), self.y - self._y_centre
        self._gradient = self._image[self.lp.n :] - self._activity - moved / sigma
        self._size = backend.norm(self._gradient)
        length = math.sqrt((totals[0] + totals[1]) / tau + backend.dot(moved, moved) / sigma)
        self._enough = ENOUGH * length / math.sqrt(sigma)
        self._estimate = self.lp.estimate(totals[2:])

    def _search(self, slope: float, own: float) -> float:
        """The root of the piecewise linear slope, by Newton's method within a bracket."""
        tau, low, high, length = self.eta / self.omega, 0.0, math.inf, 1.0
        for _ in range(SEARCH_STEPS):
            self.backend.write(self._scalars, (length * tau, -length * tau))
            self._slope()
            lost, rate, row_lost, row_rate = self.backend.read(self._slopes)
            left = slope - lost + row_lost - length * own
            if not abs(left) > 0.01 * slope:
                break
            low, high = (length, high) if left > 0 else (low, length)
            length += left / (tau * (rate + row_rate) + own)
            if not low < length < high:
                length = math.sqrt(low * high) if low else high / 10
        return length

    def step(self, most: int) -> Report:
        backend, n, sigma = self.backend, self.lp.n, self.eta * self.omega
        tolerance = max(CG_REDUCTION * self._size, 0.5 * self._enough)
        d = self._direction
        theta, e = self._theta[:n], self._theta[n:] + 1 / sigma
        d[...] = self._solver.solve(theta, e, self._gradient, tolerance, MOST_CG)
        self._push()
        slope = backend.dot(d, self._gradient)
        length = self._search(slope, backend.dot(d, d) / sigma) if slope > 0 else 0
        self.y += length * d
        self._evaluate()
        self._inner += 1
        # In steps of split: a dozen passes around the solve, and the solve itself.
        self.work += 12 + self._solver.passes
        report = Report(*self._estimate, self.eta)
        report.stalled = not (length > 0 and math.isfinite(report.error))
        if self._size <= self._enough:
            self._centre[...], self._y_centre[...] = self._image, self.y
            self.eta *= next(factor for most, factor in FINISH_GROWTH if self._inner <= most)
            self._inner = 0
            self._evaluate()
        return report
