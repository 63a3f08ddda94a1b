"""`solve_qp`, in the convention of the package qpsolvers."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..problems import validation
from ..problems.labels import aligned_rows
from ..problems.quadratic import QuadraticProgram
from ..result import Status
from .clients import Keywords, solve_for_client

QPSOLVERS_KEYWORDS = Keywords(idle="solver")


def solve_qp(
    P: Any, q: Any, G: Any = None, h: Any = None, A: Any = None, b: Any = None, lb: Any = None,
    ub: Any = None, *, initvals: Any = None, **options: Any,
) -> Any:  # fmt: skip
    """The x that minimises ½xᵀPx + qᵀx with Gx ≤ h, Ax = b and lb ≤ x ≤ ub; None if there is none.

    Variables are free by default. `initvals` is a first x, and `options` go to `solve`. If that
    ends with no conclusion, a warning says why.

    >>> solve_qp([[2, 1], [1, 2]], [-3, -3], G=[1, 1], h=1).round(6)
    array([0.5, 0.5])
    """
    vectors = {"q": q, "lb": lb, "ub": ub, "initvals": initvals, "P": P}
    (q, lb, ub, initvals, P), (G, h), (A, b) = aligned_rows(vectors, G=(G, h), A=(A, b))
    q = validation.vector("q", q)
    (G, h), (A, b) = _rows(("G", "h"), G, h, len(q)), _rows(("A", "b"), A, b, len(q))
    options = QPSOLVERS_KEYWORDS.read(options)
    if initvals is not None:
        options["start"] = initvals, None
    qp = QuadraticProgram(P, q, *joined_rows(G, h, A, b), lb, ub)
    result = solve_for_client(qp, **options)
    if not result.status.conclusive:
        warnings.warn(f"{result.status}: {result.message}", RuntimeWarning, stacklevel=2)
    return result.x if result.status == Status.OPTIMAL else None


def joined_rows(G: Any, h: Any, A: Any, b: Any) -> tuple[Any, Any, Any]:
    """The matrix and the rows' bounds, for Gx ≤ h and Ax = b."""
    sparse = sp.issparse(G) or sp.issparse(A)
    rows = sp.vstack([sp.csr_array(G), sp.csr_array(A)], "csr") if sparse else np.vstack([G, A])
    return rows, np.append(np.full(len(h), -np.inf), b), np.append(h, b)


def _rows(names: tuple[str, str], M: Any, side: Any, n: int) -> tuple[Any, Any]:
    if (M is None) != (side is None):
        raise InputError(f"{names[0]} and {names[1]} must be given together")
    if M is None:
        return np.zeros((0, n)), np.zeros(0)
    M = M if sp.issparse(M) else np.atleast_2d(validation.real_array(names[0], M))
    if M.shape[1] != n:
        raise InputError(f"{names[0]} has {M.shape[1]} columns, but q has {n} entries")
    counted = f"{names[0]} has {M.shape[0]} rows"
    M = validation.matrix(names[0], M)
    return M, validation.bound(names[1], side, M.shape[0], counted, np.inf)
