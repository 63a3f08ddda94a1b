"""Between a plan and its behaviour, and best responses: on the host, and apart from the kernels."""

import numpy as np

from ..backends import HostArray, cpu
from ..problems.games import SequenceGame
from ..problems.treeplex import Treeplex


def behaviour(tree: Treeplex, weights: HostArray) -> HostArray:
    """Each action's probability at its information set: uniform where the set has no weight."""
    sets, shares = tree.sets, np.empty(tree.size)
    if cpu.native:
        weights = np.ascontiguousarray(weights, float)
        cpu.native.games.share_out(sets.counts, sets.sequences, weights, shares)
        return shares
    mine = np.fmax(weights[sets.sequences], 0.0)
    total = np.repeat(np.add.reduceat(mine, sets.starts), sets.counts)
    usable, uniform = (total > 0) & np.isfinite(total), np.repeat(1 / sets.counts, sets.counts)
    shares[sets.sequences] = np.divide(mine, total, out=uniform, where=usable)
    return shares


def named_behaviour(
    game: SequenceGame, player: int, plan: HostArray
) -> dict[str, dict[str, float]]:
    shares, sets = behaviour(game._trees[player], plan).tolist(), game._information_sets(player)
    return {name: {action: shares[s] for action, s in actions.items()} for name, actions in sets}


def realisation(tree: Treeplex, weights: HostArray) -> HostArray:
    """The strategy, feasible to rounding, that plays as `weights` does at every information set."""
    plan, sets = behaviour(tree, weights), tree.sets
    if cpu.native:
        cpu.native.games.descend(sets.counts, sets.sequences, sets.parents, tree.masses, plan)
        return plan
    for depth, level in enumerate(tree.levels):
        reach = plan[level.parents] if depth else tree.masses
        plan[level.sequences] *= np.repeat(reach, level.counts)
    return plan


def induction(tree: Treeplex, payoffs: HostArray) -> tuple[HostArray, HostArray]:
    """What each sequence earns if the best moves follow it, and the most of that in each set."""
    earned, sets = np.array(payoffs, dtype=float), tree.sets
    if cpu.native:
        bests = np.empty(len(sets.rows))
        cpu.native.games.induct(sets.counts, sets.sequences, sets.parents, earned, bests)
        return earned, bests
    for level in tree.levels[:0:-1]:
        np.add.at(earned, level.parents, np.maximum.reduceat(earned[level.sequences], level.starts))
    return earned, np.maximum.reduceat(earned[sets.sequences], sets.starts)


def worths(tree: Treeplex, payoffs: HostArray) -> HostArray:
    """What each information set is worth under a best response, as the multiplier of its row."""
    worth = np.zeros(len(tree.e))
    worth[tree.sets.rows] = induction(tree, payoffs)[1]
    return worth / tree.units
