"""Two one-thread ranks against one, for 640 steps on 10 million nonzeros."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import peak_memory, print_header, print_row

import gpusaddle as gs
from gpusaddle.formats.partition import write_partition

SIZES = {"svm": 15.3, "cover": 33.4}


def on_each_rank(folder):
    from mpi4py import MPI

    from gpusaddle import distributed

    result = gs.solve(distributed.read(folder), device="cpu", threads=1, max_steps=640)
    memory = max(MPI.COMM_WORLD.allgather(peak_memory()))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([result.seconds, memory / 1e6]))


def main():
    mpiexec = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
    print_header("family", "1 rank", "2 ranks", "speed-up", "a rank's memory")
    with tempfile.TemporaryDirectory() as scratch:
        for family, size in SIZES.items():
            write_partition(folder := Path(scratch) / family, getattr(gs.gallery, family)(size))
            one, two = (
                json.loads(
                    subprocess.check_output([mpiexec, "-n", n, sys.executable, __file__, folder])
                )
                for n in "12"
            )
            cells = (f"{seconds:.1f} s, {memory:.0f} MB" for seconds, memory in (one, two))
            print_row(family, *cells, f"{one[0] / two[0]:.2f}", f"{two[1] / one[1]:.0%}")


if __name__ == "__main__":
    on_each_rank(sys.argv[1]) if len(sys.argv) > 1 else main()
