"""HiGHS's own conflicts, and its opinion of ours."""

import numpy as np

import gpusaddle as gs

from ..harness.judge import errors
from ..harness.process import timed
from .lp import highs_model


def only(lp, rows, bounds):
    """The LP with no costs, and no constraints but these."""
    sides = {}
    for prefix, members, size in (("row_", rows, lp.shape[0]), ("", bounds, lp.shape[1])):
        sides |= {f"{prefix}lower": np.full(size, -np.inf), f"{prefix}upper": np.full(size, np.inf)}
        for member in members:
            sides[prefix + member.side][member.index] = member.bound
    kept = np.unique([member.index for member in rows]).astype(int)
    parts = lp.A[kept], sides["row_lower"][kept], sides["row_upper"][kept]
    return gs.LinearProgram(0 * lp.c, *parts, sides["lower"], sides["upper"])


def status_by_highs(lp):
    """Its simplex method gives up on some ill-conditioned LPs, so others may follow."""
    for options in ({}, {"presolve": "off"}, {"solver": "ipm"}):
        solver = highs_model(lp)
        for option in options.items():
            solver.setOptionValue(*option)
        solver.run()
        if (status := solver.modelStatusToString(solver.getModelStatus())) != "Unknown":
            break
    return status


def has_far_point(lp):
    """HiGHS misses feasible points that lie very far out. Ours must pass the independent judge."""
    x = gs.solve(lp).x
    return abs(x).max() > 1e8 and errors(lp, x, np.zeros(lp.shape[0]))[0] <= 1e-8


def unconfirmed(lp, found, every=1):
    """What HiGHS disputes: the whole, or the members whose loss leaves it infeasible."""
    if status_by_highs(only(lp, found.rows, found.bounds)) != "Infeasible":
        return ["the whole"]
    members = [(0, k) for k in range(len(found.rows))] + [(1, k) for k in range(len(found.bounds))]
    disputed = []
    for kind, k in members[::every] if found.irreducible else ():
        parts = [list(found.rows), list(found.bounds)]
        lost = parts[kind].pop(k)
        rest = only(lp, *parts)
        if status_by_highs(rest) not in ("Optimal", "Empty") and not has_far_point(rest):
            disputed.append(lost.name)
    return disputed


def by_highs(lp, limit):
    from highspy import IisBoundStatus, IisStrategy

    solver = highs_model(lp)
    solver.setOptionValue(
        "iis_strategy",
        int(IisStrategy.kIisStrategyFromLp) | int(IisStrategy.kIisStrategyIrreducible),
    )
    solver.setOptionValue("iis_time_limit", limit)
    solver.run()
    (_, found), seconds = timed(solver.getIis)
    bounds = sum(side != int(IisBoundStatus.kIisBoundStatusFree) for side in found.col_bound_)
    return {"rows": len(found.row_index_), "bounds": bounds, "seconds": seconds}
