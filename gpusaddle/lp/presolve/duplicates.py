"""Rows, or columns, that are multiples of each other."""

import numpy as np
import scipy.sparse as sp

from ...backends import Array
from ...backends.matrices import spans
from .workspace import Point, Workspace, image, one_each, tighten

PARALLEL = 4e-16  # entries must agree to rounding: anything looser would change the problem


def _suspects(A: sp.sparray, counts: Array) -> tuple[Array, Array, Array]:
    """Rows `copy` that hash like factor · row `original`. An original is nobody's copy."""
    weights = np.random.default_rng(0).uniform(1, 2, (2, A.shape[1]))
    size, other = A @ weights[0], A @ weights[1]
    rows = np.flatnonzero((counts > 1) & (size != 0))
    hashes = other[rows] / size[rows]
    order = np.argsort(hashes)
    rows, hashes = rows[order], hashes[order]
    repeats = np.diff(hashes, prepend=np.nan) <= 1e-12 * np.abs(hashes)
    leader = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(rows))))
    original, copy = rows[leader[repeats]], rows[repeats]
    alike = counts[original] == counts[copy]
    return original[alike], copy[alike], (size[copy] / size[original])[alike]


def _confirm(A: sp.csr_array, original: Array, copy: Array) -> tuple[Array, Array]:
    """Which pairs are parallel entry by entry, and their exact factors."""
    counts = A.indptr[copy + 1] - A.indptr[copy]
    factor = A.data[A.indptr[copy]] / A.data[A.indptr[original]]
    a, b = spans(A.indptr[original], counts), spans(A.indptr[copy], counts)
    pair = np.repeat(np.arange(len(copy)), counts)
    differs = np.abs(A.data[b] - factor[pair] * A.data[a]) > PARALLEL * np.abs(A.data[b])
    return np.bincount(pair, differs | (A.indices[a] != A.indices[b]), len(copy)) == 0, factor


def parallel_rows(work: Workspace) -> None:
    """Keep one row with the tightest bounds. The multiplier goes to the row whose bound it is."""
    A = work.csr()
    original, copy, _ = _suspects(A, work.row_counts)
    if not len(copy):
        return
    sure, factor = _confirm(A, original, copy)
    original, copy, factor = original[sure], copy[sure], factor[sure]
    offer = image(1 / factor, work.row_lower[copy], work.row_upper[copy])
    taken, sets_lower, sets_upper = tighten(work.row_lower, work.row_upper, original, *offer)
    work.remove_rows(copy[taken])

    def undo(point: Point) -> None:
        y = point.y[original]
        owns = np.where(y > 0, sets_lower, sets_upper)
        point.y[copy[owns]] = y[owns] / factor[owns]
        point.y[original[owns]] = 0.0

    work.undo.append(undo)


def parallel_columns(work: Workspace) -> None:
    """Merge columns whose costs are parallel too; fix one that the other can always replace."""
    columns = work.csr().T
    j, k, factor = _suspects(columns, work.column_counts)
    # Sorting out the hopeless pairs first often saves the transposition.
    same = np.abs(work.c[k] - factor * work.c[j]) <= 1e-9 * np.abs(work.c[k])
    room = np.isinf(work.upper - work.lower)
    hopeful = one_each(j, same | room[j] | room[k], work.n)
    j, k = j[hopeful], k[hopeful]
    if not len(k):
        return
    sure, factor = _confirm(columns.tocsr(), j, k)
    j, k, factor = j[sure], k[sure], factor[sure]
    extra = work.c[k] - factor * work.c[j]
    same = np.abs(extra) <= PARALLEL * np.abs(work.c[k])
    _merge(work, j[same], k[same], factor[same])
    j, k, factor, extra = j[~same], k[~same], factor[~same], extra[~same]
    left = ~_fix_dominated(work, j, k, factor, extra)
    _fix_dominated(work, k[left], j[left], 1 / factor[left], -(extra / factor)[left])


def _fix_dominated(work: Workspace, j: Array, k: Array, factor: Array, extra: Array) -> Array:
    """x_k costs `extra` more than the same effect from x_j: it goes to a bound if x_j has room."""
    value = np.where(extra > 0, work.lower[k], work.upper[k])
    limit = np.where(extra * factor > 0, work.upper[j], work.lower[j])
    dominated = np.isinf(limit) & np.isfinite(value)
    if dominated.any():
        work.fix(k[dominated], value[dominated])
    return dominated


def _merge(work: Workspace, j: Array, k: Array, factor: Array) -> None:
    """x_j comes to stand for x_j + factor·x_k."""
    if not len(k):
        return
    own, other = (work.lower[j], work.upper[j]), (work.lower[k], work.upper[k])
    least, most = image(factor, *other)
    work.lower[j] += least
    work.upper[j] += most
    work.remove_columns(k)

    def undo(point: Point) -> None:
        (lower, upper), total = map(point.bound, own), point.x[j]
        share = np.clip(0.0, *image(1 / factor, total - upper, total - lower))
        point.x[k] = np.clip(share, *map(point.bound, other))
        point.x[j] = total - factor * point.x[k]
        point.z[k] = factor * point.z[j]

    work.undo.append(undo)
