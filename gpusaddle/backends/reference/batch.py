"""The twins of kernels/batch*.h: a member at a time, with its K written out."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from .. import blocks
from ..kernel import HostArray
from ..routine import Indices, Table, routine
from .barrier import barrier_gradient, bound_residual, multiplier_change, slack_change
from .repeated import BlockPlan
from .start import Side, shift_inside
from .vectors import quotient

HELD = 1e30  # the size of the diagonal entry of a variable, or a multiplier, that must not move
MEMBER_PATIENCE = 12  # steps without a smaller error
PAUSED_SIZE = 8  # numbers for each member
PARTED_RATIO = 10  # the larger of a slack and its multiplier, over the smaller


class Plan(BlockPlan):
    members: int
    tasks: int
    starts: Indices
    ends: Indices
    sources: Indices
    q_diagonal: Indices
    A: Table
    A_stride: int
    Q: Table
    Q_stride: int
    store: Table
    length: int


class Problems(Plan):
    c: Table
    lower: Table
    upper: Table
    units: Table
    probe: Table
    points: Table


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


def _written_out(plan: Plan) -> Iterator[HostArray]:
    """Each member's K, with −Q in its corner and nothing else on its diagonal."""
    n, size, starts, sources = plan["n"], plan["size"], plan["starts"], plan["sources"]
    nodes = np.repeat(np.arange(size), np.diff(starts))
    for k in range(plan["members"]):
        A, Q = plan["A"][k * bool(plan["A_stride"])], plan["Q"][k * bool(plan["Q_stride"])]
        K, own = np.zeros((size, size)), np.append(-Q, 0.0)
        entries = own[sources[: starts[n]]], A[sources[starts[n] :]]
        K[nodes, plan["ends"]] = K[plan["ends"], nodes] = np.concatenate(entries)
        K[range(n), range(n)] = own[plan["q_diagonal"]]
        yield K


@routine
def batch_solve(
    count: int, scale: Table, diagonal: Table, regularised: Table, rhs: Table, sweeps: int,
    u: Table, **plan: Unpack[Plan],
) -> None:  # fmt: skip
    for k, K in enumerate(_written_out(plan)):
        K *= np.outer(scale[k], scale[k])
        np.fill_diagonal(K, 0.0)
        u[k] = 0.0
        for _ in range(sweeps):
            residual = rhs[k] - K @ u[k] - diagonal[k] * u[k]
            u[k] += np.linalg.solve(K + np.diag(regularised[k]), residual)


class _Scaled(NamedTuple):
    K: HostArray
    n: int
    c: HostArray
    lower: HostArray
    upper: HostArray
    point: HostArray  # x and y


def _scaled(given: Problems) -> Iterator[tuple[_Scaled, HostArray, float]]:
    """Each member, with the units of its point and of its objective."""
    n, size, units = given["n"], given["size"], given["units"].reshape(given["members"], -1)
    is_column = np.arange(size) < n
    for k, K in enumerate(_written_out(given)):
        unit = np.where(is_column, units[k], 1 / units[k])
        for _ in range(3):
            sizes = np.abs(K * np.not_equal.outer(is_column, is_column)) * np.outer(unit, unit)
            unit = unit / np.sqrt(sizes.max(axis=0) + ~sizes.any(axis=0))
        bounds = np.array([given["lower"][k], given["upper"][k]])
        bounds *= np.where(is_column, 1 / unit, unit)
        beta = (nearer := np.abs(bounds).min(axis=0))[nearer < HELD].max(initial=0) or 1.0
        cost = np.pad(given["c"][k], (0, size - n)) * unit
        gamma = np.append(np.abs(cost), -beta * K.diagonal() * unit**2).max() or 1.0
        unit = unit * np.where(is_column, beta, gamma)
        K *= np.outer(unit, unit) / (beta * gamma)
        vectors = cost / gamma, bounds[0] / beta, bounds[1] / beta, given["points"][k, :size] / unit
        yield _Scaled(K, n, *vectors), unit, beta * gamma


@routine
def batch_barrier(
    count: int, floor: float, rho: float, delta: float, mu: float, tol: float, rough_tol: float,
    most_steps: int, rounds: int, resume: int, pause: int, paused: Table,
    **given: Unpack[Problems],
) -> None:  # fmt: skip
    """As on the CPU, it never pauses."""
    points, size = given["points"], given["size"]
    for k, (member, unit, objective_unit) in enumerate(_scaled(given)):
        iterates = _iterates(*member, floor, rho, delta, mu / objective_unit)
        best, idle = np.inf, 0.0
        for steps, (point, error, parted) in enumerate(iterates):
            points[k, size], idle = steps, idle + (MEMBER_PATIENCE / 2 if best < 1e-9 else 1)
            if error < best:
                points[k, :size], best = point * unit, error
                early = error <= rough_tol and parted
                idle = MEMBER_PATIENCE * (early or error <= tol)
            if idle >= MEMBER_PATIENCE or steps == most_steps:
                break
        if best <= rough_tol:
            _polish(given, k, member._replace(point=points[k, :size] / unit), unit, rounds)


