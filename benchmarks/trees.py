"""Large game trees: gpusaddle beside discounted CFR, predictive CFR+ and LiteEFG."""

import argparse
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from harness import isolated, print_header, print_row

import gpusaddle as gs
from gpusaddle.games.check import worths

OPENSPIEL = {
    "Goofspiel, 5 cards": "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
    "Liar's Dice": "liars_dice",
    "Battleship, 3 × 2": "battleship(board_width=3,board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=3,allow_repeated_shots=False)",
    "Leduc, 13 ranks": "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,"
    "raiseSize=2 4,firstPlayer=1 1,maxRaises=2 2,numSuits=2,numRanks=13,numHoleCards=1,"
    "numBoardCards=0 1)",
}
LOOK = 8  # rounds between the peers' looks at the exploitability, which are not timed or counted


class Counted:
    """An operator that counts its products, and their time."""

    def __init__(self, shape, forward, backward):
        self.shape, self.products, self.seconds = shape, 0, 0.0
        self.matvec, self.rmatvec = self._counting(forward), self._counting(backward)

    def _counting(self, function):
        def product(v):
            start = time.perf_counter()
            image = function(v)
            self.products, self.seconds = (
                self.products + 1,
                self.seconds + time.perf_counter() - start,
            )
            return image

        return product


def endgame(path):
    """The game, its operator and the pot, from a file of data/large/poker.py."""
    parts = dict(np.load(path))
    meets, beats, folds, shows = (parts[k] for k in ("meets", "beats", "folds", "showdowns"))
    E, F = (
        sp.csr_array(
            tuple(parts[f"{M}_{k}"] for k in ("data", "indices", "indptr")), parts[f"{M}_shape"]
        )
        for M in "EF"
    )

    def forward(q):
        plan = q[1:].reshape(meets.shape[1], -1)
        return np.append(0, meets @ (plan @ folds.T) + beats @ (plan @ shows.T))

    def backward(p):
        plan = p[1:].reshape(meets.shape[0], -1)
        return np.append(0, meets.T @ (plan @ folds) + beats.T @ (plan @ shows))

    A = Counted((E.shape[1], F.shape[1]), forward, backward)
    return gs.SequenceGame(A, E, parts["e"], F, parts["f"]), A, 2 * abs(folds[folds != 0]).min()


class Learner:
    """One player of CFR, vectorised over each level of the tree."""

    def __init__(self, tree, predictive):
        self.tree, self.predictive = tree, predictive
        self.regrets, self.shares = np.zeros(tree.size), np.zeros(tree.size)
        for level in tree.levels:
            self.shares[level.sequences] = np.repeat(1 / level.counts, level.counts)

    def plan(self):
        plan = np.zeros(self.tree.size)
        for depth, level in enumerate(self.tree.levels):
            reach = plan[level.parents] if depth else self.tree.masses
            plan[level.sequences] = np.repeat(reach, level.counts) * self.shares[level.sequences]
        return plan

    def learn(self, payoffs, t):
        earned, hoped = payoffs.copy(), payoffs.copy() if self.predictive else None
        for depth, level in reversed(list(enumerate(self.tree.levels))):
            own, counts = level.sequences, level.counts
            shares, worth = self.shares[own], earned[own]
            value = np.add.reduceat(shares * worth, level.starts)
            regrets = self.regrets[own] + worth - np.repeat(value, counts)
            if self.predictive:
                regrets, hope = np.maximum(regrets, 0), hoped[own]
                wishes = (
                    regrets + hope - np.repeat(np.add.reduceat(shares * hope, level.starts), counts)
                )
            else:
                wishes = regrets = regrets * np.where(regrets > 0, t**1.5 / (t**1.5 + 1), 0.5)
            wishes = np.maximum(wishes, 0)
            total = np.repeat(np.add.reduceat(wishes, level.starts), counts)
            shares = np.divide(wishes, total, out=np.repeat(1 / counts, counts), where=total > 0)
            self.regrets[own], self.shares[own] = regrets, shares
            if depth:
                np.add.at(earned, level.parents, value)
            if depth and self.predictive:
                np.add.at(hoped, level.parents, np.add.reduceat(shares * hope, level.starts))


