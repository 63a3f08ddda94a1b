"""Checking what a stored solution claims, with the checkers that `solve` uses."""

import math
from typing import Any

import numpy as np

from ..formats.solution import Stored
from ..games.check import GameChecker
from ..lp import check, proofs
from ..lp.model import Model
from ..problems.conic import ConeProgram
from ..problems.linear import LinearProgram


def verify(problem: Any, stored: Stored, tol: float, goal: float | None = None) -> tuple[bool, str]:
    """Whether the solution proves its status (optimality, if it claims no other); and why."""
    if not isinstance(problem, LinearProgram | ConeProgram):
        checker = GameChecker(problem)
        found = checker.assess(stored.y, stored.x)
        moved = max(abs(found.p - stored.y).max(), abs(found.q - stored.x).max())
        facts = f"value {found.value:.10g}, exploitability {found.exploitability:.1e}"
        facts += f", distance from feasible strategies {moved:.1e}"
        if goal is not None:
            passed = found.exploitability <= goal and moved <= tol
            verdict = "optimal" if passed else "not optimal"
            return passed, f"{verdict} to an exploitability of {goal:g}: {facts}"
        return _optimal(max(found.error, moved), found.value, checker.scale, stored, tol, facts)

    model, sign = Model.of(problem), -1.0 if problem.maximize else 1.0
    kind = "the cone program" if model.cones else "the LP"
    if stored.status == "infeasible" and stored.ray is not None:
        crossed = proofs.crossed_bounds(model, tol)
        proved = bool(crossed) or proofs.proves_infeasible(model, stored.ray)
        return proved, f"the ray {'proves' if proved else 'does not prove'} {kind} infeasible"
    residuals = check.measure(model, stored.x, sign * np.append(stored.y, stored.z))
    if stored.status == "unbounded" and stored.ray is not None:
        proved = residuals.primal <= tol and proofs.proves_unbounded(model, stored.ray)
        return proved, f"x and the ray {'prove' if proved else 'do not prove'} {kind} unbounded"
    value = sign * residuals.objective
    facts = f"objective {value:.10g}, primal {residuals.primal:.1e}, dual {residuals.dual:.1e}"
    facts += f", gap {residuals.gap:.1e}"
    return _optimal(residuals.error, value, 1 + abs(value), stored, tol, facts)


def _optimal(
    error: float, value: float, scale: float, stored: Stored, tol: float, facts: str
) -> tuple[bool, str]:
    if not error <= tol:
        return False, f"not optimal to {tol:g}: {facts}"
    claimed = value if stored.objective is None else stored.objective
    if not math.isclose(claimed, value, rel_tol=0, abs_tol=tol * scale):
        return False, f"the file claims the objective {claimed:.10g}, but its point has {facts}"
    return True, f"optimal to {tol:g}: {facts}"
