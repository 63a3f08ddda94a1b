"""Taking a large constant out of a game tree's payoffs, where it would cost digits.

Each entry holds that constant times its chance probability, which is not known. But a plan is that
of a default action at each information set, plus its deviations from those. In these terms the
constant is one entry, and the others are differences, in which it cancels.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.matrices import compact
from ..problems.treeplex import Treeplex
from .sequence_form import induction


def without_constant(A: Any, trees: tuple[Treeplex, Treeplex]) -> tuple[sp.csr_array, float]:
    """Payoffs under which each pair of plans earns less by the same amount; and that amount."""
    wide = sp.csr_array(arrays.to_host(A)).astype(np.longdouble)
    entries = np.diff(wide.indptr), np.bincount(wide.indices, minlength=wide.shape[1])
    rows, columns = map(_deviations, trees, entries)
    parts = sp.coo_array((rows.T @ wide) @ columns)
    is_constant = (parts.row == trees[0].size) & (parts.col == trees[1].size)
    constant = float(parts.data[is_constant].sum())
    parts.data[is_constant] -= constant
    rest = sp.csr_array(_weights(trees[0]).T @ parts @ _weights(trees[1])).astype(float)
    rest.eliminate_zeros()
    return compact(rest.sorted_indices()), constant


def _deviations(tree: Treeplex, entries: HostArray) -> sp.csr_array:
    """A column for each sequence: how a plan changes that takes it in place of the default.

    The last column is the plan of the defaults, which are the actions that lead to fewest entries.
    """
    sets, size, roots = tree.sets, tree.size, len(tree.masses)
    cost = -induction(tree, -1.0 - entries)[0][sets.sequences]
    owners = np.repeat(np.arange(len(sets.rows)), sets.counts)
    default = sets.sequences[np.lexsort((cost, owners))[sets.starts]]
    swaps = sp.eye_array(size) - _marks(default[owners], sets.sequences, size)
    first = sp.csr_array(np.bincount(default[:roots], tree.masses, size)[:, None])
    changes, step = sp.hstack([swaps, first], "csr"), _marks(default[roots:], sets.parents, size)
    while step.nnz:  # each pass doubles the defaults that follow
        changes, step = changes + step @ changes, step @ step
    return changes


def _marks(rows: HostArray, columns: HostArray, size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))


def _weights(tree: Treeplex) -> sp.csr_array:
    """From a plan to the weights of those columns: itself, and then 1."""
    first = tree.sets.sequences[: tree.sets.counts[0]]
    one = np.bincount(first, minlength=tree.size) / tree.masses[0]
    return sp.vstack([sp.eye_array(tree.size), sp.csr_array(one[None])], "csr")
