"""The public sets of LPs, QPs and cone programs: for each, what reads a problem, by its name."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

import gpusaddle as gs
from gpusaddle.problems.validation import Trusted

from ..harness.options import UsageError
from .sources import ADVICE


def maros_meszaros(path):
    """The last n rows are the bounds. Q is not tested here, so that the peers get every problem."""
    data = loadmat(path)
    A, n = sp.csr_array(data["A"]), data["P"].shape[0]
    q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
    rows = A[:-n], lower[:-n], upper[:-n]
    Q = Trusted(sp.csr_array(data["P"], dtype=float))
    return gs.QuadraticProgram(Q, q, *rows, lower[-n:], upper[-n:], offset=data["r"].item())


def grid(path):
    """Eight hours' dispatch on a power grid: an LP's vectors, and its matrix by rows."""
    with np.load(path) as data:
        A = sp.csr_array((data["data"], data["indices"], data["indptr"]), shape=data["shape"])
        bounds = (data[name] for name in ("row_lower", "row_upper", "lower", "upper"))
        return gs.LinearProgram(data["c"], A, *bounds)


def _files(folder, suffix, read):
    if not (paths := sorted(folder.glob(f"*{suffix}"))):
        raise UsageError(f"there is no {suffix} file in {folder}: {ADVICE}")
    return {path.name.removesuffix(suffix): partial(read, path) for path in paths}


def lps(folder):
    return _files(folder, ".mps.gz", partial(gs.read, relax_integers=True))


def qps(folder):
    return _files(folder, ".mat", maros_meszaros)


def socps(folder):
    return _files(folder, ".cbf.gz", partial(gs.read, relax_integers=True))


def grids(folder):
    return _files(folder, ".npz", grid)
