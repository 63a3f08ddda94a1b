"""How time per step and memory grow with the size, and the memory of a 50-million-nonzero LP."""

import argparse
import time
from itertools import pairwise
from statistics import median

from harness import isolated, peak_memory, print_header, print_row

import gpusaddle as gs

SPLIT, AMG = {"method": "split"}, {"method": "barrier", "linear_solver": "amg"}
RUNS = [(family, "split", 320, SPLIT) for family in ("flow2d", "flow3d", "cover", "svm")]
RUNS += [(family, "AMG", 6, AMG) for family in ("flow2d", "flow3d")]


def measure(started, family, size, steps, options):
    gs.solve(gs.gallery.flow2d(0.01), **options)  # loads the libraries
    before, lp = peak_memory(), getattr(gs.gallery, family)(size)
    started()
    history = gs.solve(lp, max_steps=steps, **options).history
    times = [(b.seconds - a.seconds) / (b.step - a.step) for a, b in pairwise(history)]
    return {"step": median(times), "memory": peak_memory() - before}


def huge(started):
    lp = gs.gallery.svm(77)
    started()
    start, A = time.perf_counter(), lp.A
    status = gs.solve(lp, tol=1e-4).status
    ratio = peak_memory() / (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)
    return (
        f"svm, {A.nnz:,} nonzeros: {status} at 1e-4 in {time.perf_counter() - start:.0f} s; "
        f"the whole process peaks at {ratio:.1f} times the CSR matrix"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the 50-million-nonzero LP")
    quick = parser.parse_args().quick
    print_header(
        "family", "method", "ms a step", "at 10 times the size", "growth", "memory's growth"
    )
    for family, name, steps, options in RUNS:
        small, large = (isolated(measure, family, size, steps, options) for size in (1, 10))
        times = (f"{1e3 * run['step']:.3g}" for run in (small, large))
        print_row(
            family, name, *times, *(f"{large[key] / small[key]:.1f}" for key in ("step", "memory"))
        )
    if not quick:
        print(f"\n{isolated(huge)}")


if __name__ == "__main__":
    main()
