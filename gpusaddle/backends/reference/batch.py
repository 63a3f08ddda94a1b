"""The twin of kernels/batch.h: a member at a time, with its K written out."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import blocks
from ..kernel import HostArray
from ..routine import Indices, Table, routine
from .barrier import barrier_gradient, bound_residual, multiplier_change, slack_change
from .start import Side, shift_inside
from .vectors import quotient

HELD = 1e30  # the size of the diagonal entry of a variable, or a multiplier, that must not move
MEMBER_PATIENCE = 12  # steps without a smaller error


class Direction(NamedTuple):
    dv: HostArray
    dy: HostArray
    dp: Any
    dz: Any
    blocking: HostArray  # the reciprocals of the longest primal step, and of the longest dual one


def newton_direction(
    solve: Callable[[HostArray], HostArray], theta: HostArray, reduced: HostArray,
    infeasibility: HostArray, p: HostArray, z: HostArray, r: Any, target: Any,
) -> Direction:  # fmt: skip
    """To where each p·z is its target. θ and s − Ax are the rows'; p, z and r have two sides first.

    The vectors may have an axis of members.
    """
    g: Any = reduced - np.sum(barrier_gradient(target, p, z, r), axis=0)  # type: ignore[call-overload]
    n = g.shape[-1] - theta.shape[-1]
    step = solve(np.hstack([g[..., :n], infeasibility - theta * g[..., n:]]))
    dv = np.hstack([step[..., :n], -theta * (g + step)[..., n:]])
    dz: Any = multiplier_change(dp := slack_change(np, dv, z, r), target, p, z)
    blocking = np.array([-dp / p, quotient(np, -dz, z)]).max(axis=(1, -1), initial=0.0)
    return Direction(dv, step[..., n:], dp, dz, blocking)


@routine
def batch_barrier(
    count: int, n: int, size: int, members: int, tasks: int, starts: Indices, ends: Indices,
    sources: Indices, q_diagonal: Indices, slots: Indices, order: Indices, tops: Indices,
    below: Indices, lefts: Indices, owners: Indices, places: Indices, A: Table, A_stride: int,
    Q: Table, Q_stride: int, c: Table, lower: Table, upper: Table, units: Table, floor: float,
    rho: float, delta: float, tol: float, most_steps: int, store: Table, points: Table,
    traced: int, path: Table,
) -> None:  # fmt: skip
    nodes, is_column = np.repeat(np.arange(size), np.diff(starts)), np.arange(size) < n
    for k in range(members):
        K, own = np.zeros((size, size)), np.append(-Q[k * bool(Q_stride)], 0.0)
        entries = own[sources[: starts[n]]], A[k * bool(A_stride)][sources[starts[n] :]]
        K[nodes, ends] = K[ends, nodes] = np.concatenate(entries)
        K[range(n), range(n)] = own[q_diagonal]
        unit = np.where(is_column, units[k], 1 / units[k])
        for _ in range(3):
            sizes = np.abs(K * np.not_equal.outer(is_column, is_column)) * np.outer(unit, unit)
            unit = unit / np.sqrt(sizes.max(axis=0) + ~sizes.any(axis=0))
        bounds = np.array([lower[k], upper[k]]) * np.where(is_column, 1 / unit, unit)
        beta = (nearer := np.abs(bounds).min(axis=0))[nearer < HELD].max(initial=0) or 1.0
        cost = np.pad(c[k], (0, size - n)) * unit
        gamma = np.append(np.abs(cost), -beta * K.diagonal() * unit**2).max() or 1.0
        unit, best, idle = unit * np.where(is_column, beta, gamma), np.inf, 0.0
        K *= np.outer(unit, unit) / (beta * gamma)
        scaled = cost / gamma, bounds[0] / beta, bounds[1] / beta, points[k, :-1] / unit
        iterates = _iterates(K, n, *scaled, floor, rho, delta)
        for steps, (point, error) in enumerate(iterates):
            points[k, -1], idle = steps, idle + (MEMBER_PATIENCE / 2 if best < 1e-9 else 1)
            if traced and not k:
                path[steps] = point * unit
            if error < best:
                points[k, :-1], best, idle = point * unit, error, 0
            if best <= tol or idle >= MEMBER_PATIENCE or steps == most_steps:
                break


def _sweep(formula: blocks.Formula, *vectors: Any) -> list[float]:
    sums, maxima = blocks.evaluate(np, 1, formula, vectors)
    return [*sums, *maxima]


def _iterates(
    K: HostArray, n: int, c: HostArray, lower: HostArray, upper: HostArray, point: HostArray,
    floor: float, rho: float, delta: float,
) -> Iterator[tuple[HostArray, float]]:  # fmt: skip
    """x and y, and their error, from the start on. K has −Q in its corner, and nothing else yet."""

    def reduced_costs() -> HostArray:
        return np.append((c - K @ point)[:n], point[n:])

    point[:n], moves, ones = np.clip(point, lower, upper)[:n], lower < upper, np.ones(len(c))
    v, (p, z, weight) = np.append(point[:n], K[n:] @ point), np.zeros((3, 2, len(c)))
    sides = [Side(slice(None), bool(k), p[k], z[k], weight[k]) for k in range(2)]
    count = shift_inside(_sweep, sides, v, reduced_costs(), lower, upper, ones, ones, floor, True)
    while True:
        reduced, infeasibility = reduced_costs(), v[n:] - K[n:] @ point
        r = bound_residual(np, np.array([np.where(np.isinf(lower), upper, lower), upper]), v, p, z)
        residuals = r / (1 + np.abs(p)), moves * (reduced - z.sum(axis=0)), infeasibility
        yield point, sum(np.abs(part).sum() for part in residuals) / len(c) + (gap := np.sum(p * z))
        theta = moves / (np.sum(z / p, axis=0) + rho)
        diagonal = np.append(-1 / np.maximum(theta[:n], 1 / HELD), theta[n:] + delta)
        solve = partial(np.linalg.solve, K + np.diag(diagonal))
        towards = partial(newton_direction, solve, theta[n:], reduced, infeasibility, p, z, r)
        d = towards(0.0)
        primal, dual = _lengths(d, 1.0, K.trace() < 0)
        sigma = np.clip(np.sum((p + primal * d.dp) * (z + dual * d.dz)) / max(gap, 1e-300), 1e-3, 1)
        mu, reach = sigma**3 * gap / max(count, 1), min(primal, dual)
        d = towards((z != 0) * (mu - min(1, 4 * reach) * d.dp * d.dz))
        primal, dual = _lengths(d, max(0.9 + 0.09 * reach, min(1 - sigma, 0.9995)), K.trace() < 0)
        v, p, z = v + primal * moves * d.dv, p + primal * d.dp, z + dual * d.dz
        point = np.append(v[:n], point[n:] + dual * d.dy)


def _lengths(direction: Direction, share: float, equal: bool) -> HostArray:
    return share / np.maximum(direction.blocking, max(share, equal * direction.blocking.max()))
