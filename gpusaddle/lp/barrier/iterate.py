"""The barrier's variables on the device, and the kernels that are bound to them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...backends import Array, Launch, Pair
from ...backends.reference import barrier, krylov, vectors
from ...linalg.saddle import SaddleSystem
from ..device_lp import RESIDUAL_SUMS, DeviceLp, Estimate, scaled_gap
from .bounds import Bounds
from .start import starting_point

# A free variable is lent the curvature of a bound that is about as far away as zero is, and at this
# squared distance at least. The bound has this weight: more would hold the variable back.
FREE_REACH, FREE_WEIGHT = 1e-2, 1e-3
CONE_FREE_WEIGHT = 1e-7  # beside cones, whose own curvature it must not drown
BOUND_SUMS = 5  # of the kernels `barrier_hessian` and `barrier_box`
TRIAL_TERMS, DIRECTION_TERMS = 8, 5  # of those kernels, for each side and for the cones


class Residuals(NamedTuple):
    """In the scaled LP's units, but for the estimate of what the checker would find."""

    complementarity: float
    primal: float
    dual: float
    gap: float  # between the objectives, to which the other two residuals add
    activity: float  # ‖s‖
    estimate: Estimate


class Direction(NamedTuple):
    """A solved direction: how far it can go, and what it would do to the complementarity."""

    coefficients: list[float]
    longest: tuple[float, float]  # primal and dual

    def lengths(self, share: float = 1.0) -> tuple[float, float]:
        return min(share * self.longest[0], 1.0), min(share * self.longest[1], 1.0)

    def change(self, primal: float, dual: float) -> float:
        by_primal, by_dual, by_both = self.coefficients
        return primal * by_primal + dual * by_dual + primal * dual * by_both


class _Launches(NamedTuple):
    rows_out: Launch
    predictor: Launch
    mehrotra: Launch
    gondzio: Launch
    trial: Launch
    adopt: Launch
    blockers: Launch
    move: Launch