def cfr(game, A, goals, limit, predictive):
    """Seconds and products to each goal in turn, with alternation and quadratic averages."""
    (row, column), reached = (Learner(tree, predictive) for tree in game._trees), []
    means, weight, seconds, t = [0.0] * 4, 0.0, 0.0, 0
    while len(reached) < len(goals) and seconds < limit:
        start, t = time.perf_counter(), t + 1
        row.learn(paid := A.matvec(q := column.plan()), t)
        column.learn(-(pays := A.rmatvec(p := row.plan())), t)
        weight += t * t
        means[:2] = (m + t * t / weight * (v - m) for m, v in zip(means, (p, q), strict=False))
        seconds += time.perf_counter() - start
        means[2:] = (
            m + t * t / weight * (v - m) for m, v in zip(means[2:], (paid, -pays), strict=True)
        )
        if t % LOOK == 0:
            gap = sum(
                tree.e @ worths(tree, v) for tree, v in zip(game._trees, means[2:], strict=True)
            )
            reached += [(seconds, 2 * t)] * sum(gap <= goal for goal in goals[len(reached) :])
    return reached


def lite_efg(started, name, goals, limit):
    """The faster of its DCFR and its predictive CFR+, without loading or scoring."""
    import LiteEFG
    import pyspiel
    from LiteEFG.baselines import DCFR, PCFR

    started()
    best = {}
    for graph in (DCFR.graph(), PCFR.graph()):
        tree, seconds = LiteEFG.OpenSpielEnv(pyspiel.load_game(name), traverse_type="Enumerate"), 0
        tree.set_graph(graph)
        discounted, left = isinstance(graph, DCFR.graph), list(goals)
        while left and seconds < limit:
            start = time.perf_counter()
            for _ in range(LOOK):
                graph.update_graph(tree)
                tree.update_strategy(graph.current_strategy(), update_best=False)
            seconds += time.perf_counter() - start
            strategy = (
                graph.current_strategy("average-iterate")
                if discounted
                else graph.current_strategy()
            )
            kind = "default" if discounted else "linear-avg-iterate"
            while left and sum(tree.exploitability(strategy, kind)) <= left[0]:
                goal = left.pop(0)
                best[goal] = min(best.get(goal, np.inf), seconds)
    return {"reached": [(best[goal], None) for goal in goals if goal in best]}


def cell(reached, k, limit):
    if k >= len(reached):
        return f"> {limit:g}"
    return f"{reached[k][0]:.3g}" + (f" ({reached[k][1]:,})" if reached[k][1] else "")


def endgames(paths, shares, limit):
    print_header(
        "Endgame",
        "Share of the pot",
        "gpusaddle",
        "outside the operator",
        "DCFR",
        "predictive CFR+",
    )
    for path in paths:
        game, A, pot = endgame(path)
        peers = [cfr(game, A, [share * pot for share in shares], limit, p) for p in (False, True)]
        for k, share in enumerate(shares):
            A.products, A.seconds = 0, 0.0
            result = gs.solve(game, exploitability=share * pot, time_limit=limit)
            ours = [(result.seconds, A.products)] * (result.status == "optimal")
            outside = f"{1 - A.seconds / result.seconds:.0%}"
            print_row(
                path.stem,
                f"{share:.2%}",
                cell(ours, 0, limit),
                outside,
                *(cell(p, k, limit) for p in peers),
            )


def openspiel(limit, with_lite_efg):
    import pyspiel

    from gpusaddle.interfaces.openspiel import from_openspiel

    shares = 1e-3, 1e-6
    print_header(
        "Game", "Sequences", "Share of the range", "gpusaddle", "DCFR", "predictive CFR+", "LiteEFG"
    )
    for title, name in OPENSPIEL.items():
        source = pyspiel.load_game(name)
        game, reach = (
            from_openspiel(source, verbose=False),
            source.max_utility() - source.min_utility(),
        )
        A = SimpleNamespace(matvec=game.A.__matmul__, rmatvec=game.A.T.tocsr().__matmul__)
        goals = [share * reach for share in shares]
        peers = [cfr(game, A, goals, limit, predictive) for predictive in (False, True)]
        lite = with_lite_efg and isolated(lite_efg, name, goals, limit, limit=20 * limit)
        for k, goal in enumerate(goals):
            result = gs.solve(game, exploitability=goal, time_limit=limit)
            ours = cell([(result.seconds, None)] * (result.status == "optimal"), 0, limit)
            last = cell(lite["reached"], k, limit) if lite and "reached" in lite else "not run"
            sizes = "{:,} × {:,}".format(*game.shape)
            print_row(
                title, sizes, f"{shares[k]:g}", ours, *(cell(p, k, limit) for p in peers), last
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="endgames; with none, OpenSpiel's games"
    )
    parser.add_argument("--shares", nargs="+", type=float, default=[1e-3, 1e-4], help="of the pot")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each run")
    parser.add_argument("--lite-efg", action="store_true", help="run LiteEFG too")
    options = parser.parse_args()
    print("Seconds, and in brackets products\n")
    if options.files:
        endgames(options.files, options.shares, options.limit)
    else:
        openspiel(options.limit, options.lite_efg)


if __name__ == "__main__":
    main()
