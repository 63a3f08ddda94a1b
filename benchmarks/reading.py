"""Reading 5 million nonzeros, beside HiGHS."""

import tempfile
import time
from pathlib import Path

from harness import isolated, peak_memory, print_header, print_row
from peers import highs_model

import gpusaddle as gs

SIZES = {"svm": 7.7, "cover": 16.7}


def write(started, family, path):
    started()
    return {
        "written": str(highs_model(getattr(gs.gallery, family)(SIZES[family])).writeModel(path))
    }


def ours(started, path):
    started()
    before, start = peak_memory(), time.perf_counter()
    A = gs.read(path).A
    return time.perf_counter() - start, (peak_memory() - before) / (
        A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    )


def theirs(started, path):
    highs = highs_model(gs.gallery.cover(1e-3))
    started()
    start = time.perf_counter()
    highs.readModel(path)
    return time.perf_counter() - start


def main():
    print_header("file", "gpusaddle, s", "HiGHS, s", "ratio", "our memory over the matrix's")
    with tempfile.TemporaryDirectory() as folder:
        for name in (f"{family}.{suffix}" for family in SIZES for suffix in ("mps", "lp")):
            isolated(write, name.split(".")[0], path := str(Path(folder) / name))
            (seconds, memory), peer = isolated(ours, path), isolated(theirs, path)
            print_row(name, *(f"{value:.1f}" for value in (seconds, peer, seconds / peer, memory)))


if __name__ == "__main__":
    main()