class Iterate:
    """v = (x, s) and y, the bounds' slacks and multipliers, and a direction."""

    def __init__(self, lp: DeviceLp, system: SaddleSystem, start: Pair | None) -> None:
        self.lp, self.system, self.backend = lp, system, lp.backend
        backend, self.bounds = lp.backend, Bounds(lp, system)
        self._sides = sides = self.bounds.sides
        self._v, self.y, weight = starting_point(lp, system, self.bounds, start)
        self.x, self.total_weight = self._v[: lp.n], max(weight, 1.0)
        self._cones = cones = self.bounds.cones
        of_cones = backend.dot(cones.slack, self.y[cones.rows]) if cones else 0.0
        self.first_mu = (backend.dot(sides[0].p, sides[0].z) + of_cones) / self.total_weight
        self._primal_residual, self._dv = backend.zeros(lp.m), backend.zeros(lp.n + lp.m)
        # The first side has no residual, and its kernels ignore what they get in its place.
        self._bound_residuals = [backend.xp.zeros_like(s.p) if s.second else s.z for s in sides]
        self._dz, self._targets = ([backend.zeros(s.z.shape[0]) for s in sides] for _ in range(2))
        self._dy, self._solved_dy = backend.zeros(lp.m), backend.zeros(lp.m)
        self._scalars = backend.scalars(4)
        self._totals = backend.scalars(BOUND_SUMS + 2 + RESIDUAL_SUMS + 1)
        self._terms = backend.scalars(3 * DIRECTION_TERMS)
        self._trial_terms = backend.scalars(3 * TRIAL_TERMS)
        self._drifts, self._lengths_tried = backend.scalars(3), backend.scalars(TRIAL_TERMS + 1)
        self._activities_g, self._activities_theta = backend.zeros(lp.m), backend.zeros(lp.m)
        self._linearise, self._launches = self._bind_residuals(), self._bind_direction()
        self._kept: tuple[Pair, Launch] | None = None

    def keep(self) -> Pair:
        """A copy of the point, in the place of the last one: fresh pages would cost more."""
        if not self._kept:
            backend = self.backend
            x, y = backend.zeros(self.lp.n), backend.zeros(self.lp.m)
            copies = (
                backend.bind(vectors.store, self.x, out=x),
                backend.bind(vectors.store, self.y, out=y),
            )
            self._kept = (x, y), backend.chain(*copies)
        self._kept[1]()
        return self._kept[0]

    def rest(self) -> None:
        """Until the next `linearise`, only the point is kept."""
        system = self.system
        self.backend.discard(self._dv, *self._dz, *self._targets, system.rhs, system.diagonal)
        system.rest()

    def directions(self) -> list[tuple[Array, ...]]:
        """The point, its direction and the last solution, each as its x and its y."""
        changes = (self._dv[: self.lp.n], self._dy), (self.system.dx, self._solved_dy)
        return [(self.x, self.y), *changes]

    def restart(self, slacks: float, multipliers: float) -> float:
        """From the cold start, with those this many times larger. Returns its μ."""
        self._v[...], self.y[...], _ = starting_point(
            self.lp, self.system, self.bounds, None, slacks
        )
        for side in self._sides:
            side.z *= multipliers
        self.y[self.lp.cone_rows] *= multipliers
        return slacks * multipliers * self.first_mu

    def linearise(self, rho: float, delta: float, mu: float) -> Residuals:
        """Set the system's θ and E at this point, with these regularisations, and aim at μ = 0."""
        lent = CONE_FREE_WEIGHT if self._cones else FREE_WEIGHT
        self.backend.write(self._scalars, (rho, lent * mu, FREE_REACH, 0.0))
        self._linearise()
        self.system.add_q_diagonal(self.lp.q_diagonal)
        self.system.e += delta
        totals = self.backend.read(self._totals)
        products, dual = totals[0] + totals[2] + totals[-1], totals[1] + totals[3]
        bounds, rows, activity, *sums = totals[BOUND_SUMS - 1 : -1]
        sizes = math.sqrt(rows + bounds), math.sqrt(dual), scaled_gap(sums), math.sqrt(activity)
        return Residuals(products, *sizes, self.lp.estimate(sums))

    def solve(self, *accuracy: float) -> float:
        """For the aim. Returns the multiple of the wanted residual that is left."""
        excess = self.system.solve(*accuracy)
        self._launches.rows_out()
        return excess

    def predictor(self) -> Direction:
        """The solution for the aim that `linearise` has set."""
        self._launches.predictor()
        return self._direction()

    def aim_past_predictor(self, mu: float, trust: float) -> None:
        """As Mehrotra does, with this share of the predictor's second-order term."""
        self.backend.write(self._scalars, (mu, trust, 0.0, 0.0))
        self._launches.mehrotra()

    def aim_at_centre(self, mu: float, primal: float, dual: float) -> None:
        """As Gondzio does, from where the direction would be after steps of these lengths."""
        self.backend.write(self._scalars, (mu, primal, dual, 0.0))
        self._launches.gondzio()

    def trial(self, weights: Sequence[float]) -> list[tuple[float, ...]]:
        """The longest primal steps, and the dual ones, had the solution these four weights."""
        self.backend.write(self._scalars, weights)
        self._launches.trial()
        found = _longest(_by_term(self.backend.read(self._trial_terms), TRIAL_TERMS))
        pairs = map(self._lengths, found[: len(weights)], found[len(weights) :])
        return list(zip(*pairs, strict=True))

    def adopt(self, primal: float = 1.0, dual: float = 1.0) -> Direction:
        """Take the direction to the solution, or by these weights on the way there."""
        # A second side finds its dv blended already.
        self.backend.write(self._scalars, (primal, dual, 0.0, dual))
        self._launches.adopt()
        return self._direction()

    def _direction(self) -> Direction:
        terms = _by_term(self.backend.read(self._terms), DIRECTION_TERMS)
        return Direction([*map(sum, terms[:3])], self._lengths(*_longest(terms[3:])))

    def _lengths(self, primal: float, dual: float) -> tuple[float, float]:
        """Through Q, x is in the dual residual, and unequal steps would add to that."""
        return (min(primal, dual),) * 2 if self.lp.Q else (primal, dual)

    def blockers(self, lengths: Sequence[float], share: float) -> list[float]:
        """For four primal lengths and four dual ones: how many slacks, or multipliers, a step
        would leave below this share of themselves."""
        self.backend.write(self._lengths_tried, (*lengths, share))
        self._launches.blockers()
        terms = self.backend.read(self._trial_terms)
        return [terms[k] + terms[TRIAL_TERMS + k] for k in range(TRIAL_TERMS)]

    def move(self, lengths: Sequence[float], shares: Sequence[float]) -> list[float]:
        """No slack falls below the first share of itself, and no multiplier below the second.

        Returns the drifts: Σ|dv|(|v| + |dv|), and the same for y.
        """
        self.backend.write(self._scalars, (*lengths, *shares))
        self._launches.move()
        return self.backend.read(self._drifts)[:2]

    def _bind_residuals(self) -> Launch:
        backend, bind, lp, system = self.backend, self.backend.bind, self.lp, self.system
        n, bounds, v, g = lp.n, self.bounds, self._v, system.rhs
        c, set_gradient = lp.bind_gradient(self.x, lp.scaling.joined.c)
        activity, totals = self._primal_residual, self._totals
        launches = [
            set_gradient,
            bind(vectors.store, lp.A.times(self.x), out=activity),
            bind(vectors.store, lp.A.T.times(self.y), out=g[:n]),
            lp.bind_residuals(self.x, self.y, totals[BOUND_SUMS + 2 :], products=(activity, g[:n])),
            bind(vectors.combine, self.y, out=g[n:], a=-1.0, b=0.0, u=self.y),
            bind(
                krylov.residual, activity, totals[BOUND_SUMS:],
                out=activity, b=v[n:], shift=c[n:], u=c[n:],
            ),
        ]  # fmt: skip
        for side, r in zip(self._sides, self._bound_residuals, strict=True):
            wholes = {"theta": system.diagonal, "g": g, "v": v, "upper": bounds.upper}
            fields = {"p": side.p, "z": side.z}
            if side.second:
                kernel, sums, fields["r"] = barrier.barrier_box, totals[2:], r
                wholes["other"] = self._sides[0].z
            else:
                kernel, sums, fields["s"] = barrier.barrier_hessian, totals, self._scalars
                wholes |= {"c": c, "lower": bounds.lower}
            fields |= {name: whole[side.span] for name, whole in wholes.items()}
            launches.append(bind(kernel, g[side.span], sums, **fields))
        moving = slice(0, bounds.moving.stop - n)
        launches += [
            bind(vectors.store, system.e[moving], out=self._activities_theta[moving]),
            bind(vectors.store, None, out=system.e[moving.stop :]),
        ]
        launches.append(self._bind_rows(slice(0, lp.m))[0])
        if self._cones:
            launches.append(self._cones.bind_scaling(self.y, activity, totals[-1:]))
        return backend.chain(*launches)

    def _bind_rows(self, span: slice) -> tuple[Launch, Launch]:
        """The activities s are eliminated: before a solve h = s − Ax − θg, and after it
        ds = −θ(dy + g)."""
        system, bind = self.system, self.backend.bind
        theta, solution = self._activities_theta[span], system.dy[span]
        rows = {"h": system.h[span], "g": self._activities_g[span], "theta": theta}
        before = bind(barrier.barrier_rows_in, self._primal_residual[span], **rows)
        dy = self._solved_dy[span]
        return before, bind(barrier.barrier_rows_out, solution, ds=solution, dy=dy, **rows)

    def _bind_direction(self) -> _Launches:
        backend, bind, system = self.backend, self.backend.bind, self.system
        dv, dy, s, moving = self._dv, self._dy, self._scalars, self.bounds.moving
        rows = moving.stop - self.lp.n  # beyond which there are only equations
        rows_in, rows_out = self._bind_rows(slice(0, rows))
        predictor, mehrotra, gondzio, trial, adopt, blockers, move = ([] for _ in range(7))
        for k, side in enumerate(self._sides):
            span, solution = side.span, system.solution[side.span]
            dz, target = self._dz[k], self._targets[k]
            bound: dict[str, Any] = {"p": side.p, "z": side.z, "r": self._bound_residuals[k]}
            bound["second"] = float(side.second)
            terms = self._terms[k * DIRECTION_TERMS :]
            predictor.append(bind(barrier.barrier_predictor, solution, terms, **bound))
            aim = bound | {
                "g": system.rhs[span],
                "target": target,
                "surplus": self.bounds.surplus[span],
                "s": s,
            }
            mehrotra.append(bind(barrier.barrier_mehrotra, solution, **aim))
            gondzio.append(bind(barrier.barrier_gondzio, dv[span], dz=dz, **aim))
            own = bound | {"dv": dv[span], "dz": dz, "target": target}
            adopt.append(bind(barrier.barrier_direction, solution, terms, s=s[2 * k :], **own))
            terms = self._trial_terms[k * TRIAL_TERMS :]
            trial.append(bind(barrier.barrier_trial, solution, terms, s=s, **own))
            own = bound | {"dz": dz, "s": self._lengths_tried}
            blockers.append(bind(barrier.barrier_blockers, dv[span], terms, **own))
            own = bound | {"dz": dz, "s": s, "v": self._v[span]}
            move.append(bind(barrier.barrier_move, dv[span], self._drifts[2 * k :], **own))
        if cones := self._cones:
            terms, whole = self._terms[2 * DIRECTION_TERMS :], backend.zeros(2) + 1.0
            predictor.append(cones.bind_direction(whole, terms))
            past_predictor, recentred = cones.bind_aims(self._primal_residual, s)
            mehrotra.append(past_predictor)
            gondzio.append(recentred)
            adopt.append(cones.bind_direction(s, terms))
            trial.append(cones.bind_trial(s, self._trial_terms[2 * TRIAL_TERMS :]))
            move.append(cones.bind_move(self._v, s))
        if rows < self.lp.m:
            adopt.append(bind(vectors.store, system.dy[rows:], out=self._solved_dy[rows:]))
        adopt.append(bind(barrier.barrier_blend, self._solved_dy, dy=dy, s=s[1:]))
        move.append(bind(barrier.barrier_drift, dy, self._drifts[1:], v=self.y, s=s[1:]))
        aims = [*mehrotra, rows_in], [*gondzio, rows_in]
        chains = [rows_out], predictor, *aims, trial, adopt, blockers, move
        return _Launches(*(backend.chain(*launches) for launches in chains))


def _by_term(totals: Sequence[float], count: int) -> list[Sequence[float]]:
    """Each of so many terms, for each side."""
    return [totals[k::count] for k in range(count)]


def _longest(reciprocals: Sequence[Sequence[float]]) -> list[float]:
    """Steps, from each side's reciprocals of them."""
    return [1 / max(*own, 1e-3) for own in reciprocals]
