"""The checker of a smooth minimax: a small projected gradient, and then a second-order test."""

import math
from dataclasses import replace

import numpy as np

from ..backends import Array
from ..driver.run import verdict_on
from ..driver.settings import LOCAL_SLACK
from ..result import Result, Status
from .lagrangian import Lagrangian
from .second_order import second_order_failure

FAINT_GRADIENT = 1e-4  # of the whole: no entry's own size is taken as less


def measure(
    L: Lagrangian, z: Array, gradient: Array, units: tuple[float, float], tol: float
) -> tuple[Result, float]:
    """The verdict on z, once the entries pressed to zero are put there; and its gradient's norm.

    That norm is measured against the change in the gradient as each variable moves by one plus its
    own size, kept within `units`. A steep start therefore excuses nothing.
    """
    backend, xp, field = L.backend, L.backend.xp, L.J * gradient
    if L.region:
        field = L.residual(z, gradient)
    elif L.bounded:
        z = xp.where(L.mask & (z < field), 0.0, z)
        gradient = L.gradient(z)
        field = xp.where(L.mask & (z == 0) & (L.J * gradient > 0), 0.0, gradient)
    value, point, size = L.value(z), backend.host(z), backend.norm(field)
    error = size / units[1] if math.isfinite(value + size) else math.inf
    H = L.hessian(z, gradient) if error <= tol else None
    if H and units[0] < units[1] and size:
        moves = (1 + np.abs(point)) * np.random.default_rng(0).uniform(0.5, 1, (2, L.size))
        moves[1] *= np.random.default_rng(1).choice([-1, 1], L.size)
        changes = np.abs([backend.host(H.product(backend.array(move))) for move in moves]).max(0)
        unit = np.fmin(max(float(np.linalg.norm(changes)), units[0]), units[1])
        alone = np.abs(backend.host(field)) / np.fmax(changes, FAINT_GRADIENT * unit)
        error = float(max(size / unit, alone.max() / LOCAL_SLACK))
    point = backend.host(L.in_user_units(z))
    verdict = verdict_on(point[: L.nx], point[L.nx :], value, error, tol)
    if H and error <= tol and (reason := second_order_failure(H, z, gradient, size)):
        message = f"the point is stationary, but {reason}; try another start"
        verdict = replace(verdict, status=Status.NOT_MINIMAX, message=message)
    return verdict, size
