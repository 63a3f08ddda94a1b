"""Reductions that remove columns."""

import numpy as np
import scipy.sparse as sp

from ...backends import Array
from .workspace import ROUNDING, Entries, Point, Workspace, image, one_each, tighten

PIVOT = 1e-3  # we divide by an entry only if it is this share of its row's largest


def fixed_and_dominated(work: Workspace) -> None:
    """Fix columns whose bounds meet, and those that neither cost nor any row keeps from a bound."""
    held_down, held_up = work.c > 0, work.c < 0
    has_lower, has_upper = np.isfinite(work.row_lower), np.isfinite(work.row_upper)
    for rows, columns, a in work.slabs():
        low, high, positive = has_lower.take(rows), has_upper.take(rows), a > 0
        held_down[columns[np.where(positive, high, low)]] = True
        held_up[columns[np.where(positive, low, high)]] = True
    value = np.where(held_up, work.upper, np.where(held_down, work.lower, 0.0))
    value = np.minimum(np.maximum(value, work.lower), work.upper)
    settled = ~(held_up & held_down) | (work.lower >= work.upper)
    columns = np.flatnonzero(work.live_columns & settled & np.isfinite(value))
    if len(columns):
        work.fix(columns, value[columns])
    work.suspect(False, -np.sign(work.c) * (work.live_columns & settled))


def slacks(work: Workspace) -> None:
    """A column with one entry, in an equation or at no cost, only widens that row's bounds."""
    lone = work.column_counts == 1
    if not lone.any():
        return
    found = work.in_columns(lone)
    equation = work.row_lower[found.rows] == work.row_upper[found.rows]
    found = found.pick(equation | (work.c[found.columns] == 0))
    if not len(found.rows):
        return
    largest = np.zeros(work.m)
    np.maximum.at(largest, work.entries.rows, np.abs(work.entries.values))
    safe = np.abs(found.values) >= PIVOT * largest[found.rows]
    rows, columns, a = found.pick(one_each(found.rows, safe, work.m))
    row_bounds = work.row_lower[rows], work.row_upper[rows]
    bounds = work.lower[columns], work.upper[columns]

    # Subtracting price · (the equation) from the objective clears the column's cost.
    price = np.zeros(work.m)
    price[rows] = prices = work.c[columns] / a
    work.remove_columns(columns)
    others, m = work.in_rows(rows), work.m
    _add_costs(work, -others.transposed_times(price, work.n))
    work.offset += float(np.sum(prices * np.where(prices != 0, row_bounds[0], 0.0)))
    least, most = image(a, *bounds)
    work.row_lower[rows] -= most
    work.row_upper[rows] -= least

    def undo(point: Point) -> None:
        activity = others.times(point.x, m)[rows]
        wanted = np.clip(activity, *map(point.bound, row_bounds))
        point.x[columns] = np.clip((wanted - activity) / a, *map(point.bound, bounds))
        point.z[columns] = -a * point.y[rows]
        point.y[rows] += point.weight * prices

    work.undo.append(undo)


def _add_costs(work: Workspace, change: Array) -> None:
    work.c += change
    work.c[np.abs(work.c) < ROUNDING * np.abs(change)] = 0.0


def _disjoint_doubletons(work: Workspace) -> tuple[Entries, Entries]:
    """Equations of two entries that share no column: the entry that stays, and the other."""
    rows = np.flatnonzero((work.row_counts == 2) & (work.row_lower == work.row_upper))
    first = work.starts[rows]
    (_, j, a), (_, k, b) = work.entries.pick(first), work.entries.pick(first + 1)
    shorter = work.column_counts[j] < work.column_counts[k]
    swap = (np.abs(b) < PIVOT * np.abs(a)) | (shorter & (np.abs(a) >= PIVOT * np.abs(b)))
    # Scrambled priorities let a chain lose a fixed share of its links in each round.
    priority, winner = rows * 2654435761 % 2**32, np.full(work.n, -1)
    np.maximum.at(winner, j, priority)
    np.maximum.at(winner, k, priority)
    chosen = (winner[j] == priority) & (winner[k] == priority)
    return work.entries.pick((first + swap)[chosen]), work.entries.pick((first + ~swap)[chosen])


def doubletons(work: Workspace) -> None:
    """Substitute x_k = shift + factor·x_j from the equation a·x_j + b·x_k = rhs."""
    stays, goes = _disjoint_doubletons(work)
    if not len(stays.rows):
        return
    (rows, j, a), (_, k, b) = stays, goes
    shift, factor = work.row_lower[rows] / b, -a / b
    offer = image(1 / factor, work.lower[k] - shift, work.upper[k] - shift)
    taken, *sets = tighten(work.lower, work.upper, j, *offer)
    rows, j, k, b, shift, factor, sets_lower, sets_upper = (
        part[taken] for part in (rows, j, k, b, shift, factor, *sets)
    )
    costs, n = work.c[k], work.n
    work.remove_rows(rows)
    moved = work.remove_columns(k)
    shifts, factors, heirs, change = np.zeros(n), np.zeros(n), np.zeros(n, j.dtype), np.zeros(n)
    shifts[k], factors[k], heirs[k], change[j] = shift, factor, j, factor * costs
    work.shift_rows(moved, shifts)
    work.offset += float(np.sum(costs * shift))
    _add_costs(work, change)
    _merge(work, Entries(moved.rows, heirs[moved.columns], moved.values * factors[moved.columns]))

    def undo(point: Point) -> None:
        point.x[k] = point.weight * shift + factor * point.x[j]
        z = point.z[j]
        inherited = np.where(z > 0, sets_lower, sets_upper)  # the active bound is x_k's
        point.z[j], point.z[k] = z * ~inherited, z * inherited / factor
        rest = point.weight * costs - moved.transposed_times(point.y, n)[k]
        point.y[rows] = (rest - point.z[k]) / b

    work.undo.append(undo)


def _merge(work: Workspace, extra: Entries) -> None:
    """Add entries to the matrix, dropping what cancels. The imaginary parts carry the sizes."""
    rows, columns, values = (np.concatenate(pair) for pair in zip(work.entries, extra, strict=True))
    both = sp.csr_array((values + 1j * np.abs(values), (rows, columns)), shape=(work.m, work.n))
    both.data = np.where(np.abs(both.data.real) > ROUNDING * both.data.imag, both.data.real, 0.0)
    both.eliminate_zeros()
    work.adopt(both)
