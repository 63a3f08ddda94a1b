"""The search for blocks that repeat, by kernels/cpu/repeats.h."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray, cpu
from ...backends.matrices import Sparse, compact
from ...backends.members import Stack
from ..likeness import has_like_lines, share_in_parts
from ..model import Model

FEWEST_BLOCKS = 16  # of a kind; so a hub, which meets them all, has at least as many entries
MOST_KINDS = 8  # as each has launches of its own. The lesser ones join the border.
LEAST_REPEATED = 0.8  # the share of A that blocks must hold, as the border gets no presolve
MOST_UNLIKE = 0.5  # the share of the lines that may be outside the blocks, if most of A repeats
MOST_HUBS = 600  # with more, the blocks' Schur complements would not stay in the cache


@dataclass(frozen=True, eq=False)
class Kind:
    """Blocks of one pattern, by the problem's own numbers for their lines."""

    A: Stack  # of each block's own rows and columns, and then the hubs
    rows: HostArray  # a row for each block
    columns: HostArray
    hub_rows: HostArray
    hub_columns: HostArray

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return self.count * self.A.entries + self.rows.size + self.columns.size


def find_kinds(model: Model, width: int) -> list[Kind]:
    """Each has a multiple of `width` blocks. The largest comes first, and there are none
    unless they hold most of A."""
    assert isinstance(model.A, Sparse)
    rows, columns = model.A.lengths()
    if model.A.is_resident and not _may_have_blocks(model.A, _borders(columns, rows)):
        return []
    K, n = model.A.csr, model.A.shape[1]
    if not model.Q.separable:
        lower = sp.tril(Stack.of(model.Q.matrix).pattern, -1, "csr")
        columns = columns + np.diff(lower.indptr) + np.bincount(lower.indices, minlength=n)
        K = compact(sp.vstack([lower, K], "csr"))
    for hubs in _borders(columns, rows):
        demands = width, FEWEST_BLOCKS, MOST_KINDS, LEAST_REPEATED * (K.nnz + len(hubs))
        if found := cpu.native.blocks.find(K.indptr, K.indices, K.data, n, hubs, *demands):
            return [_kind(n, *own) for own in found]
    return []


def _may_have_blocks(A: Sparse, borders: Iterator[HostArray]) -> bool:
    """By a look on its GPU."""
    shares = (share_in_parts(A, hubs, FEWEST_BLOCKS) for hubs in borders)
    return any(share > 1 - MOST_UNLIKE for share in shares) and has_like_lines(A, MOST_UNLIKE)


def _borders(columns: HostArray, rows: HostArray) -> Iterator[HostArray]:
    """Marks for the hubs, from the lines' lengths, with the likeliest first.

    A block's long line has a twin in every other block, and a hub an entry for each. So where
    blocks are many, a hub is longer than the count of lines of its length. Where they are few, the
    long columns get a try, the long rows, and both.
    """
    n, lengths = len(columns), np.concatenate([columns, rows])
    long = np.flatnonzero(lengths >= FEWEST_BLOCKS)
    is_row, sizes = long >= n, lengths[long]
    rare = sizes > np.bincount(classes := 2 * sizes + is_row)[classes]
    tried: list[HostArray] = []
    for hubs in (long[rare], long[~is_row], long[is_row], long):
        worth = len(hubs) <= MOST_HUBS and (len(hubs) or not tried)
        if worth and not any(np.array_equal(hubs, t) for t in tried):
            tried.append(hubs)
            marks = np.zeros(len(lengths), bool)
            marks[hubs] = True
            yield marks


def _kind(
    n: int, count: int, nodes: HostArray, rows: HostArray, columns: HostArray, values: HostArray
) -> Kind:
    nodes, values = nodes.reshape(count, -1), values.reshape(-1, len(rows))
    order, own_columns = np.argsort(nodes[0] >= n, kind="stable"), np.count_nonzero(nodes[0] < n)
    number = np.argsort(order)  # with the columns first
    rows, columns = (np.where(ends < 0, ends, number[ends.clip(0)]) for ends in (rows, columns))
    in_A = np.where(rows < 0, ~rows >= n, rows >= own_columns)  # and the others are Q's
    ends = np.append(rows, columns)
    hubs = np.unique(~ends[ends < 0])
    hub_columns, hub_rows = hubs[hubs < n], hubs[hubs >= n]
    rows, columns, own_rows = rows[in_A], columns[in_A], nodes.shape[1] - own_columns
    rows = np.where(rows < 0, own_rows + hub_rows.searchsorted(~rows), rows - own_columns)
    columns = np.where(columns < 0, own_columns + hub_columns.searchsorted(~columns), columns)
    shape = own_rows + len(hub_rows), own_columns + len(hub_columns)
    pattern = compact(sp.csr_array((np.flatnonzero(in_A), (rows, columns)), shape))
    lines = nodes.take(order[own_columns:], axis=1) - n, nodes.take(order[:own_columns], axis=1)
    return Kind(Stack(pattern, values[:, pattern.data]), *lines, hub_rows - n, hub_columns)
