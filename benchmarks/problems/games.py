"""OpenSpiel's games by name, and any game as an LP."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

OPENSPIEL = {
    "Goofspiel, 5 cards": "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
    "Liar's Dice": "liars_dice",
    "Battleship, 3 × 2": "battleship(board_width=3,board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=3,allow_repeated_shots=False)",
    "Leduc, 13 ranks": "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,"
    "raiseSize=2 4,firstPlayer=1 1,maxRaises=2 2,numSuits=2,numRanks=13,numHoleCards=1,"
    "numBoardCards=0 1)",
}


def tree(name):
    """The game, and the range of its payoffs."""
    import pyspiel

    from gpusaddle.interfaces.openspiel import from_openspiel

    source = pyspiel.load_game(OPENSPIEL[name])
    return from_openspiel(source, verbose=False), source.max_utility() - source.min_utility()


def dense(n):
    return gs.MatrixGame(np.random.default_rng(0).standard_normal((n, n)))


def as_lp(game):
    """min eᵀu with Eᵀu ≥ Aq and Fq = f."""
    m, n = game.shape
    E, e, F, f = (
        (getattr(game, k) for k in "EeFf")
        if hasattr(game, "E")
        else (np.ones((1, m)), [1], np.ones((1, n)), [1])
    )
    A = sp.block_array([[-sp.csr_array(game.A), sp.csr_array(E.T)], [sp.csr_array(F), None]])
    sides = np.append(np.zeros(m), f), np.append(np.full(m, np.inf), f)
    return gs.LinearProgram(
        np.append(np.zeros(n), e), A, *sides, np.append(np.zeros(n), np.full(len(e), -np.inf))
    )
