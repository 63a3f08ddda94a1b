"""SciPy's `options` dictionary, as arguments of `solve`."""

import warnings
from typing import Any

from ..problems import validation

SYNONYMS = {"maxiter": "max_steps", "disp": "verbose"}


def read_options(options: dict[str, Any] | None, allowed: tuple[str, ...]) -> dict[str, Any]:
    """Unknown options draw a warning, as they do in SciPy."""
    from scipy.optimize import OptimizeWarning  # slow to import

    given = {SYNONYMS.get(key, key): value for key, value in (options or {}).items()}
    if unknown := [str(key) for key in given if key not in allowed]:
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    known = {key: value for key, value in given.items() if key in allowed and value is not None}
    if "max_steps" in known:
        known["max_steps"] = validation.count("maxiter", known["max_steps"])
    if "time_limit" in known:
        validation.positive("time_limit", known["time_limit"], zero=True)
    return known
