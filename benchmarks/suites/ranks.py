"""Two MPI ranks of one thread against one, for 640 steps of `split` on 5 million nonzeros."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gpusaddle as gs
from gpusaddle.formats.partition import write_partition

from .. import CHECKOUT
from ..harness.process import peak_memory
from ..harness.tables import figure, grouped, markdown

LIMIT, STEPS = 300.0, 640
SIZES = {"svm": 7.7, "cover": 16.7}


def _on_each_rank(folder):
    from mpi4py import MPI

    from gpusaddle import distributed

    result = gs.solve(distributed.read(folder), device="cpu", threads=1, max_steps=STEPS)
    memory = max(MPI.COMM_WORLD.allgather(peak_memory()))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"seconds": result.seconds, "memory": memory}))


def rows(options):
    mpiexec = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
    for family, size in options.problems(SIZES).items():
        with tempfile.TemporaryDirectory() as scratch:
            write_partition(folder := Path(scratch) / family, getattr(gs.gallery, family)(size))
            for ranks in (1, 2):
                words = [mpiexec, "-n", str(ranks), sys.executable, "-m", __name__, folder]
                said = subprocess.check_output(words, cwd=CHECKOUT, timeout=options.limit)
                yield {"problem": family, "ranks": ranks} | json.loads(said)


def table(rows):
    lines = []
    for family, (one, two) in grouped(rows, "problem").items():
        cells = (f"{figure(row['seconds'])} s, {row['memory'] / 1e6:.0f} MB" for row in (one, two))
        lines.append([family, *cells, f"{one['seconds'] / two['seconds']:.2f}"])
    return markdown(["Family", "1 rank", "2 ranks, and the larger's peak", "Speed-up"], lines)


if __name__ == "__main__":
    _on_each_rank(sys.argv[1])
