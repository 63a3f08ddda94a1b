"""River endgames of no-limit hold'em, in chips, from the ranges that Libratus reached."""

import itertools
import time
from collections import Counter

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

from .large import reader

DECK = [rank + suit for rank in "23456789TJQKA" for suit in "shdc"]
STACK = 20_000
SLAB = 64  # hands, whose rows of the matrix are written out at a time


class Payoffs:
    """Σ kron(hands, bets), behind an empty first row and column. It times its products."""

    def __init__(self, *terms):
        self.terms, self.products, self.seconds = terms, 0, 0.0
        self.shape = tuple(1 + a * b for a, b in zip(*(M.shape for M in terms[0]), strict=True))

    def _times(self, terms, v):
        start, plan = time.perf_counter(), v[1:].reshape(terms[0][0].shape[1], -1)
        image = np.append(0, sum(hands @ (plan @ bets.T) for hands, bets in terms))
        self.products += 1
        self.seconds += time.perf_counter() - start
        return image

    def matvec(self, q):
        return self._times(self.terms, q)

    def rmatvec(self, p):
        return self._times([(hands.T, bets.T) for hands, bets in self.terms], p)

    def explicit(self):
        def slab(own):
            return sum(sp.kron(hands[own], sp.csr_array(bets), "csr") for hands, bets in self.terms)

        firsts = range(0, len(self.terms[0][0]), SLAB)
        A = sp.vstack([slab(slice(first, first + SLAB)) for first in firsts], "csr")
        indices, starts = A.indices + 1, np.append(0, A.indptr)
        return sp.csr_array((A.data, indices.astype(np.int32), starts.astype(np.int32)), self.shape)


def strength(cards):
    """Of five cards, as a tuple that compares as the hands do."""
    groups = sorted(((n, rank) for rank, n in Counter(c // 4 for c in cards).items()), reverse=True)
    shape, ranks = zip(*groups, strict=True)
    ranks = (3, 2, 1, 0, -1) if ranks == (12, 3, 2, 1, 0) else ranks
    straight, flush = len(ranks) == 5 and ranks[0] - ranks[4] == 4, len({c % 4 for c in cards}) == 1
    # These fall between three of a kind, (3, 1, 1), and a full house, (3, 2); or above all.
    special = {(True, False): (3, 1, 2), (False, True): (3, 1, 3), (True, True): (5,)}
    return special.get((straight, flush), shape), ranks


def betting(pot, bets, raises):
    """Each player's (parent, sequences) and count, and each end's (sequences, fold, showdown)."""
    decisions, counts, ends = ([], []), [0, 0], []

    def visit(player, paid, last, opening):
        owed, other = paid[1 - player] - paid[player], paid[1 - player]
        sizes = [other + share * 2 * other for share in (raises if owed else bets)]
        totals = [total for total in sizes if total < STACK] + [STACK] * (other < STACK)
        actions = ["fold"] * bool(owed) + ["call", *totals]
        sequences = range(counts[player], counts[player] + len(actions))
        counts[player] += len(actions)
        decisions[player].append((last[player], sequences))
        for action, sequence in zip(actions, sequences, strict=True):
            now = (sequence, last[1]) if player == 0 else (last[0], sequence)
            if action == "fold":
                ends.append((now, paid[player] * (2 * player - 1), 0))
            elif action == "call" and not opening:
                ends.append((now, 0, other))
            else:
                total = other if action == "call" else action
                visit(1 - player, (total, other) if player == 0 else (other, total), now, False)

    visit(0, (pot / 2, pot / 2), (None, None), True)
    return decisions, counts, ends


def treeplex(decisions, count, hands):
    rows, root = sp.lil_array((len(decisions), count)), np.zeros((len(decisions), 1))
    for i, (parent, sequences) in enumerate(decisions):
        rows[i, sequences.start : sequences.stop] = 1
        if parent is None:
            root[i] = -1
        else:
            rows[i, parent] = -1
    blocks = [
        [np.ones((1, 1)), None],
        [np.tile(root, (hands, 1)), sp.kron(sp.eye_array(hands), rows, "csr")],
    ]
    return sp.block_array(blocks, format="csr")


def river(text, bets=(0.5, 1), raises=(1,), last_card="", store=np.asarray):
    """The game, its payoffs and its pot. Bets and raises are shares of the pot.

    `store` makes the matrices of the bets. Only sparse ones keep a product linear in the tree.
    """
    fields = dict(line.strip().split(" ", 1) for line in text.strip().splitlines())
    names = fields["-board"] + last_card
    board = [DECK.index(names[k : k + 2]) for k in range(0, 10, 2)]
    pairs = np.array(list(itertools.combinations(range(52), 2)))
    reach = np.array(fields["-reach"].split(), float).reshape(2, -1) * ~np.isin(pairs, board).any(1)
    best = [
        max(map(strength, itertools.combinations({*pair, *board}, 5))) for pair in pairs.tolist()
    ]
    rank = np.array([*map({value: k for k, value in enumerate(sorted(set(best)))}.get, best)])
    first, second = (np.flatnonzero(side) for side in reach)
    apart = (pairs[first, None, :, None] != pairs[None, second, None, :]).all((2, 3))
    meets = np.outer(reach[0, first], reach[1, second]) * apart
    meets /= meets.sum()
    decisions, counts, ends = betting(float(fields["-pot"]), bets, raises)
    folds, showdowns = np.zeros((2, *counts))
    for at, fold, showdown in ends:
        folds[at], showdowns[at] = fold, showdown
    beats = meets * np.sign(rank[first, None] - rank[second])
    A = Payoffs((meets, store(folds)), (beats, store(showdowns)))
    E, F = (treeplex(*own) for own in zip(decisions, counts, meets.shape, strict=True))
    e, f = (np.eye(1, M.shape[0])[0] for M in (E, F))
    return gs.SequenceGame(A, E, e, F, f), A, float(fields["-pot"])


def builders(data):
    text = reader(data)

    def sized(bets, raises):
        return lambda: river(text("libratus-1.txt"), bets, raises, "2d", sp.csr_array)

    return {
        "river-few-bets": lambda: river(text("libratus-3.txt"), bets=(1,), raises=()),
        "river": lambda: river(text("libratus-3.txt")),
        "river-many-bets": lambda: river(
            text("libratus-1.txt"), (0.25, 0.5, 1, 2), (0.7, 1.5), "2d"
        ),
        "river-tenth": sized((0.25, 0.75, 1.5, 2), (0.5,)),
        "river-million": sized((0.33, 0.5, 0.75, 1.5, 2), (0.4, 1, 2)),
    }
