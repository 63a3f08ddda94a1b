"""The barrier's variables on the device, and the kernels that are bound to them."""

import math
from typing import NamedTuple

from ...backends import Array, Launch
from ...backends.reference import barrier, krylov, vectors
from ...linalg.saddle import SaddleSystem
from ..device_lp import RESIDUAL_SUMS, DeviceLp, Estimate, scaled_gap
from .start import starting_point

PREDICT, MEHROTRA, GONDZIO = 0.0, 1.0, 2.0  # the stages of the kernel `barrier_target`
FREE_REACH = 1e-2  # the squared distance of the bound that a free variable at zero is given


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
    drifts: tuple[float, float]  # Σ|dv|(|v| + |dv|), and the same for y
    longest: tuple[float, float]  # primal and dual

    def lengths(self, share: float = 1.0) -> tuple[float, float]:
        return min(share * self.longest[0], 1.0), min(share * self.longest[1], 1.0)

    def change(self, primal: float, dual: float) -> float:
        by_primal, by_dual, by_both = self.coefficients
        return primal * by_primal + dual * by_dual + primal * dual * by_both


class Iterate:
    """v = (x, s) and y; each bound's slack, p or q, and multiplier, zl or zu; two directions."""

    def __init__(
        self, lp: DeviceLp, system: SaddleSystem, start: tuple[Array, Array] | None
    ) -> None:
        self.lp, self.system, self.backend = lp, system, lp.backend
        backend, xp = lp.backend, lp.backend.xp
        bounds = {side: xp.concat([lp.bounds[side], lp.row_bounds[side]]) for side in lp.bounds}
        c = xp.concat([lp.c, backend.zeros(lp.m)])
        state, self.y, count = starting_point(lp, system, start, **bounds)
        self.bound_count = max(count, 1)
        self.first_mu = backend.dot(state["p"], state["zl"]) / self.bound_count
        self._known, self._bounds = state | bounds, bounds
        self._inside = vectors.clip(xp, state["v"], **bounds)
        self.x = self._inside[: lp.n]
        self._dual_residual, self._primal_residual = backend.zeros(lp.n + lp.m), backend.zeros(lp.m)
        self._bends = backend.array(lp.curvature.diagonal) if lp.curvature else None
        self._zero = backend.zeros(lp.m)
        self._scalars, self._totals = backend.scalars(4), backend.scalars(5 + RESIDUAL_SUMS)
        self._linearise = self._bind_residuals(c)
        self.buffers = self._bind_directions()

    def restart(self, lift: float) -> float:
        """From the cold start, with its multipliers this many times larger. Returns its μ."""
        state, self.y[...], _ = starting_point(self.lp, self.system, None, **self._bounds)
        for name, values in state.items():
            self._known[name][...] = values * (lift if name in ("zl", "zu") else 1.0)
        self._inside[...] = vectors.clip(self.backend.xp, state["v"], **self._bounds)
        return lift * self.first_mu

    def linearise(self, rho: float, delta: float, mu: float) -> Residuals:
        """Set the system's θ and E at this point, with these regularisations."""
        self.backend.write(self._scalars, (rho, mu, FREE_REACH, 0.0))
        self._linearise()
        if self._bends is not None:  # Q's diagonal joins the barrier's Hessian
            self.system.theta /= 1 + self.system.theta * self._bends
        self.system.e[...] = self.system.all_theta[self.lp.n :] + delta
        products, dual, bounds, rows, activity, *sums = self.backend.read(self._totals)
        sizes = math.sqrt(rows + bounds), math.sqrt(dual), scaled_gap(sums), math.sqrt(activity)
        return Residuals(products, *sizes, self.lp.estimate(sums))

    def solve(self, slot: int, scalars: tuple[float, ...], *accuracy: float) -> Direction:
        """A direction into one slot, which may correct the direction in the other."""
        self.backend.write(self._scalars, scalars)
        self.buffers[slot].aim()
        miss = self.system.solve(*accuracy)
        self.buffers[slot].finish()
        *coefficients, v_drift, primal, dual, y_drift = self.backend.read(self._totals)[:7]
        longest = 1 / max(primal, 1e-3), 1 / max(dual, 1e-3)
        if self.lp.curvature:  # x is in the dual residual, so unequal steps would add to that
            longest = min(longest), min(longest)
        return Direction(slot, miss, coefficients, (v_drift, y_drift), longest)

    def move(self, direction: Direction, primal: float, dual: float) -> None:
        buffers = self.buffers[direction.slot]
        self.backend.write(self._scalars, (primal, dual, 0.0, 0.0))
        buffers.take()
        self.y += dual * buffers.dy

    def _bind_residuals(self, c: Array) -> Launch:
        backend, bind, A, n = self.backend, self.backend.bind, self.lp.A, self.lp.n
        v, pull = self._known["v"], backend.zeros(c.shape[0])
        return backend.chain(
            *self.lp.bind_gradient(v[:n], c[:n]),
            bind(vectors.store, A.T.times(self.y), out=pull[:n]),
            bind(vectors.combine, self.y, out=pull[n:], a=-1.0, b=0.0, u=self._zero),
            bind(
                barrier.barrier_hessian, pull, self._totals[:3], theta=self.system.all_theta,
                residual=self._dual_residual, c=c, s=self._scalars, **self._known,
            ),
            bind(
                krylov.residual, A.times(v[:n]), self._totals[3:5],
                out=self._primal_residual, b=v[n:], shift=self._zero, u=self._zero,
            ),
            self.lp.bind_residuals(self.x, self.y, self._totals[5:]),
        )  # fmt: skip

    def _bind_directions(self) -> list[Buffers]:
        backend, bind, system, known = self.backend, self.backend.bind, self.system, self._known
        m, size = self.lp.m, self.lp.m + self.lp.n
        # The activities s are eliminated: h = s − Ax − θg, and then ds = −θ(dy + g).
        rows = {"g": backend.zeros(m), "theta": system.all_theta[self.lp.n :]}
        rows_in = bind(barrier.barrier_rows_in, self._primal_residual, h=system.h, **rows)
        moves = [{k: backend.zeros(size) for k in ("dp", "dq", "dzl", "dzu")} for _ in range(2)]
        wishes = {k: backend.zeros(size) for k in ("sl", "su")}

        def slot(own: dict[str, Array], other: dict[str, Array]) -> Buffers:
            dv, dy = backend.zeros(size), backend.zeros(m)
            aim = bind(
                barrier.barrier_target, g=system.rhs, residual=self._dual_residual,
                s=self._scalars, **wishes, **other, **known,
            )  # fmt: skip
            rows_out = bind(
                barrier.barrier_rows_out, self.y, self._totals[6:], ds=system.dy, dy=dy, **rows
            )
            finish = bind(
                barrier.barrier_direction, system.solution, self._totals, dv=dv,
                **wishes, **own, **known,
            )  # fmt: skip
            take = bind(
                barrier.barrier_move, dv, inside=self._inside, s=self._scalars, **own, **known
            )
            return Buffers(
                dv, dy, backend.chain(aim, rows_in), backend.chain(rows_out, finish), take
            )

        return [slot(*moves), slot(*moves[::-1])]