def _polish(given: Problems, k: int, member: _Scaled, unit: HostArray, rounds: int) -> None:
    """By the primal-dual active-set method, until the natural residual is only rounding."""
    K, n, c, lower, upper, point = member
    record, is_column = given["points"][k], np.arange(len(c)) < n

    def projected() -> tuple[HostArray, HostArray]:
        v = np.where(is_column, point, image := K @ point)
        return v, np.clip(v - np.where(is_column, c - image, point), lower, upper)

    for _ in range(rounds):
        target = projected()[1]
        moves = ((target == lower) | (target == upper)) != is_column
        point = np.where(moves, point, target * is_column)
        regularised = (K + np.diag(np.where(is_column, -1e-8, 1e-8)))[moves][:, moves]
        invert = partial(np.linalg.solve, regularised)
        for _ in range(3):
            point[moves] += invert((np.where(is_column, c, target) - K @ point)[moves])
        if np.abs(np.subtract(*projected())).max() <= 1e-14 * min(1 + np.abs(point).sum(), 10):
            on_bounds = [is_column & (point == side) for side in (lower, upper)]
            bounds = [given["lower"][k], given["upper"][k]]
            record[: len(c)] = np.select(on_bounds, bounds, point * unit)
            residual = given["probe"][moves]
            for _ in range(2):
                residual = residual - K[moves][:, moves] @ invert(residual)
            record[-2:] = True, np.abs(residual).sum() <= 1e-8
            return


def _sweep(formula: blocks.Formula, *vectors: Any) -> list[float]:
    sums, maxima = blocks.evaluate(np, 1, formula, vectors)
    return [*sums, *maxima]


def _iterates(
    K: HostArray, n: int, c: HostArray, lower: HostArray, upper: HostArray, point: HostArray,
    floor: float, rho: float, delta: float, last_mu: float,
) -> Iterator[tuple[HostArray, float, bool]]:  # fmt: skip
    """From the start on: x and y, their error, and whether slacks and multipliers have parted.

    K has −Q in its corner, and nothing else yet.
    """

    def reduced_costs() -> HostArray:
        return np.append((c - K @ point)[:n], point[n:])

    point[:n], moves, ones = np.clip(point, lower, upper)[:n], lower < upper, np.ones(len(c))
    v, (p, z) = np.append(point[:n], K[n:] @ point), np.zeros((2, 2, len(c)))
    present: Any = np.zeros(p.shape, bool)
    sides = [Side(slice(None), bool(k), p[k], z[k], present[k]) for k in range(2)]
    count = shift_inside(
        _sweep, sides, v, reduced_costs(), lower, upper, 0 * ones, ones, floor, True
    )
    while True:
        reduced, infeasibility = reduced_costs(), v[n:] - K[n:] @ point
        r = bound_residual(np, np.array([np.where(np.isinf(lower), upper, lower), upper]), v, p, z)
        residuals = r / (1 + np.abs(p)), moves * (reduced - z.sum(axis=0)), infeasibility
        gap, target = np.sum(p * z), (z != 0) * last_mu
        off_centre = np.abs(p * z - target).sum() / (last_mu * max(count, 1) or 1.0)
        error = sum(np.abs(part).sum() for part in residuals) / len(c) + off_centre
        smaller, larger = np.sort(np.abs([p, z]), axis=0)
        yield point, error, (larger >= PARTED_RATIO * smaller).all()
        theta = moves / (np.sum(z / p, axis=0) + rho)
        diagonal = np.append(-1 / np.maximum(theta[:n], 1 / HELD), theta[n:] + delta)
        solve = partial(np.linalg.solve, K + np.diag(diagonal))
        towards = partial(newton_direction, solve, theta[n:], reduced, infeasibility, p, z, r)
        d = towards(target)
        primal, dual = _lengths(d, 1.0, K.trace() < 0)
        excess = max(gap - last_mu * count, 1e-300)
        left = np.sum((p + primal * d.dp) * (z + dual * d.dz)) - last_mu * count
        sigma = np.clip(left, 1e-3 * excess, excess) / excess
        mu, reach = last_mu + sigma**3 * excess / max(count, 1), min(primal, dual)
        d = towards((z != 0) * (mu - min(1, 4 * reach) * d.dp * d.dz))
        primal, dual = _lengths(d, max(0.9 + 0.09 * reach, min(1 - sigma, 0.9995)), K.trace() < 0)
        v, p, z = v + primal * moves * d.dv, p + primal * d.dp, z + dual * d.dz
        point = np.append(v[:n], point[n:] + dual * d.dy)


def _lengths(direction: Direction, share: float, equal: bool) -> HostArray:
    return share / np.maximum(direction.blocking, max(share, equal * direction.blocking.max()))
