"""Transport's error on fresh points, against known maps, beside the linear map and POT."""

import argparse

import numpy as np
import ot
from harness import print_header, print_row
from scipy.special import softmax
from transport_cases import in_many_dimensions, relative_error

import gpusaddle as gs


def linear(x, y, fresh):
    A, b = ot.gaussian.empirical_bures_wasserstein_mapping(x, y)
    return fresh @ A + b


def nearest(x, y, fresh):
    """The exact plan, at the nearest source point."""
    plan = ot.emd([], [], ot.dist(x, y), numItermax=10**9)
    return (len(x) * plan @ y)[ot.dist(fresh, x).argmin(axis=1)]


def entropic(x, y, fresh):
    """Sinkhorn's potential, extended to new points."""
    costs = ot.dist(x, y)
    blur, mass = 0.02 * costs.mean(), ot.unif(len(x))
    log = ot.sinkhorn(mass, mass, costs, blur, stopThr=1e-4, log=True, warn=False)[1]
    return softmax(np.log(log["v"]) - ot.dist(fresh, y) / blur, axis=1) @ y


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=3000)
    parser.add_argument("--dimensions", nargs="+", type=int, default=[2, 10, 50])
    options, peers = parser.parse_args(), (linear, nearest, entropic)
    print_header("dimensions", "map", "gpusaddle", "status", *(f.__name__ for f in peers))
    for d in options.dimensions:
        for name, truth in in_many_dimensions(d).items():
            x, hidden, fresh = np.random.default_rng(1).standard_normal((3, options.samples, d))
            T = gs.transport.fit(x, y := truth(hidden))
            images = (f(x, y, fresh) for f in peers)
            ours, *others = (f"{relative_error(v, truth(fresh)):.1%}" for v in (T(fresh), *images))
            print_row(d, name, ours, T.status, *others)


if __name__ == "__main__":
    main()
