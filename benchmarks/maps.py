"""Transport maps from independent samples: gpusaddle beside POT's barycentric maps.

The error is at the source points, the only ones that a barycentric map knows.
"""

import argparse
import time

import numpy as np
from harness import isolated, peak_memory, print_header, print_row
from transport_cases import MAPS, relative_error

import gpusaddle as gs

SOLVERS = ("gpusaddle", "POT exact", "POT Sinkhorn")
LARGEST_PLAN = 20_000  # samples: beyond this an n × n plan does not fit in memory
# Of the mean cost. Less is more accurate and slower; less than this underflows without logarithms.
REGULARISATION = 0.005


def measure(started, solver, n):
    (d, truth), rng = MAPS["three clusters"], np.random.default_rng(0)
    x, y, mass = rng.standard_normal((n, d)), truth(rng.standard_normal((n, d))), np.full(n, 1 / n)
    if solver != "gpusaddle":
        import ot
    started()
    start = time.perf_counter()
    if solver == "gpusaddle":
        image = gs.transport.fit(x, y)(x)
    else:
        costs = ot.dist(x, y)
        if solver == "POT exact":
            plan = ot.emd(mass, mass, costs, numItermax=10**9)
        else:
            plan = ot.sinkhorn(
                mass,
                mass,
                costs,
                REGULARISATION * costs.mean(),
                stopThr=1e-3 / n**0.5,
                numItermax=10**4,
            )
        image = plan @ y / plan.sum(axis=1, keepdims=True)
    seconds, error = time.perf_counter() - start, relative_error(image, truth(x))
    return f"{error:.1%}, {seconds:.3g} s, {peak_memory() / 1e9:.2f} GB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[500, 1000, 5000, 20_000, 100_000])
    parser.add_argument("--limit", type=float, default=150.0, help="seconds for each run")
    options = parser.parse_args()
    print_header("samples", *SOLVERS)
    for n in options.sizes:
        runs = (
            isolated(measure, solver, n, limit=options.limit)
            if solver == "gpusaddle" or n <= LARGEST_PLAN
            else "too large"
            for solver in SOLVERS
        )
        print_row(f"{n:,}", *(run or f"> {options.limit:g} s" for run in runs))


if __name__ == "__main__":
    main()
