"""The gallery's large LPs: gpusaddle beside HiGHS, OR-Tools PDLP and, on a GPU, cuOpt."""

import argparse
from functools import partial
from pathlib import Path

from harness import geometric_mean, print_header, print_row
from peers import SOLVERS
from race import add_arguments, cell, contest, seconds

from gpusaddle import gallery

FAMILIES = ("flow2d", "flow3d", "transport", "cover", "svm", "multi", "game")


def plot(runs, path):
    import matplotlib.pyplot as plt

    families = list(dict.fromkeys(run["family"] for run in runs))
    solvers, tol = list(dict.fromkeys(run["solver"] for run in runs)), runs[0]["tol"]
    figure, axes = plt.subplots(2, len(families), figsize=(3.6 * len(families), 6), squeeze=False)
    for family, column in zip(families, axes.T, strict=True):
        for k, solver in enumerate(solvers):
            key = solver, family, tol
            mine = [
                r for r in runs if r.get("solved") and (r["solver"], r["family"], r["tol"]) == key
            ]
            for axis, name, unit in zip(column, ("seconds", "memory"), (1, 1e6), strict=True):
                points = [r["nonzeros"] for r in mine], [r[name] / unit for r in mine]
                axis.loglog(*points, f"o-C{k}", label=solver)
                axis.tick_params("x", which="minor", labelbottom=False)
        column[0].set(title=f"{family}, to {tol:g}", ylabel="seconds")
        column[1].set(xlabel="nonzeros", ylabel="peak memory, MB")
    axes[0, 0].legend(fontsize="small")
    figure.tight_layout()
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=FAMILIES, choices=gallery.__all__)
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=list(SOLVERS))
    parser.add_argument("--sizes", nargs="+", type=float, default=[1.0])
    parser.add_argument("--seed", type=int, default=0)
    add_arguments(parser, limit=30.0, runs="large.json")
    parser.add_argument("--plot", type=Path, help="draw time and memory against nonzeros here")
    options, everything = parser.parse_args(), []
    for tol in options.tols:
        print(f"\nSeconds to {tol:g}\n")
        print_header("family", "size", *options.solvers, "best peer / ours")
        ratios = []
        for family in options.families:
            for size in options.sizes:
                make = partial(getattr(gallery, family), size, options.seed)
                name = f"{family}({size:g}, {options.seed})"
                runs, winner = contest(options, name, make, tol, options.solvers)
                best, ours = (seconds(runs.get(s), options.limit) for s in (winner, "gpusaddle"))
                ratios.append(best / ours)
                ratio = f"{'' if winner else '> '}{ratios[-1]:.1f}"
                print_row(family, f"{size:g}", *map(cell, runs.values()), ratio)
                everything += [
                    r | {"solver": s, "family": family, "tol": tol} for s, r in runs.items()
                ]
        print(f"\nGeometric mean {geometric_mean(ratios):.1f}, least {min(ratios):.2f}")
    if options.plot:
        plot(everything, options.plot)


if __name__ == "__main__":
    main()
