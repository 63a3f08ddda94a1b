"""A double oracle for Colonel Blotto's game: each side spreads 20 troops over five fields."""

import itertools

import numpy as np

import gpusaddle as gs

troops, worths = 20, np.array([1, 2, 3, 4, 5])
cuts = np.array(list(itertools.combinations_with_replacement(range(troops + 1), len(worths) - 1)))
plans = np.diff(cuts, prepend=0, append=troops)


def payoffs(rows, columns):
    return np.sign(rows[:, None] - columns[None]) @ worths


rows, columns = plans[:1], plans[:1]
solver = gs.Solver(gs.MatrixGame(payoffs(rows, columns)), vertex=True)
while True:
    result = solver.solve()
    p, q = result.row_strategy, result.column_strategy
    earns, pays = payoffs(plans, columns[q > 0]) @ q[q > 0], p[p > 0] @ payoffs(rows[p > 0], plans)
    if (exploitability := earns.max() - pays.min()) < 0.1:
        break
    rows = np.vstack([rows, plans[earns.argmax()]])
    solver.add_rows(payoffs(rows[-1:], columns))
    columns = np.vstack([columns, plans[pays.argmin()]])
    solver.add_columns(payoffs(rows, columns[-1:]))

print(f"of {len(plans):,} plans, {len(rows)} were tried, and {np.count_nonzero(p)} are played")
print(f"best responses gain {exploitability:.3f}")
