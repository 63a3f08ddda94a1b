"""The programs that test_mpi.py runs on every rank. Rank 0 prints what all found, as JSON."""

import json
import os
import signal
import sys

import conftest  # noqa: F401, for the path of `benchmarks`
import numpy as np
from lps import assert_proved, draw, reference
from mpi4py import MPI

import gpusaddle as gs
from gpusaddle import distributed

RANK, SIZE = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
LAST = RANK == SIZE - 1


def mine(rows):
    """Uneven blocks; of three, the middle one is empty."""
    edges = {1: [0, rows], 2: [0, rows // 4, rows], 3: [0, rows // 3, rows // 3, rows]}[SIZE]
    return slice(edges[RANK], edges[RANK + 1])


def shared(lp, **changes):
    rows = mine(lp.shape[0])
    given = {
        "c": lp.c,
        "A": lp.A[rows],
        "row_lower": lp.row_lower[rows],
        "row_upper": lp.row_upper[rows],
    }
    given |= {"lower": lp.lower, "upper": lp.upper, "maximize": lp.maximize, "offset": lp.offset}
    return distributed.linear_program(**given | (changes if LAST else {}))


def answers():
    found = []
    lps = [draw(seed, kind) for kind in ("plain", "infeasible", "unbounded") for seed in range(2)]
    for lp in (*lps, gs.gallery.game(0.0003), gs.gallery.transport(0.002)):
        result = gs.solve(shared(lp))
        assert_proved(lp, result, *reference(lp))
        found.append([result.status, result.steps, result.x.tolist(), result.y.tolist()])
    assert any(record.method == "finish" for record in result.history)
    A = np.random.default_rng(0).standard_normal((7, 5))
    result = gs.solve(distributed.matrix_game(A[mine(7)]))
    assert (
        result.status == "optimal"
        and abs(result.objective - gs.solve(gs.MatrixGame(A)).objective) < 1e-7
    )
    assert (A @ result.column_strategy).max() - (result.row_strategy @ A).min() < 1e-7
    return found


def failures():
    lp, endless = gs.gallery.cover(0.01), {"tol": 1e-300}

    def ending(work):
        try:
            return work().status
        except gs.InputError as error:
            return str(error)

    def interrupt(record):
        if LAST:
            os.kill(os.getpid(), signal.SIGINT)

    works = {
        "nan": lambda: shared(lp, row_lower=np.nan),
        "costs": lambda: shared(lp, c=2 * lp.c),
        "setting": lambda: gs.solve(shared(lp), threads=0 if LAST else 1),
        "tol": lambda: gs.solve(shared(lp), tol=1e-4 if LAST else 1e-8),
        "method": lambda: gs.solve(shared(lp), "barrier"),
        "vertex": lambda: gs.solve(shared(lp), vertex=True),
        "time": lambda: gs.solve(shared(lp), time_limit=0.05 if LAST else None, **endless),
        "interrupt": lambda: gs.solve(shared(lp), callback=interrupt, **endless),
        "stop": lambda: gs.solve(shared(lp), callback=lambda record: LAST, **endless),
        "raise": lambda: gs.solve(shared(lp), callback=lambda record: LAST and 1 / 0, **endless),
    }
    return {name: ending(work) for name, work in works.items()}


def traffic():
    """The bytes that all ranks receive in one block of steps, over 8·n·(ranks − 1)."""
    problem, counts = shared(lp := gs.gallery.cover(0.01)), []
    gs.solve(
        problem,
        tol=1e-300,
        max_steps=128,
        callback=lambda record: counts.append(problem.A.comm.bytes_received),
    )
    return MPI.COMM_WORLD.allreduce(counts[1] - counts[0]) / (8 * lp.shape[1] * (SIZE - 1))


def on_devices():
    from emulator import Emulator, cupy_double

    with cupy_double.installed(Emulator(sys.argv[2]), devices=2) as machine:
        result = gs.solve(shared(lp := draw(0, "plain")), device="cuda", tol=1e-6)
        assert_proved(lp, result, *reference(lp), tol=1e-6)
        assert result.log[0].startswith(f"cuda:{RANK}")
        staged = os.environ["GPUSADDLE_CUDA_AWARE_MPI"] == "0"
        assert ("through the host" in result.log[0]) == staged
        return machine.counts["allocations"] / result.steps


if __name__ == "__main__":
    everyone = MPI.COMM_WORLD.gather(globals()[sys.argv[1]]())
    if RANK == 0:
        print(json.dumps(everyone))
