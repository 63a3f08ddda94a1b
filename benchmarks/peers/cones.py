"""Each cone solver behind the signature of the LP solvers. An answer's y ends with z."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..harness.judge import cone_sizes, turning
from ..harness.process import CORES, timed
from .lp import Answer, ours
from .qp import with_bounds_as_rows


class Standard(NamedTuple):
    """Minimise cᵀx + ½xᵀPx, with b − Mx zero, then nonnegative, and then in plain cones."""

    P: sp.csc_matrix
    c: np.ndarray
    M: sp.csc_matrix
    b: np.ndarray
    zero: int
    nonnegative: int
    sizes: list
    back: sp.csr_array  # from the multipliers of M's rows to y and z, when minimising
    sign: float

    @classmethod
    def of(cls, socp):
        (A, lower, upper), (m, n), turn = with_bounds_as_rows(socp), socp.shape, turning(socp)
        equal, rows = lower == upper, sp.eye_array(len(lower), format="csr")
        above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        chosen = sp.vstack([rows[equal], -rows[above], rows[below]], "csr")
        M = sp.csc_matrix(sp.vstack([chosen @ A, -turn @ sp.csr_array(socp.G)]))
        b = np.concatenate([lower[equal], -lower[above], upper[below], turn @ socp.h])
        sign, back = -1.0 if socp.maximize else 1.0, sp.block_diag([-chosen[:, :m].T, turn], "csr")
        P = sp.csc_matrix(sp.triu(sign * getattr(socp, "Q", sp.csr_array((n, n)))))
        counts = int(equal.sum()), int(above.sum() + below.sum())
        return cls(P, sign * socp.c, M, b, *counts, cone_sizes(socp)[0].tolist(), back, sign)

    def answer(self, verdict, seconds, x, multipliers, steps):
        x, y = np.array(x), self.back @ np.array(multipliers)
        ray = {"infeasible": y, "unbounded": x}.get(verdict)
        return Answer(True, seconds, x, self.sign * y, steps, verdict=verdict, ray=ray)


def clarabel(socp, tol, limit):
    import clarabel

    form, settings = Standard.of(socp), clarabel.DefaultSettings()
    cones = [clarabel.ZeroConeT(form.zero), clarabel.NonnegativeConeT(form.nonnegative)]
    cones += map(clarabel.SecondOrderConeT, form.sizes)
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, CORES
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    found, seconds = timed(lambda: clarabel.DefaultSolver(*form[:4], cones, settings).solve())
    verdicts = {
        "Solved": "optimal",
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
    }
    verdict = verdicts.get(str(found.status).removeprefix("Almost"), "unknown")
    return form.answer(verdict, seconds, found.x, found.z, found.iterations)


def ecos(socp, tol, limit):
    import ecos

    form = Standard.of(socp)
    (E, e), (M, b) = ((form.M[rows], form.b[rows]) for rows in np.s_[: form.zero, form.zero :])
    given = form.c, M, b, {"l": form.nonnegative, "q": form.sizes}, *((E, e) if form.zero else ())
    options = {"feastol": tol, "abstol": tol, "reltol": tol, "verbose": False}
    found, seconds = timed(lambda: ecos.solve(*given, **options))
    verdicts = {0: "optimal", 1: "infeasible", 2: "unbounded"}
    flag = found["info"]["exitFlag"]  # 10 more if it is inaccurate
    verdict = verdicts.get(flag - 10 * (flag >= 10), "unknown")
    multipliers = np.append(found["y"], found["z"])
    return form.answer(verdict, seconds, found["x"], multipliers, found["info"]["iter"])


SOLVERS = {"gpusaddle": ours, "Clarabel": clarabel, "ECOS": ecos}
USUAL = "Clarabel", "ECOS"
