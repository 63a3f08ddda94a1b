"""PyPSA: `gpusaddle.interfaces.pypsa.optimize(network)`, in place of `network.optimize()`."""

import inspect
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import InputError, needs_extra
from ..result import Status
from ..solve import conflict

with needs_extra("pypsa"):
    import pypsa

from .linopy import LINOPY_KEYWORDS, Outcome, solve

__all__ = ["optimize", "optimize_with_rolling_horizon"]


class _Built(Exception):
    """The model is whole, and PyPSA would now hand it to one of linopy's own solvers."""


def optimize(network: Any, *arguments: Any, **options: Any) -> Outcome:
    """Optimise a network, and fill in its results. The arguments are `network.optimize`'s.

    Other keywords, and `solver_options`, go to `gpusaddle.solve`. `compute_infeasibilities` logs a
    conflict. The status and condition come back as from `gpusaddle.interfaces.linopy.solve`.
    """
    _require_network(network)
    own, options = _sorted_out(network, arguments, options)
    LINOPY_KEYWORDS.read(options)  # before a model is built, which may take minutes
    extra = own.pop("extra_functionality", None)

    def finish(built: Any, snapshots: Any) -> None:
        if extra:
            extra(built, snapshots)
        raise _Built

    with suppress(_Built):
        network.optimize(**own, extra_functionality=finish)
    outcome = solve(network.model, **options)
    if outcome[0] == "ok":
        network.optimize.assign_solution()
        network.optimize.assign_duals(own.get("assign_all_duals", False))
        network.optimize.post_processing()
    if own.get("compute_infeasibilities") and outcome.result.status == Status.INFEASIBLE:
        logging.getLogger(__name__).warning("%s", conflict(outcome.problem, outcome.result))
    return outcome


def optimize_with_rolling_horizon(network: Any, *arguments: Any, **options: Any) -> Any:
    """PyPSA's own `network.optimize.optimize_with_rolling_horizon`, with its arguments.

    Each window is solved by `optimize`, which takes the other keywords. Returns the network.
    """
    _require_network(network)
    accessor = network.optimize

    def window(*own: Any, **keywords: Any) -> Outcome:
        with _calling(network, accessor):
            return optimize(network, *own, **keywords)

    with _calling(network, window):
        return accessor.optimize_with_rolling_horizon(*arguments, **options)


@contextmanager
def _calling(network: Any, optimizer: Any) -> Iterator[None]:
    """As `network.optimize`. PyPSA has no other way to a solver that linopy does not know."""
    before, network.optimize = network.optimize, optimizer
    try:
        yield
    finally:
        network.optimize = before


def _require_network(network: Any) -> None:
    if not isinstance(network, pypsa.Network):
        raise InputError(f"network must be a pypsa.Network, not {type(network).__name__}")


def _sorted_out(
    network: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """PyPSA's own arguments, and the solver's."""
    try:
        bound = inspect.signature(network.optimize).bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"optimize takes the arguments of network.optimize: {error}") from None
    own = dict(bound.arguments)
    verbose = {"log_to_console": own.get("log_to_console")}
    return own, verbose | (own.pop("solver_options", None) or {}) | own.pop("kwargs", {})
