"""The barrier's variables on the device, and the kernels that are bound to them."""

import math
from typing import NamedTuple

from ...backends import Array, Launch
from ...backends.reference import barrier, krylov, vectors
from ...linalg.saddle import SaddleSystem
from ..device_lp import RESIDUAL_SUMS, DeviceLp, Estimate, scaled_gap
from .bounds import Bounds
from .start import starting_point

MEHROTRA, GONDZIO = 1.0, 2.0  # the stages of the kernel `barrier_aim`
FREE_REACH = 1e-2  # the squared distance of the bound that a free variable at zero is given
HESSIAN_SUMS, DIRECTION_TERMS = 3, 5  # of those kernels, for each side


class Residuals(NamedTuple):
    """In the scaled LP's units, but for the estimate of what the checker would find."""

    complementarity: float
    primal: float
    dual: float
    gap: float  # between the objectives, to which the other two residuals add
    activity: float  # ‖s‖
    estimate: Estimate


class Buffers(NamedTuple):
    dv: Array
    dy: Array
    aim: Launch  # from the other direction to the right-hand side of this one
    finish: Launch  # from the system's solution to this direction
    take: Launch


class Direction(NamedTuple):
    """A solved direction: how far it can go, and what it would do to the complementarity."""

    slot: int  # of its buffers
    miss: float  # the multiple of the wanted residual that its solve left
    coefficients: list[float]
    longest: tuple[float, float]  # primal and dual

    def lengths(self, share: float = 1.0) -> tuple[float, float]:
        return min(share * self.longest[0], 1.0), min(share * self.longest[1], 1.0)

    def change(self, primal: float, dual: float) -> float:
        by_primal, by_dual, by_both = self.coefficients
        return primal * by_primal + dual * by_dual + primal * dual * by_both


