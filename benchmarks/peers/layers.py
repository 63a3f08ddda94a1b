"""Layers for PyTorch. Each is made once for a problem, and maps the learnt tensors to x.

The problems have equations, upper bounds on rows, and lower bounds on columns. Either c alone is
learnt, or Q, c, A and row_upper of a dense QP with nothing else.
"""

import numpy as np
import scipy.sparse as sp


def ours(problem, count, smoothing):
    from gpusaddle.interfaces.torch import solve

    return lambda **learnt: solve(problem, smoothing=smoothing, **learnt)[0]


def _standard(problem):
    """Q, then Ex = f, and Gx ≤ h."""
    A, n, equal = sp.csr_array(problem.A), len(problem.c), problem.row_lower == problem.row_upper
    bounded = np.isfinite(problem.lower)
    G = sp.vstack([A[~equal], -sp.eye_array(n, format="csr")[bounded]], "csr")
    h = np.append(problem.row_upper[~equal], -problem.lower[bounded])
    Q = sp.csr_array(getattr(problem, "Q", (n, n)), dtype=float)
    return Q, A[equal], problem.row_upper[equal], G, h


def _dense_tensors(problem):
    import torch

    return [torch.tensor(v.toarray() if sp.issparse(v) else v) for v in _standard(problem)]


def qpth(problem, count, smoothing):
    from qpth.qp import QPFunction

    Q0, E, f, G, h = _dense_tensors(problem)
    # It needs independent equations, and those of a network add up to zero.
    E, f = (E[:-1], f[:-1]) if len(f) else (f, f)
    return lambda c, Q=Q0, A=G, row_upper=h: QPFunction(verbose=-1)(Q, c, A, row_upper, E, f)


def moreau(problem, count, smoothing):
    import moreau
    import torch
    from moreau.torch import Solver

    Q0, E, f, G, h = _standard(problem)
    A0, cones = (
        sp.vstack([E, G], "csr"),
        moreau.Cones(num_zero_cones=len(f), num_nonneg_cones=len(h)),
    )
    smoothed = moreau.IPMSettings(diff_method="smoothed", diff_smoothing_mu=smoothing or 1)
    method = {"solver": "ipm", "ipm_settings": smoothed} if smoothing else {}
    if len(f):  # its active-set method gets the gradient of these degenerate problems wrong
        method["solver"] = "ipm"
    patterns = (torch.tensor(v, dtype=torch.int64) for M in (Q0, A0) for v in (M.indptr, M.indices))
    solver = Solver(*A0.shape[::-1], *patterns, cones, moreau.Settings(batch_size=count, **method))
    Q0, A0, b = map(torch.tensor, (Q0.data, A0.data, np.tile(np.append(f, h), (count, 1))))

    def layer(c, Q=None, A=None, row_upper=b):
        matrices = (Q0, A0) if Q is None else (Q.reshape(count, -1), A.reshape(count, -1))
        return solver.solve(*matrices, c, row_upper).x

    return layer


SMOOTHED = {"gpusaddle": ours, "Moreau": moreau}
EXACT = SMOOTHED | {"qpth": qpth}
