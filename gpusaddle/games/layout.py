"""One player's tree as kernels/tree.h reads it.

The tree is cut into tiers by the sizes of its subtrees, so that a pass takes a few launches at any
depth. A tier falls apart into branches, of which a team takes enough to fill its cache. Within a
team, the sets of one depth and as many actions form groups, whose numbers lie side by side.
"""

from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Any

import numpy as np

from ..backends import Backend, HostArray, Launch, cpu
from ..backends.matrices import spans
from ..backends.routine import WARP, Routine
from ..problems.treeplex import Treeplex

PLACE_WORK = 8  # of a pass, for each sequence
# The sequences of a team, and the ratio between tiers: on the CPU, and on a GPU.
TEAM_PLACES, DEVICE_TEAM_PLACES = 4096, 1024
WIDE_SET = 2 * WARP  # actions and children, beyond which a GPU's warp shares the work of one set


class Layout:
    """`order` has the sequence at each place, and `places` is its inverse. `rows` has the row of E
    of each set."""

    def __init__(self, backend: Backend, tree: Treeplex) -> None:
        self._backend, self.roots, sets = backend, len(tree.masses), tree.sets
        backend.poll()
        width, team_places = _widths(backend, tree)
        keys = _teams(tree, team_places, WIDE_SET if backend.on_device else None)
        arranged = np.lexsort(keys[::-1])
        tiers, teams, depths, kinds = (key[arranged] for key in keys)
        counts, lanes = sets.counts[arranged], _positions(_changes(teams, depths, kinds)) % width
        firsts = _edges(lanes == 0)
        starts = np.append(0, np.cumsum(counts))[firsts]
        groups = _edges(_changes(teams[firsts[:-1]]))
        self._tiers = _edges(_changes(tiers[firsts[groups[:-1]]])).tolist()  # their first teams
        self._tier_places = np.diff(starts[groups[self._tiers]]).tolist()

        actions = sets.sequences[spans(sets.starts[arranged], counts)]
        self.places = places = np.empty(tree.size, np.int32)
        places[actions] = _places(firsts, starts, counts)
        self.order, self.rows = np.empty_like(places), sets.rows[arranged]
        self.order[places] = np.arange(tree.size)
        children, slots = _slots(places[sets.parents], self.roots, tree.size)
        parents = np.append(np.full(self.roots, -1), sets.parents)[arranged]
        self.children, self.parents = backend.indices(children), backend.indices(parents)
        self.sequences = backend.indices(self.order)
        shared = {"groups": groups, "firsts": firsts, "starts": starts, "slots": slots[arranged]}
        self._fields = {name: backend.indices(numbers) for name, numbers in shared.items()}

    def bind(self, routine: Routine, way: int, **fields: Any) -> Launch:
        """A pass from the roots down, or with a `way` of −1 up to them."""
        backend, launches = self._backend, []
        fields |= self._fields | {"sequences": self.sequences}
        for (first, last), places in zip(pairwise(self._tiers), self._tier_places, strict=True):
            tasks, work = (last - first) * (WARP if backend.on_device else 1), PLACE_WORK * places
            launches.append(backend.bind_routine(routine, tasks, work, first=first, **fields))
        return backend.graph(*launches[::way])


def _widths(backend: Backend, tree: Treeplex) -> tuple[int, int]:
    """The sets of a group, and the sequences of a team. NumPy wants both as large as can be."""
    if backend.on_device:
        return WARP, DEVICE_TEAM_PLACES
    return (cpu.native.blocks.lanes, TEAM_PLACES) if cpu.native else (tree.size, 2 * tree.size)


def _places(firsts: HostArray, starts: HostArray, counts: HostArray) -> HostArray:
    """Of the actions, set after set, given each group's first set and place."""
    widths = np.diff(firsts)
    begins, strides = spans(starts[:-1], widths), np.repeat(widths, widths)
    actions = spans(np.zeros_like(counts), counts)
    return np.repeat(begins, counts) + np.repeat(strides, counts) * actions


def _slots(above: HostArray, roots: int, size: int) -> tuple[HostArray, HostArray]:
    """The first slot below each place, and each set's own. `above` has their parents' places."""
    slots = np.arange(roots + len(above))
    slots[roots + np.argsort(above, kind="stable")] = slots[roots:].copy()
    return np.cumsum(np.append(roots, np.bincount(above, minlength=size))), slots


def _edges(begins: HostArray) -> HostArray:
    return np.append(np.flatnonzero(begins), len(begins))


def _changes(*keys: HostArray) -> HostArray:
    """Where a run of equal keys begins."""
    begins = np.ones(len(keys[0]), bool)
    begins[1:] = reduce(or_, (key[1:] != key[:-1] for key in keys))
    return begins


def _positions(begins: HostArray) -> HostArray:
    """Of each entry within its run."""
    numbers = np.arange(len(begins))
    return numbers - np.maximum.accumulate(numbers * begins)


def _teams(tree: Treeplex, places: int, wide: int | None) -> tuple[HostArray, ...]:
    """What the sets are sorted by: tier, from the top; team; depth within the branch, from the
    bottom; and kind. A set's kind is its number of actions, but each `wide` set has its own."""
    sets, count = tree.sets, len(tree.depths)
    owners = np.empty(tree.size, int)
    owners[sets.sequences] = np.repeat(np.arange(count), sets.counts)
    # The roots hang from one more set, which is above itself.
    parents = np.concatenate([np.full(len(tree.masses), count), owners[sets.parents], [count]])
    sizes, above = np.append(sets.counts, 0.0), parents
    for _ in range(int(tree.depths[-1]).bit_length()):  # each pass doubles the moves taken in
        sizes, above = sizes + np.bincount(above[:-1], sizes[:-1], count + 1), above[above]
    tiers = -(np.log(sizes[:-1]) / np.log(places)).astype(int)

    kinds = loads = sets.counts
    if wide:
        spread = sets.counts + np.bincount(parents[:-1], minlength=count + 1)[:-1]
        kinds = np.where(spread > wide, -1 - np.arange(count), kinds)
        loads = np.where(spread > wide, spread, loads)

    is_head = tiers != np.append(tiers, 1)[parents[:-1]]
    heads = np.where(is_head, np.arange(count), parents[:-1])
    while not is_head[heads].all():
        heads = heads[heads]
    # Neighbours in the user's vectors go to the same team.
    branches = np.flatnonzero(is_head)
    branches = branches[np.lexsort((sets.sequences[sets.starts[branches]], tiers[branches]))]
    filled = np.cumsum(np.bincount(heads, loads)[branches])
    teams = np.empty(count, int)
    teams[branches] = np.cumsum(_changes(tiers[branches], filled // places))
    return tiers, teams[heads], tree.depths[heads] - tree.depths, kinds
