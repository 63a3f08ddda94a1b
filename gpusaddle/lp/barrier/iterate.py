"""The barrier's variables on the device, and the kernels that are bound to them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...backends import Array, Launch, Pair
from ...backends.reference import barrier, krylov, vectors
from ...linalg.saddle import SaddleSystem
from ..device_lp import RESIDUAL_SUMS, DeviceLp, Estimate, scaled_gap
from .bounds import Bounds
from .start import starting_point

MEHROTRA, GONDZIO = 1.0, 2.0  # the stages of the kernel `barrier_aim`
# A free variable is lent the curvature of a bound that is about as far away as zero is, and at this
# squared distance at least. The bound has this weight: more would hold the variable back.
FREE_REACH, FREE_WEIGHT = 1e-2, 1e-3
HESSIAN_SUMS, TRIAL_TERMS, DIRECTION_TERMS = 3, 8, 5  # of those kernels, for each side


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


class Iterate:
    """v = (x, s) and y, the bounds' slacks and multipliers, and a direction."""

    def __init__(self, lp: DeviceLp, system: SaddleSystem, start: Pair | None) -> None:
        self.lp, self.system, self.backend = lp, system, lp.backend
        backend, self._bounds = lp.backend, Bounds(lp)
        self._sides = sides = self._bounds.sides
        self._v, self.y, weight = starting_point(lp, system, self._bounds, start)
        self.x, self.total_weight = self._v[: lp.n], max(weight, 1.0)
        self.first_mu = backend.dot(sides[0].p, sides[0].z) / self.total_weight
        self._reduced, self._primal_residual = backend.zeros(lp.n + lp.m), backend.zeros(lp.m)
        self._bound_residuals = [backend.xp.zeros_like(side.p) for side in sides]
        self._targets = [backend.xp.zeros_like(side.p) for side in sides]
        self._dv = backend.zeros(lp.n + lp.m)
        self._dy, self._solved_dy = backend.zeros(lp.m), backend.zeros(lp.m)
        self._scalars = backend.scalars(4)
        self._totals = backend.scalars(2 * HESSIAN_SUMS + 2 + RESIDUAL_SUMS)
        self._terms = backend.scalars(2 * DIRECTION_TERMS)
        self._trial_terms = backend.scalars(2 * TRIAL_TERMS)
        self._drifts = backend.scalars(2)
        # The activities s are eliminated: h = s − Ax − θg, and then ds = −θ(dy + g).
        rows, bind = {"g": backend.zeros(lp.m), "theta": system.all_theta[lp.n :]}, backend.bind
        self._rows_in = bind(barrier.barrier_rows_in, self._primal_residual, h=system.h, **rows)
        rows |= {"ds": system.dy, "dy": self._solved_dy}
        self._rows_out = bind(barrier.barrier_rows_out, system.dy, **rows)
        self._linearise = self._bind_residuals()
        self._aim, self._trial, self._adopt, self._move = self._bind_direction()

    def point(self) -> Pair:
        """A copy, within the bounds that x itself reaches only in the limit."""
        bounds = self.lp.bounds.values()
        (x,) = self.backend.mapped(1, lambda *parts: [vectors.clip(*parts)], self.x, *bounds)
        return x, self.backend.copy(self.y)

    def directions(self) -> list[tuple[Array, ...]]:
        """The point, its direction and the last solution, each as its x and its y."""
        changes = (self._dv[: self.lp.n], self._dy), (self.system.dx, self._solved_dy)
        return [(self.x, self.y), *changes]

    def restart(self, lift: float) -> float:
        """From the cold start, with its multipliers this many times larger. Returns its μ."""
        self._v[...], self.y[...], _ = starting_point(self.lp, self.system, self._bounds, None)
        for side in self._sides:
            side.z *= lift
        return lift * self.first_mu

    def linearise(self, rho: float, delta: float, mu: float) -> Residuals:
        """Set the system's θ and E at this point, with these regularisations, and aim at μ = 0."""
        self.backend.write(self._scalars, (rho, FREE_WEIGHT * mu, FREE_REACH, 0.0))
        self._linearise()
        self.system.add_q_diagonal(self.lp.q_diagonal)
        self.system.e[...] = self.system.all_theta[self.lp.n :] + delta
        totals = self.backend.read(self._totals)
        products, dual, bounds = (totals[k] + totals[k + HESSIAN_SUMS] for k in range(HESSIAN_SUMS))
        rows, activity, *sums = totals[2 * HESSIAN_SUMS :]
        sizes = math.sqrt(rows + bounds), math.sqrt(dual), scaled_gap(sums), math.sqrt(activity)
        return Residuals(products, *sizes, self.lp.estimate(sums))

    def aim(self, stage: float, mu: float, primal: float, dual: float) -> None:
        """At a correction of the direction, in place of the predictor at which `linearise` aims."""
        self.backend.write(self._scalars, (stage, mu, primal, dual))
        self._aim()

    def solve(self, *accuracy: float) -> float:
        """For the aim. Returns the multiple of the wanted residual that is left."""
        excess = self.system.solve(*accuracy)
        self._rows_out()
        return excess

    def trial(self, weights: Sequence[float]) -> list[tuple[float, ...]]:
        """The longest primal steps, and the dual ones, had the solution these four weights."""
        self.backend.write(self._scalars, weights)
        self._trial()
        terms = self.backend.read(self._trial_terms)
        found = _longest(terms[:TRIAL_TERMS], terms[TRIAL_TERMS:])
        pairs = map(self._lengths, found[: len(weights)], found[len(weights) :])
        return list(zip(*pairs, strict=True))

    def adopt(self, primal: float = 1.0, dual: float = 1.0) -> Direction:
        """Take the direction to the solution, or by these weights on the way there."""
        # A second side finds its dv blended already.
        self.backend.write(self._scalars, (primal, dual, 0.0, dual))
        self._adopt()
        terms = self.backend.read(self._terms)
        first, second = terms[:DIRECTION_TERMS], terms[DIRECTION_TERMS:]
        longest = self._lengths(*_longest(first[3:], second[3:]))
        return Direction([first[k] + second[k] for k in range(3)], longest)

    def _lengths(self, primal: float, dual: float) -> tuple[float, float]:
        """Through Q, x is in the dual residual, and unequal steps would add to that."""
        return (min(primal, dual),) * 2 if self.lp.Q else (primal, dual)

    def move(self, primal: float, dual: float) -> list[float]:
        """Returns the drifts: Σ|dv|(|v| + |dv|), and the same for y."""
        self.backend.write(self._scalars, (primal, dual, 0.0, 0.0))
        self._move()
        return self.backend.read(self._drifts)

    def _bind_residuals(self) -> Launch:
        backend, bind, lp, system = self.backend, self.backend.bind, self.lp, self.system
        n, bounds, v, reduced = lp.n, self._bounds, self._v, self._reduced
        c, set_gradient = lp.bind_gradient(self.x, lp.scaling.joined.c)
        activity, totals = self._primal_residual, self._totals
        launches = [
            set_gradient,
            bind(vectors.store, lp.A.times(self.x), out=activity),
            bind(vectors.store, lp.A.T.times(self.y), out=reduced[:n]),
            lp.bind_residuals(
                self.x, self.y, totals[2 * HESSIAN_SUMS + 2 :], products=(activity, reduced[:n])
            ),
            bind(vectors.combine, self.y, out=reduced[n:], a=-1.0, b=0.0, u=c[n:]),
            bind(
                krylov.residual, activity, totals[2 * HESSIAN_SUMS :],
                out=activity, b=v[n:], shift=c[n:], u=c[n:],
            ),
        ]  # fmt: skip
        for side, r, target in zip(self._sides, self._bound_residuals, self._targets, strict=True):
            span = side.span
            wholes = {"theta": system.all_theta, "g": system.rhs, "v": v, "upper": bounds.upper}
            fields = {"r": r, "target": target, "p": side.p, "z": side.z}
            if side.second:
                kernel, sums = barrier.barrier_box, totals[HESSIAN_SUMS:]
                wholes["other"] = self._sides[0].z
            else:
                kernel, sums = barrier.barrier_hessian, totals
                wholes |= {"reduced": reduced, "c": c, "lower": bounds.lower}
                fields["s"] = self._scalars
            fields |= {name: whole[span] for name, whole in wholes.items()}
            launches.append(bind(kernel, reduced[span], sums, **fields))
        return backend.chain(*launches, self._rows_in)

    def _bind_direction(self) -> list[Launch]:
        """The launches of `aim`, `trial`, `adopt` and `move`."""
        backend, bind, system = self.backend, self.backend.bind, self.system
        dv, dy, s = self._dv, self._dy, self._scalars
        aim, trial, adopt, move = [], [], [], []
        for k, side in enumerate(self._sides):
            span, g, solution = side.span, system.rhs[side.span], system.solution[side.span]
            dz = backend.xp.zeros_like(side.z)
            bound = {"p": side.p, "z": side.z, "dz": dz, "r": self._bound_residuals[k]}
            own = bound | {"dv": dv[span], "target": self._targets[k]}
            so_far = g if side.second else self._reduced[span]
            aim.append(bind(barrier.barrier_aim, so_far, g=g, weight=side.weight, s=s, **own))
            terms = self._trial_terms[k * TRIAL_TERMS :]
            trial.append(bind(barrier.barrier_trial, solution, terms, s=s, **own))
            terms = self._terms[k * DIRECTION_TERMS :]
            adopt.append(bind(barrier.barrier_direction, solution, terms, s=s[2 * k :], **own))
            move.append(bind(barrier.barrier_move, dv[span], s=s, **bound))
        aim.append(self._rows_in)
        adopt.append(bind(barrier.barrier_blend, self._solved_dy, dy=dy, s=s[1:]))
        moving = self._bounds.moving
        move.append(bind(barrier.barrier_drift, dv[moving], self._drifts, v=self._v[moving], s=s))
        move.append(bind(barrier.barrier_drift, dy, self._drifts[1:], v=self.y, s=s[1:]))
        return [backend.chain(*launches) for launches in (aim, trial, adopt, move)]


def _longest(first: Sequence[float], second: Sequence[float]) -> list[float]:
    """Steps, from each side's reciprocals of them."""
    return [1 / max(*pair, 1e-3) for pair in zip(first, second, strict=True)]
