"""Between a plan and its behaviour, and best responses: on the host, and apart from the kernels."""

import numpy as np

from ..backends import HostArray, cpu
from ..problems.games import SequenceGame
from ..problems.treeplex import Treeplex


def behaviour(tree: Treeplex, weights: HostArray) -> HostArray:
    """Each action's probability at its information set: uniform where the set has no weight."""
    sets, shares = tree.sets, np.ones(tree.size)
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
    sets, roots = tree.sets, len(tree.masses)
    plan, above = np.append(behaviour(tree, weights), 1.0), np.full(tree.size + 1, tree.size)
    openings, replies = np.split(sets.sequences, [sets.counts[:roots].sum()])
    plan[openings] *= np.repeat(tree.masses, sets.counts[:roots])
    above[replies] = np.repeat(sets.parents, sets.counts[roots:])
    for _ in range(int(tree.depths[-1]).bit_length()):  # each pass doubles the moves taken in
        plan, above = plan * plan[above], above[above]
    return plan[:-1]


def earnings(tree: Treeplex, payoffs: HostArray) -> HostArray:
    """Backward induction: what each sequence earns, if the best moves follow it."""
    earned, sets = np.array(payoffs, dtype=float), tree.sets
    if cpu.native:
        cpu.native.games.induct(sets.counts, sets.sequences, sets.parents, earned)
        return earned
    for level in tree.levels[:0:-1]:
        np.add.at(earned, level.parents, np.maximum.reduceat(earned[level.sequences], level.starts))
    return earned


def worths(tree: Treeplex, payoffs: HostArray) -> HostArray:
    """What each information set is worth under a best response, as the multiplier of its row."""
    sets, worth = tree.sets, np.zeros(len(tree.e))
    worth[sets.rows] = np.maximum.reduceat(earnings(tree, payoffs)[sets.sequences], sets.starts)
    return worth / tree.units
