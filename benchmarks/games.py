"""Games: gpusaddle beside HiGHS, nashpy's LP and OpenSpiel's CFR+, each in a process of its own."""

import argparse
import time

import numpy as np
import scipy.sparse as sp
from harness import DATA, isolated, peak_memory, print_header, print_row
from peers import highs
from sequence_form import load_sequence_form

import gpusaddle as gs

DENSE = "dense 2,000 × 2,000"
CONTESTS = (
    (DENSE, 1e-8, ("gpusaddle", "HiGHS simplex", "HiGHS ipx", "HiGHS hipo", "nashpy")),
    ("liars_dice", 1e-8, ("gpusaddle", "HiGHS simplex", "HiGHS ipx", "HiGHS hipo")),
    ("leduc_poker", 1e-4, ("gpusaddle", "CFR+")),
)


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


def cfr_plus(name, tol, limit):
    """To OpenSpiel's own exploitability of `tol`, a looser goal than ours. Scoring is not timed."""
    import pyspiel

    game, seconds = pyspiel.load_game(name), 0.0
    solver = pyspiel.CFRPlusSolver(game)
    while seconds < limit:
        start = time.perf_counter()
        for _ in range(50):
            solver.evaluate_and_update_policy()
        seconds += time.perf_counter() - start
        if pyspiel.exploitability(game, solver.average_policy()) <= tol:
            return True, seconds
    return False, seconds


def measure(started, name, solver, tol, limit):
    if name == DENSE:
        game = gs.MatrixGame(np.random.default_rng(0).standard_normal((2000, 2000)))
    else:
        game, _ = load_sequence_form(DATA / "sequence-form" / f"{name}.npz")
    lp = as_lp(game)
    started()
    if solver == "CFR+":
        return cfr_plus(name, tol, limit)
    if solver.startswith("HiGHS"):
        return highs(lp, tol, limit, solver.split()[1])[:2]
    if solver == "nashpy":
        import nashpy
    start = time.perf_counter()
    if solver == "nashpy":
        nashpy.Game(game.A).linear_program()
        return True, time.perf_counter() - start
    return gs.solve(game, tol=tol).status == "optimal", time.perf_counter() - start


def huge(started):
    A = np.random.default_rng(0).standard_normal((20_000, 20_000))
    started()
    result = gs.solve(gs.MatrixGame(A), tol=1e-4)
    return (
        f"20,000 × 20,000: {result.status} at 1e-4 in {result.seconds:.0f} s; "
        f"the whole process peaks at {peak_memory() / A.nbytes:.2f} times the matrix"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=45.0, help="seconds for each run")
    limit = parser.parse_args().limit
    print_header("game", "tolerance", "solver", "seconds")
    for name, tol, solvers in CONTESTS:
        for solver in solvers:
            run = isolated(measure, name, solver, tol, limit, limit=1.1 * limit) or (False, limit)
            cell = "absent" if "absent" in run else f"{run[1]:.3g}" if run[0] else f"> {limit:g}"
            print_row(name, f"{tol:g}", solver, cell)
    print(f"\n{isolated(huge)}")


if __name__ == "__main__":
    main()
