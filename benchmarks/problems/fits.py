"""Seeded curve fits as LPs and QPs. Their entries run from 1 down to subnormal numbers."""

import itertools
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline

import gpusaddle as gs

REACH = 10.0  # every coefficient lies within ± this
RIDGE = 1e-3  # a QP's weight on the coefficients' squares
SIZES = (8, 100), (14, 400), (24, 1500), (40, 5000)  # functions and points


def powers(t, count):
    return t[:, None] ** np.arange(count)


def bells(t, count):
    return np.exp(-(((t[:, None] - np.linspace(0, 1, count)) * count) ** 2))


def exponentials(t, count):
    return np.exp(-np.outer(t, np.geomspace(0.5, 25 * count, count)))


def splines(t, count):
    knots = np.concatenate([np.zeros(3), np.linspace(0, 1, count - 2), np.ones(3)])
    return BSpline.design_matrix(t, knots, 3).toarray()


BASES = powers, bells, exponentials, splines


def fit(basis, norm, kind, count, points, seed=0):
    """Of noisy sin 5t at random t in [0, 1]. The coefficients come first, and then the errors:
    one for the norm "minimax", and one for each point for "absolute". `kind` is "LP" or "QP"."""
    rng = np.random.default_rng([seed, count, points])
    t = rng.random(points)
    values = np.sin(5 * t) + 0.05 * rng.standard_normal(points)
    F = sp.csr_array(basis(t, count))
    errors = sp.csr_array(np.ones((points, 1))) if norm == "minimax" else sp.eye_array(points)
    A = sp.block_array([[F, errors], [-F, errors]], format="csr")
    fitted = np.arange(A.shape[1]) < count
    bounds = np.where(fitted, -REACH, 0), np.where(fitted, REACH, np.inf)
    parts = 1.0 * ~fitted, A, np.append(values, -values), None, *bounds
    return gs.LinearProgram(*parts) if kind == "LP" else gs.QuadraticProgram(RIDGE * fitted, *parts)


def family(seed=0):
    """What builds each fit, by its name."""
    every = itertools.product(BASES, ("minimax", "absolute"), ("LP", "QP"), SIZES)
    return {
        f"{basis.__name__}-{norm}-{kind}-{size[0]}": partial(fit, basis, norm, kind, *size, seed)
        for basis, norm, kind, size in every
    }
