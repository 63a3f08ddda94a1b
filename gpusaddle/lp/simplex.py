"""A dense simplex method in extended precision, for small LPs on which the other methods stall.

Nearly parallel rows cost the barrier twice their digits, and a far bound multiplies its rounding. A
basis has neither fault. The variables are v = (x, s) with Ax = s, and the tableau T gives the basic
ones from the others. Like every method, this one only proposes: the checker decides.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..backends.arrays import to_host
from ..backends.matrices import explicit
from ..driver.run import Run
from .model import Model

MOST_ENTRIES = 5e5  # of the tableau
MOST_WORK = 2e8  # its entries times the pivots: several seconds
ZERO = max(1e-16, 100 * float(np.finfo(np.longdouble).eps))  # a sum this small beside its terms


class Proposal(NamedTuple):
    """In extended precision. If `infeasible`, y is a ray; if there is a `ray`, x is feasible."""

    x: HostArray
    y: HostArray
    infeasible: bool
    ray: HostArray | None


def suits(model: Model) -> bool:
    m, n = model.A.shape
    return 0 < m * n <= MOST_ENTRIES and explicit(model.A) is not None


@np.errstate(all="ignore")
def propose(model: Model, run: Run) -> Proposal:
    """Minimise the sum of the violations while there are any, and then the cost."""
    run.note("no verdict so far: trying a simplex method in extended precision")
    (m, n), data, wide = model.A.shape, to_host(explicit(model.A)), np.longdouble
    rows, columns = (np.exp2(np.round(np.log2(np.where(np.isinf(f), 1, f)))) for f in model.balance)
    units, rng = np.append(columns, 1 / rows), np.random.default_rng(0)
    T = rows[:, None] * (data.toarray() if sp.issparse(data) else data).astype(wide) * columns
    lower = np.append(model.lower, model.row_lower) / units
    upper = np.append(model.upper, model.row_upper) / units
    c = np.append(model.c, np.zeros(m)) * units
    basic, free, v = np.arange(n, n + m), np.arange(n), np.clip(0, lower, upper).astype(wide)
    ray, idle = None, 0

    for _ in range(int(min(50 * (m + n), MOST_WORK / T.size))):
        run.budget.poll()
        sizes = np.abs(T.astype(float))
        v[basic], slack = T @ v[free], ZERO * (sizes @ np.abs(v[free]).astype(float))
        below, above = v[basic] < lower[basic] - slack, v[basic] > upper[basic] + slack
        infeasible = bool((below | above).any())
        cost = 0 * c if infeasible else c.copy()
        cost[basic] += 1.0 * above - below
        priced = np.flatnonzero(cost[basic])
        reduced = cost[free] + cost[basic[priced]] @ T[priced]
        reduced[np.abs(reduced) <= ZERO * (np.abs(cost[free]) + np.abs(cost[basic]) @ sizes)] = 0
        y = -cost.astype(wide)
        y[free] += reduced

        gains = np.abs(reduced) * np.where(
            reduced < 0, v[free] < upper[free], v[free] > lower[free]
        )
        if not gains.any():
            break
        # Chance breaks a cycle of degenerate pivots.
        j = np.argmax(gains if idle < 20 else (gains > 0) * rng.uniform(1, 2, n))
        sign, entering = -np.sign(reduced[j]), free[j]
        rate = sign * T[:, j]
        floor = np.where(above, upper[basic], np.where(below, -np.inf, lower[basic]))
        ceiling = np.where(below, lower[basic], np.where(above, np.inf, upper[basic]))
        stop = np.where(rate > 0, ceiling, floor)
        room = np.where(rate != 0, (stop - v[basic]) / rate, np.inf)
        # Harris's test: of the rows that block within rounding, the one with the largest pivot.
        length = np.where(rate != 0, room + slack / np.abs(rate), np.inf).min()
        own_stop = upper[entering] if sign > 0 else lower[entering]
        if np.isinf(length) and np.isinf(own_stop):
            ray = np.zeros(n + m, wide)
            ray[basic], ray[entering] = rate, sign
            break
        if abs(own_stop - v[entering]) <= length:
            v[entering] = own_stop
            continue
        i = np.argmax(np.abs(rate) * (room <= length))
        idle = idle + 1 if room[i] * abs(rate[i]) <= slack[i] else 0
        v[basic[i]], basic[i], free[j] = stop[i], entering, basic[i]
        _exchange(T, int(i), int(j))

    x, direction = columns * v[:n], None if ray is None else columns * ray[:n]
    return Proposal(x, rows * y[n:], infeasible, direction)


def _exchange(T: HostArray, i: int, j: int) -> None:
    """Make free variable j basic in place of variable i."""
    row, column, pivot = -T[i] / T[i, j], T[:, j].copy(), T[i, j]
    touched = np.flatnonzero(column)
    change = np.outer(column[touched], row)
    block = T[touched] + change
    block[np.abs(block.astype(float)) <= ZERO * np.abs(change.astype(float))] = 0
    T[touched] = block
    T[i], T[:, j], T[i, j] = row, column / pivot, 1 / pivot
