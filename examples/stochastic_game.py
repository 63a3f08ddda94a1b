"""A stochastic game by value iteration: each sweep solves one matrix game for every state."""

import numpy as np

import gpusaddle as gs

STATES, MOVES, DISCOUNT = 500, 4, 0.8
rng = np.random.default_rng(0)
rewards = rng.standard_normal((STATES, MOVES, MOVES))
successors = rng.integers(STATES, size=(STATES, MOVES, MOVES, 3))  # each is as likely

values, change, sweeps = np.zeros(STATES), np.inf, 0
while change > 1e-6:
    payoffs = rewards + DISCOUNT * values[successors].mean(axis=-1)
    result = gs.solve(gs.Batch(gs.MatrixGame(payoffs[0]), A=payoffs))
    change, values, sweeps = abs(result.objective - values).max(), result.objective, sweeps + 1

print(f"converged after {sweeps} sweeps")
print(f"state 0 is worth {values[0]:.4f}, by playing {result.row_strategy[0].round(3)}")