class Iterate:
    """v = (x, s) and y, the bounds' slacks and multipliers, and two directions."""

    def __init__(
        self, lp: DeviceLp, system: SaddleSystem, start: tuple[Array, Array] | None
    ) -> None:
        self.lp, self.system, self.backend = lp, system, lp.backend
        backend, self._bounds = lp.backend, Bounds(lp)
        self._sides = sides = self._bounds.sides
        self._v, self.y, weight = starting_point(lp, system, self._bounds, start)
        self.x, self.total_weight = self._v[: lp.n], max(weight, 1.0)
        self.first_mu = backend.dot(sides[0].p, sides[0].z) / self.total_weight
        self._reduced, self._primal_residual = backend.zeros(lp.n + lp.m), backend.zeros(lp.m)
        self._misses = [backend.xp.zeros_like(side.p) for side in sides]
        self._wishes = [[backend.xp.zeros_like(side.p) for side in sides] for _ in range(2)]
        self._bends = backend.array(lp.curvature.diagonal) if lp.curvature else None
        self._scalars = backend.scalars(4)
        self._totals = backend.scalars(2 * HESSIAN_SUMS + 2 + RESIDUAL_SUMS)
        self._terms = backend.scalars(2 * DIRECTION_TERMS)
        self._drifts = backend.scalars(2)
        # The activities s are eliminated: h = s − Ax − θg, and then ds = −θ(dy + g).
        self._rows = {"g": backend.zeros(lp.m), "theta": system.all_theta[lp.n :]}
        self._rows_in = backend.bind(
            barrier.barrier_rows_in, self._primal_residual, h=system.h, **self._rows
        )
        self._linearise = self._bind_residuals()
        changes = [backend.zeros(lp.n + lp.m) for _ in range(2)]
        self.buffers = [self._bind_direction(slot, changes) for slot in range(2)]

    def point(self) -> tuple[Array, Array]:
        """A copy, within the bounds that x itself reaches only in the limit."""
        bounds = self.lp.bounds.values()
        (x,) = self.backend.mapped(1, lambda *parts: [vectors.clip(*parts)], self.x, *bounds)
        return x, self.backend.copy(self.y)

    def restart(self, lift: float) -> float:
        """From the cold start, with its multipliers this many times larger. Returns its μ."""
        self._v[...], self.y[...], _ = starting_point(self.lp, self.system, self._bounds, None)
        for side in self._sides:
            side.z *= lift
        return lift * self.first_mu

    def linearise(self, rho: float, delta: float, mu: float) -> Residuals:
        """Set the system's θ and E at this point, with these regularisations, and aim at μ = 0."""
        self.backend.write(self._scalars, (rho, mu, FREE_REACH, 0.0))
        self._linearise()
        if self._bends is not None:  # Q's diagonal joins the barrier's Hessian
            self.system.theta /= 1 + self.system.theta * self._bends
        self.system.e[...] = self.system.all_theta[self.lp.n :] + delta
        totals = self.backend.read(self._totals)
        products, dual, bounds = (totals[k] + totals[k + HESSIAN_SUMS] for k in range(HESSIAN_SUMS))
        rows, activity, *sums = totals[2 * HESSIAN_SUMS :]
        sizes = math.sqrt(rows + bounds), math.sqrt(dual), scaled_gap(sums), math.sqrt(activity)
        return Residuals(products, *sizes, self.lp.estimate(sums))

    def predict(self, *accuracy: float) -> Direction:
        """The direction at which `linearise` has aimed."""
        return self._solve(0, accuracy)

    def correct(self, last: Direction, scalars: tuple[float, ...], *accuracy: float) -> Direction:
        """A better direction, into the slot that `last` does not hold."""
        self.backend.write(self._scalars, scalars)
        self.buffers[1 - last.slot].aim()
        return self._solve(1 - last.slot, accuracy)

    def _solve(self, slot: int, accuracy: tuple[float, ...]) -> Direction:
        miss = self.system.solve(*accuracy)
        self.buffers[slot].finish()
        terms = self.backend.read(self._terms)
        pairs = list(zip(terms[:DIRECTION_TERMS], terms[DIRECTION_TERMS:], strict=True))
        primal, dual = (1 / max(*pair, 1e-3) for pair in pairs[3:])
        if self.lp.curvature:  # x is in the dual residual, so unequal steps would add to that
            primal = dual = min(primal, dual)
        return Direction(slot, miss, list(map(sum, pairs[:3])), (primal, dual))

    def move(self, direction: Direction, primal: float, dual: float) -> list[float]:
        """Returns the drifts: Σ|dv|(|v| + |dv|), and the same for y."""
        self.backend.write(self._scalars, (primal, dual, 0.0, 0.0))
        self.buffers[direction.slot].take()
        return self.backend.read(self._drifts)

    def _bind_residuals(self) -> Launch:
        backend, bind, lp, system = self.backend, self.backend.bind, self.lp, self.system
        n, bounds, v, reduced = lp.n, self._bounds, self._v, self._reduced
        c = backend.xp.concat([lp.c, backend.zeros(lp.m)])
        activity, totals = self._primal_residual, self._totals
        launches = [
            *lp.bind_gradient(self.x, c[:n]),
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
        for side, r, wish in zip(self._sides, self._misses, self._wishes[0], strict=True):
            span = side.span
            wholes = {"theta": system.all_theta, "g": system.rhs, "v": v, "upper": bounds.upper}
            fields = {"r": r, "wish": wish, "p": side.p, "z": side.z}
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

    def _bind_direction(self, slot: int, changes: list[Array]) -> Buffers:
        backend, bind, system = self.backend, self.backend.bind, self.system
        dv, dy, s = changes[slot], backend.zeros(self.lp.m), self._scalars
        aim, take = [], []
        finish = [bind(barrier.barrier_rows_out, system.dy, ds=system.dy, dy=dy, **self._rows)]
        for k, side in enumerate(self._sides):
            span, g = side.span, system.rhs[side.span]
            own = {"wish": self._wishes[slot][k], "p": side.p, "z": side.z, "r": self._misses[k]}
            last = {"last": self._wishes[1 - slot][k], "dv": changes[1 - slot][span]}
            so_far = g if side.second else self._reduced[span]
            aim.append(
                bind(barrier.barrier_aim, so_far, g=g, weight=side.weight, s=s, **last, **own)
            )
            terms = self._terms[k * DIRECTION_TERMS :]
            finish.append(
                bind(barrier.barrier_direction, system.solution[span], terms, dv=dv[span], **own)
            )
            take.append(bind(barrier.barrier_move, dv[span], s=s, **own))
        moving = self._bounds.moving
        take.append(bind(barrier.barrier_drift, dv[moving], self._drifts, v=self._v[moving], s=s))
        take.append(bind(barrier.barrier_drift, dy, self._drifts[1:], v=self.y, s=s[1:]))
        chains = backend.chain(*aim, self._rows_in), backend.chain(*finish), backend.chain(*take)
        return Buffers(dv, dy, *chains)
