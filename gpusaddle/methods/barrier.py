"""`barrier`: the evolving barrier in primal-dual form.

The variables are v = (x, s), with Ax = s and bounds on both. J/η + H is then the regularised system
of a proximal interior-point method, and η grows as the barrier μ fades.
"""

import math
from typing import NamedTuple

from ..backends import Array, Launch
from ..backends.reference import barrier, krylov, vectors
from ..linalg.saddle import SaddleSystem
from ..lp.resident import GAUGE_SIZE, Resident
from .barrier_start import starting_point
from .driver import Report

PREDICT, MEHROTRA, GONDZIO = 0.0, 1.0, 2.0  # the stages of the kernel `barrier_target`
# 1/η follows this share of μ between its limits. The rows get less: their error is infeasibility.
REGULARISATION, LEAST_REGULARISATION, MOST_REGULARISATION, ROW_SHARE = 1e-3, 1e-12, 1e-9, 1e-2
FREE_REACH = 1e-2  # the squared distance of the bound that a free variable at zero is given
BOOST = 1e-15  # the share added to the factored diagonal, to cover rounding
RETRIES = 8  # of a failed or inaccurate factorisation, each with more boost and regularisation
ACCURACY = 1e-2  # of a solve, as a share of the infeasibility that it is to remove
LEAD = 1e-4  # the gap may not fall further than this below the residuals, or they would freeze
BOUNDARY = 0.99, 0.9995  # the least and the most of the way to a bound that a step goes
PATIENCE = 25  # steps without progress that make a stall


class Direction(NamedTuple):
    """A solved direction's buffers, with the launches that fill and take it."""

    dv: Array
    dy: Array
    aim: Launch  # from the other direction to the right-hand side of this one
    finish: Launch  # from the system's solution to this direction
    take: Launch


class Reach(NamedTuple):
    """How far a direction can go, and what it would leave of the complementarity."""

    primal: float
    dual: float
    coefficients: list[float]

    def lengths(self, share: float) -> tuple[float, float]:
        return min(share * self.primal, 1.0), min(share * self.dual, 1.0)

    def change(self, a: float, b: float) -> float:
        linear_a, linear_b, bilinear = self.coefficients
        return a * linear_a + b * linear_b + a * b * bilinear


