"""The public sets of LPs and QPs: for each, what reads a problem, by its name."""

from functools import partial

import scipy.sparse as sp
from scipy.io import loadmat

import gpusaddle as gs
from gpusaddle.problems.validation import Trusted

from ..harness.options import UsageError


def maros_meszaros(path):
    """The last n rows are the bounds. Q is not tested here, so that the peers get every problem."""
    data = loadmat(path)
    A, n = sp.csr_array(data["A"]), data["P"].shape[0]
    q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
    rows = A[:-n], lower[:-n], upper[:-n]
    Q = Trusted(sp.csr_array(data["P"], dtype=float))
    return gs.QuadraticProgram(Q, q, *rows, lower[-n:], upper[-n:], offset=data["r"].item())


def _files(folder, suffix, read):
    if not (paths := sorted(folder.glob(f"*{suffix}"))):
        advice = "run `python -m benchmarks download`, or give --data"
        raise UsageError(f"there is no {suffix} file in {folder}: {advice}")
    return {path.name.removesuffix(suffix): partial(read, path) for path in paths}


def lps(folder):
    return _files(folder, ".mps.gz", partial(gs.read, relax_integers=True))


def qps(folder):
    return _files(folder, ".mat", maros_meszaros)
