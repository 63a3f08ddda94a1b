"""POT's maps from x to y, at fresh points."""

import numpy as np
import ot
from scipy.special import softmax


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
