"""What a solve costs before and after its steps, in SciPy products with the same matrix."""

import argparse

from harness import best_time, isolated, print_header, print_row

import gpusaddle as gs

SIZES = {"cover": 33.4, "svm": 15.3, "flow2d": 14}  # for 10 million nonzeros


def measure(started, family, size, repeats):
    started()
    lp = getattr(gs.gallery, family)(size)
    seconds = best_time(lambda: gs.solve(lp, tol=1e-4, max_steps=1, device="cpu"), repeats)
    return lp.A.nnz, seconds, seconds / best_time(lambda: lp.A @ lp.c, 5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="the best of this many runs counts")
    repeats = parser.parse_args().repeats
    print_header("family", "nonzeros", "seconds", "products", "at a tenth", "growth in time")
    for family, size in SIZES.items():
        small, large = (isolated(measure, family, s, repeats) for s in (size / 10, size))
        cells = f"{large[0]:,}", f"{large[1]:.2f}", f"{large[2]:.0f}", f"{small[2]:.0f}"
        print_row(family, *cells, f"{large[1] / small[1]:.1f}")


if __name__ == "__main__":
    main()
