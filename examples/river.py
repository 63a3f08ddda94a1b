"""A small poker endgame, whose payoffs are given by their products and never formed.

Each player holds one of 13 cards, and has put a chip in the pot. The first checks, and they show
down; or bets one more chip, which the second folds to or calls.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import gpusaddle as gs

CARDS = "23456789TJQKA"
ranks = np.arange(len(CARDS))
meets = (ranks[:, None] != ranks) / (len(CARDS) * (len(CARDS) - 1))  # the chance of each deal
beats = meets * np.sign(ranks[:, None] - ranks)
# What the first player wins after (check, bet) against (fold, call). A check ignores the reply.
folds, showdowns = np.array([[0, 0], [1, 0]]), np.array([[1, 1], [0, 2]])


def against_column(q):
    plan = q.reshape(-1, 2)
    return (meets @ plan @ folds.T + beats @ plan @ showdowns.T).ravel()


def against_row(p):
    plan = p.reshape(-1, 2)
    return (meets.T @ plan @ folds + beats.T @ plan @ showdowns).ravel()


payoffs = LinearOperator((2 * len(CARDS),) * 2, against_column, against_row, dtype=float)
choices = sp.kron(sp.eye_array(len(CARDS)), np.ones((1, 2)))  # with each card, one of two moves
game = gs.SequenceGame(payoffs, choices, np.ones(len(CARDS)), choices, np.ones(len(CARDS)))
result = gs.solve(game, exploitability=1e-5)

print(f"{result.status}: the first player wins {result.objective:.4f} chips a hand")
print("card  bets  calls")
for card, bet, call in zip(
    CARDS, result.row_strategy[1::2], result.column_strategy[1::2], strict=True
):
    print(f"{card:>4} {bet:5.0%} {call:6.0%}")