class Barrier:
    name = "barrier"
    ray_patience = 1

    def __init__(
        self,
        lp: Resident,
        system: SaddleSystem,
        start: tuple[Array, Array] | None = None,
        daring: float = 1.0,
    ) -> None:
        """`daring` multiplies η."""
        self.lp, self.system, self.backend = lp, system, lp.backend
        backend, xp, n = lp.backend, lp.backend.xp, lp.n
        self._data = {side: xp.concat([lp.bounds[side], lp.row_bounds[side]]) for side in lp.bounds}
        self._c = xp.concat([lp.c, backend.zeros(lp.m)])
        self._state, self.y, self._bound_count = starting_point(
            lp, system, self._c, start, **self._data
        )
        self._inside = vectors.clip(xp, self._state["v"], **self._data)
        self._dual_residual, self._primal_residual = backend.zeros(n + lp.m), backend.zeros(lp.m)
        self._scalars, self._lengths = backend.bank(4), backend.bank(2)
        self._regularisation = backend.bank(3)
        self._totals, self._reach = backend.bank(5 + GAUGE_SIZE), backend.bank(5)
        self._bind()
        self._boost, self._caution, self._idle, self._daring = BOOST, 1.0, 0, daring
        self._records = [math.inf] * 4
        self._mu = backend.dot(self._state["p"], self._state["zl"]) / max(self._bound_count, 1)
        self._measure()

    def _bind(self) -> None:
        backend, system, A, n = self.backend, self.system, self.lp.A, self.lp.n
        bind, v, size = backend.bind, self._state["v"], self._c.shape[0]
        known = self._state | self._data
        pull, self._zero = backend.zeros(size), backend.zeros(self.lp.m)
        self._hessian = backend.chain(
            bind(vectors.store, A.T.times(self.y), out=pull[:n]),
            bind(vectors.combine, self.y, out=pull[n:], a=-1.0, b=0.0, u=self._zero),
            bind(
                barrier.barrier_hessian, pull, self._totals[:3], theta=system.all_theta,
                residual=self._dual_residual, c=self._c, s=self._regularisation, **known,
            ),
            bind(
                krylov.residual, A.times(v[:n]), self._totals[3:5],
                out=self._primal_residual, b=v[n:], shift=self._zero, u=self._zero,
            ),
            self.lp.gauge(self._inside[:n], self.y, self._totals[5:]),
        )  # fmt: skip
        # The activities s are eliminated: h = s − Ax − θg, and then ds = −θ(dy + g).
        rows = {"d": system.all_theta[n:], "u": system.all_g[n:]}
        rows_in = backend.chain(
            bind(vectors.scale_difference, self._zero, out=system.h, a=0.0, **rows),
            bind(vectors.combine, self._primal_residual, out=system.h, a=1.0, b=1.0, u=system.h),
        )
        rows_out = bind(vectors.scale_difference, system.dy, out=system.all_dx[n:], a=-1.0, **rows)

        moves = [{k: backend.zeros(size) for k in ("dp", "dq", "dzl", "dzu")} for _ in range(2)]
        wishes = {k: backend.zeros(size) for k in ("sl", "su")}
        self._directions = []
        for this, other in ((0, 1), (1, 0)):
            dv, dy = backend.zeros(size), backend.zeros(self.lp.m)
            aim = bind(
                barrier.barrier_target, g=system.all_g, residual=self._dual_residual,
                s=self._scalars, **wishes, **moves[other], **known,
            )  # fmt: skip
            finish = bind(
                barrier.barrier_direction, system.all_dx, self._reach, dv=dv,
                **wishes, **moves[this], **known,
            )  # fmt: skip
            keep = bind(vectors.store, system.dy, out=dy)
            take = bind(
                barrier.barrier_move,
                dv,
                inside=self._inside,
                s=self._lengths,
                **moves[this],
                **known,
            )
            launches = backend.chain(aim, rows_in), backend.chain(rows_out, finish, keep), take
            self._directions.append(Direction(dv, dy, *launches))

    def point(self) -> tuple[Array, Array]:
        return self.backend.copy(self._inside[: self.lp.n]), self.backend.copy(self.y)

    def directions(self) -> list[tuple[Array, ...]]:
        """Where there is no solution, the proximal steps tend to a ray, and so does the point."""
        n = self.lp.n
        return [(self._inside[:n], self.y), *((d.dv[:n], d.dy) for d in self._directions)]

    def _measure(self) -> None:
        """Build the Hessian at the new point, and read its residuals."""
        wanted = max(REGULARISATION * self._mu, LEAST_REGULARISATION)
        self._rho = self._caution * min(wanted, MOST_REGULARISATION) / self._daring
        self.backend.write(self._regularisation, (self._rho, self._mu, FREE_REACH))
        self._hessian()
        totals = self.backend.read(self._totals)
        self._gap = totals[0]
        self._mu = self._gap / max(self._bound_count, 1)
        self._infeasibility = math.sqrt(totals[3] + totals[2]), math.sqrt(totals[1])
        self._size = math.sqrt(totals[4])
        self._estimate = self.lp.estimate(totals[5:])

    def _solve(self, which: int, scalars: tuple[float, ...], tolerance: float) -> Reach:
        direction = self._directions[which]
        self.backend.write(self._scalars, scalars)
        direction.aim()
        self._left = self.system.solve(tolerance)
        direction.finish()
        *coefficients, primal, dual = self.backend.read(self._reach)
        return Reach(1 / max(primal, 1e-3), 1 / max(dual, 1e-3), coefficients)

    def _target(self, shrink: float) -> float:
        """Mehrotra's μ for the next point, from what the predictor would leave of the gap."""
        estimate, scaling = self._estimate, self.lp.scaling
        residuals = max(estimate.primal, estimate.dual) * (
            1 + abs(estimate.objective - self.lp.offset)
        )
        floor = LEAD * residuals / (scaling.beta * scaling.gamma * max(self._bound_count, 1))
        return max(self._mu * min(max(shrink, 1e-3), 1.0) ** 3, min(floor, 0.3 * self._mu))

    def _direction(self, fussy: bool) -> tuple[Direction, Reach, float] | None:
        """Mehrotra's predictor and corrector, then Gondzio's correctors while they help."""
        system = self.system
        system.e[...] = system.all_theta[self.lp.n :] + ROW_SHARE * self._rho
        if not system.update(self._boost):
            return None
        tolerance = ACCURACY * max(
            self._infeasibility[0], 1e-2 * min(self._estimate.gap, self._gap)
        )
        reach = self._solve(
            0, (PREDICT, 0.0, 0.0, 0.0), math.inf if system.exact else 10 * tolerance
        )
        a, b = reach.lengths(1.0)
        shrink = (self._gap + reach.change(a, b)) / self._gap if self._gap > 0 else 0.0
        target = self._target(shrink)
        # A predictor that hardly moves says little about the second-order term.
        second_order = min(1.0, 10 * min(a, b))
        reach, best = self._solve(1, (MEHROTRA, target, second_order, 0.0), tolerance), 1
        inaccurate = system.exact and self._left > max(100 * tolerance, 1e-9 * self._size)
        if not math.isfinite(sum(reach.coefficients) + self._left) or (fussy and inaccurate):
            return None
        for _ in range(system.correctors):
            (a, b), left = reach.lengths(1.0), max(self._left, tolerance)
            if min(a, b) > 0.9:
                break
            further = min(1.5 * a + 0.1, 1.0), min(1.5 * b + 0.1, 1.0)
            trial = self._solve(1 - best, (GONDZIO, target, *further), tolerance)
            if not (sum(trial.lengths(1.0)) > 1.01 * (a + b) and self._left <= 10 * left):
                break
            reach, best = trial, 1 - best
        return self._directions[best], reach, shrink

    def step(self, most: int) -> Report:
        for attempt in range(RETRIES):
            if found := self._direction(fussy=attempt < 2):
                break
            self._boost, self._caution = 30 * self._boost, 10 * self._caution
            self._measure()
        else:
            return Report(*self._estimate, 1 / self._rho, stalled=True)
        self._boost, self._caution = max(self._boost / 3, BOOST), max(self._caution / 3, 1.0)
        direction, reach, shrink = found
        a, b = reach.lengths(max(BOUNDARY[0], min(1 - shrink, BOUNDARY[1])))
        self.backend.write(self._lengths, (a, b))
        direction.take()
        self.y += b * direction.dy
        self._mu = max(self._gap + reach.change(a, b), 0.0) / max(self._bound_count, 1)
        self._measure()
        return Report(*self._estimate, 1 / self._rho, stalled=self._stalled())

    def _stalled(self) -> bool:
        error = max(self._estimate[1:])
        measures = [error, max(self._mu, 1e-30), *(max(r, 1e-14) for r in self._infeasibility)]
        self._idle += 1
        for k, value in enumerate(measures):
            if value < 0.7 * self._records[k]:
                self._records[k], self._idle = value, 0
        self._idle += PATIENCE // 3 * self.system.exhausted
        return self._idle > PATIENCE or not math.isfinite(self._gap + error) or 0 < self._mu < 1e-40
