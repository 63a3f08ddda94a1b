"""`barrier`: the evolving barrier in primal-dual form, which is a proximal interior-point method.

The variables are v = (x, s), with Ax = s and bounds on both. With D the barrier's Hessian at μ,
J/η + H is, once s is eliminated,

    K = [ −(Q + Dₓ + ρ)        Aᵀ        ]
        [       A         1/(Dₛ + ρ) + δ ]

where ρ is 1/η for v, and δ is 1/η for y. The rows of a cone have its scaling W² in place of
1/(Dₛ + ρ). A step factors K once, and solves with it a few times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...backends import Array, Pair
from ...backends.budget import Phase
from ...driver.run import Report
from ...linalg.kkt import BOOST
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp
from ..method import LinearMethod
from .iterate import Direction, Iterate

PROXIMAL_SHARE = 1e-2  # of the gap: how much of it ρ, or δ, may be the cause of
LEAST_REGULARISATION = 1e-16
FIRST_MOST_RHO, FIRST_MOST_DELTA, MOST_DELTA = 1e-10, 1e-9, 1e-6  # see `_adapt_regularisation`
# Of a failed or inaccurate factorisation, each with more regularisation. Only a failed one gets
# more boost too, which is itself a cause of inaccuracy.
RETRIES = 8
# Of a solve, as a share of the infeasibility that it is to remove. A factor that meets it at all
# is usually far better, where conjugate gradients stop just there.
DIRECT_ACCURACY, KRYLOV_ACCURACY = 1e-1, 1e-2
# The columns may always miss by this share of what the rows may. A dual residual that is far below
# the primal one is not worth refining for.
COLUMNS_ACCURACY = 1e-1
# A factor's error seldom grows a hundredfold in a step. For each of these shares of the wanted
# accuracy that a solve stays below, the residuals of one more step go unmeasured.
SAFE_EXCESSES = 1e-3, 1e-5, 1e-7
BOUNDARY = 0.85, 0.99, 0.9995  # of the way to a bound: the shortest step, a full one, the last ones
CORRECTOR_WEIGHTS = 0.5, 1.0, 1.7, 3.0  # with which a centrality corrector is tried
# A short step may be stretched by these factors, up to this length, if only this share of the
# variables is in its way. Those stop at this share of their distances from their bounds.
STEP_STRETCHES, LONGEST_STRETCH = (1.4, 2.2, 3.5, 6.0), 0.9
MOST_BLOCKERS, BLOCKER_SHARE = 0.01, 0.25
LAST_PASSING_GAP = 1e-5  # the relative gap below which none is
CENTRINGS, CENTRING_WORK = 2, 1e7  # steps at the end, with cones; and the most that each may take
BARRIER_PATIENCE = 25  # steps without progress that make a stall


class Jam(NamedTuple):
    """So many steps in a row that are this short show that the start was far too small."""

    steps: int
    length: float
    error: float  # below which they show nothing
    lifts: tuple[float, float]  # of the slacks and of the multipliers, in the next start


QP_JAM = Jam(steps=8, length=0.1, error=0.0, lifts=(1.0, 1e5))
# Along a trajectory, the slacks may have to grow a thousandfold from what any one row asks for.
CONE_JAM = Jam(steps=3, length=0.2, error=1e-2, lifts=(1e3, 1.0))


def _share_of_the_way(length: float, sigma: float) -> float:
    """A short step is blocked by a few variables. Going close to their bounds would gain little,
    and leave them to block the next step too."""
    shortest, full, last = BOUNDARY
    return max(shortest + (full - shortest) * length, min(1 - sigma, last))


def _best_weight(length: float, longest: Sequence[float]) -> float:
    """Of a corrector: that of the longest step, or zero if none is longer than this one.

    Among steps that are about as long, the plain corrector centres best.
    """
    steps = {0.0: length} | {
        w: min(step, 1.0) for w, step in zip(CORRECTOR_WEIGHTS, longest, strict=True)
    }
    return max(steps, key=lambda weight: steps[weight] * (1 - 0.01 * abs(weight - 1)))


class Barrier(LinearMethod):
    name = "barrier"
    ray_patience = 1

    def __init__(
        self, lp: DeviceLp, system: SaddleSystem, start: Pair | None = None, eta_factor: float = 1.0
    ) -> None:
        self.lp, self.system, self._eta_factor = lp, system, eta_factor
        self._most_rho, self._most_delta = FIRST_MOST_RHO, FIRST_MOST_DELTA
        self._boost, self._safety = BOOST, 1.0
        self._records, self._idle = [math.inf] * 4, 0
        self._last_length, self._unwatched = 1.0, 0
        self._centrings, self._centring = 0, False
        self._short_steps, self._jams = 0, [CONE_JAM] * bool(lp.cones) + [QP_JAM] * bool(lp.Q)
        with lp.backend.budget.phase(Phase.START):
            self._iterate = Iterate(lp, system, start)
            self.current = self._iterate.x, self._iterate.y
            self._linearise(self._iterate.first_mu, 0.0, (0.0, 0.0))
            lp.backend.trim(lp.A)

    def keep(self) -> Pair:
        return self._iterate.keep()

    def directions(self) -> list[tuple[Array, ...]]:
        """Where there is no solution, the proximal steps tend to a ray, and so does the point."""
        return self._iterate.directions()

    def rest(self) -> None:
        self._iterate.rest()
        self._rested = True

    def centre(self) -> bool:
        """Off the central path, x and z are wrong along a cone's edge by the root of the gap."""
        self._centrings += 1
        cheap = self.system.step_work <= CENTRING_WORK
        self._centring = bool(self.lp.cones) and cheap and self._centrings <= CENTRINGS
        return self._centring

    def step(self, most: int) -> Report:
        if self._rested:
            self._linearise(*self._linearised)
        for attempt in range(RETRIES):
            if found := self._direction(demand_accuracy=attempt < 2):
                break
            self._safety, self._unwatched = 10 * self._safety, 0
            self._linearise(self._mu, self._residuals.gap, self._drifts)
        else:
            return Report(*self._residuals.estimate, 1 / self._rho, stalled=True)
        self._boost, self._safety = max(self._boost / 3, BOOST), max(self._safety / 3, 1.0)
        (direction, sigma), self._centring = found, False
        blocked = direction.lengths(_share_of_the_way(min(direction.lengths()), sigma))
        lengths = self._past_blockers(blocked)
        shares = [
            BLOCKER_SHARE * (own > least) for own, least in zip(lengths, blocked, strict=True)
        ]
        drifts = self._iterate.move(lengths, shares)
        self._last_length = min(lengths)
        left = max(self._residuals.complementarity + direction.change(*lengths), 0.0)
        self._linearise(left / self._iterate.total_weight, self._residuals.gap, drifts)
        if self._jams:
            self._restart_if_jammed(max(lengths))
        estimate, work = self._residuals.estimate, self.system.step_work
        report = Report(*estimate, 1 / self._rho, work=work, stalled=self._stalled())
        if self._iterate.first_mu:
            report.complementarity = self._residuals.complementarity / self._objective_size()
        return report

    def _restart_if_jammed(self, length: float) -> None:
        """Each remedy is tried once."""
        jam = self._jams[0]
        short = length < jam.length and max(self._residuals.estimate[1:]) >= jam.error
        self._short_steps = self._short_steps + 1 if short else 0
        if self._short_steps == jam.steps:
            self._short_steps, self._jams, self._records = 0, self._jams[1:], [math.inf] * 4
            self._linearise(self._iterate.restart(*jam.lifts), 0.0, (0.0, 0.0))

    def _past_blockers(self, lengths: Sequence[float]) -> Sequence[float]:
        """Longer steps, if only a few variables are in their way. Those stop short of their bounds,
        which adds to the residuals that the next steps remove.

        The more variables there are, the further the worst of them lies out, and the more steps it
        would cost. But near the end those residuals would lead, and free variables, which the
        proximal term holds back, are slow to make up for them.
        """
        iterate, near_end = self._iterate, LAST_PASSING_GAP * self._objective_size()
        curved = self.lp.Q or self.lp.cones
        suited = self.system.exact and not (curved or iterate.bounds.free_columns)
        short = [length * STEP_STRETCHES[0] <= LONGEST_STRETCH for length in lengths]
        if not (suited and any(short) and self._residuals.complementarity > near_end):
            return lengths
        tried = [
            min(length * factor, LONGEST_STRETCH) for length in lengths for factor in STEP_STRETCHES
        ]
        counts, most = iterate.blockers(tried, BLOCKER_SHARE), MOST_BLOCKERS * iterate.bounds.count
        passed = [own * (count <= most) for own, count in zip(tried, counts, strict=True)]
        sides = passed[: len(STEP_STRETCHES)], passed[len(STEP_STRETCHES) :]
        return [max(a, *own) if s else a for a, own, s in zip(lengths, sides, short, strict=True)]

    def _objective_size(self) -> float:
        """What the gap is measured against, in the scaled LP's units."""
        lp, objective = self.lp, self._residuals.estimate.objective
        size = lp.sizes.objective + min(abs(objective - lp.offset), abs(objective))
        return size / (lp.scaling.beta * lp.scaling.gamma)

    def _linearise(self, mu: float, gap: float, drifts: Sequence[float]) -> None:
        """K at the present point, with ρ and δ as large as does no harm.

        A step leaves the dual residual ρ·dv, which adds about ρ·Σ|v·dv| to the gap; δ and y do the
        same. Any less regularisation than the gap can bear would only lose digits in the factor.
        """
        self._linearised, self._rested = (mu, gap, drifts), False
        bearable = PROXIMAL_SHARE * max(mu * self._iterate.total_weight, gap)
        rho, delta = (bearable / drift if drift > 0 else math.inf for drift in drifts)
        scale = self._safety / self._eta_factor
        self._rho = scale * max(LEAST_REGULARISATION, min(self._most_rho, rho))
        delta = scale * max(LEAST_REGULARISATION, min(self._most_delta, delta))
        self._residuals, self._drifts = self._iterate.linearise(self._rho, delta, mu), drifts
        self._mu = self._residuals.complementarity / self._iterate.total_weight

    def _direction(self, demand_accuracy: bool) -> tuple[Direction, float] | None:
        """Mehrotra's predictor and corrector, then Gondzio's correctors while they help.

        Those are weighted, as by Colombo and Gondzio. Also returns σ, the share of the
        complementarity that the predictor would leave.
        """
        system, iterate, residuals = self.system, self._iterate, self._residuals
        if not system.update(self._boost):
            self._boost *= 30
            return None
        gap = residuals.complementarity
        floor = max(1e-300, 1e-2 * min(residuals.estimate.gap, gap))
        share = DIRECT_ACCURACY if system.exact else KRYLOV_ACCURACY
        rows, columns = (share * max(floor, r) for r in (residuals.primal, residuals.dual))
        accuracy = [rows, max(columns, COLUMNS_ACCURACY * rows)]

        iterate.solve(math.inf if system.exact else 10 * rows)
        predictor = iterate.predictor()
        lengths = predictor.lengths()
        sigma = (gap + predictor.change(*lengths)) / gap if gap > 0 else 0.0
        target, trust = self._target(sigma), min(1.0, 10 * min(lengths))
        # A predictor that hardly moves says little about the second-order term.
        iterate.aim_past_predictor(*((self._mu, 0.0) if self._centring else (target, trust)))
        excess = self._solve_corrector(accuracy)
        direction = iterate.adopt()
        if not math.isfinite(sum(direction.coefficients) + excess):
            self._boost *= 30
            return None
        if system.exact:
            self._adapt_regularisation(excess)
        if system.exact and excess > 1:
            if demand_accuracy and excess > max(10, 1e-9 * residuals.activity / rows):
                return None
            return direction, sigma  # a corrector would miss too, after as many refinements
        if system.exact and not system.refinements:
            accuracy = [math.inf]  # this factor has shown that it needs no watching

        for _ in range(system.correctors):
            if min(lengths := direction.lengths()) > 0.9:
                break
            centre = max(target, (gap + direction.change(*lengths)) / iterate.total_weight)
            iterate.aim_at_centre(centre, *(min(3 * length + 0.15, 1.0) for length in lengths))
            if not iterate.solve(*accuracy) <= 10 * max(excess, 1):
                break
            weights = map(_best_weight, lengths, iterate.trial(CORRECTOR_WEIGHTS))
            direction = iterate.adopt(*weights)
            if sum(direction.lengths()) < 1.01 * sum(lengths):
                break
        return direction, sigma

    def _solve_corrector(self, accuracy: Sequence[float]) -> float:
        """Returns the multiple of the wanted residual that is left, or zero if it is unmeasured."""
        if self._unwatched:
            self._unwatched -= 1
            return self._iterate.solve(math.inf)
        excess = self._iterate.solve(*accuracy)
        if self.system.exact and not self.system.refinements:
            self._unwatched = sum(excess < safe for safe in SAFE_EXCESSES)
        return excess

    def _adapt_regularisation(self, excess: float) -> None:
        """Allow more of the regularisation that the last solve lacked.

        Eliminating a column puts up to 1/ρ into the rows' pivots, and their rounding then acts as
        a δ that nobody chose. Eliminating a row does the same with 1/δ, and acts as a ρ. Either
        makes the point creep, with full steps and a residual that does not fall.
        """
        rows, columns = self.system.first_residuals
        if rows > columns and excess > 1:
            # A cone's own block loses digits too, which no ρ brings back.
            self._most_rho *= 1 if self.lp.cones else 30
        elif columns > max(rows, 0.1):
            self._most_delta = min(10 * self._most_delta, MOST_DELTA)

    def _target(self, sigma: float) -> float:
        """The μ for the next point: a part of Mehrotra's σ³μ, as the correctors centre too.

        It is more after a short step.
        """
        return self._mu * max(0.15 * min(max(sigma, 1e-3), 1.0) ** 3, (1 - self._last_length) ** 4)

    def _stalled(self) -> bool:
        residuals = self._residuals
        error = max(residuals.estimate[1:])
        infeasibilities = max(residuals.primal, 1e-14), max(residuals.dual, 1e-14)
        self._idle += 1
        for k, value in enumerate((error, max(self._mu, 1e-30), *infeasibilities)):
            if value < 0.7 * self._records[k]:
                self._records[k], self._idle = value, 0
        self._idle += BARRIER_PATIENCE // 3 * self.system.exhausted
        return (
            self._idle > BARRIER_PATIENCE
            or not math.isfinite(self._mu + error)
            or 0 < self._mu < 1e-40
        )
