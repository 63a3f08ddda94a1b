"""Pictures of a solve. They need Matplotlib, which the extra `plots` brings.

Each function takes a solve's `Result`, draws on the axes `ax` or on new ones, and returns them.

>>> convergence(result).figure.savefig("errors.png")  # doctest: +SKIP
"""

from typing import Any

import numpy as np

from .errors import InputError
from .problems.minimax import Minimax
from .result import Result

__all__ = ["bracket", "convergence", "eta", "trajectory"]


def _matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        remedy = "install gpusaddle with the extra `plots`"
        raise InputError(f"plots need Matplotlib: {remedy}") from None
    return matplotlib


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    _matplotlib()
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _series(result: Result, name: str) -> tuple[list[int], np.ndarray]:
    kept = [record for record in result.history if getattr(record, name) is not None]
    return [record.step for record in kept], np.array([getattr(record, name) for record in kept])


def convergence(result: Result, ax: Any = None) -> Any:
    """The relative residuals and the gap, step by step; or a game's exploitability."""
    ax = _axes(ax)
    game = bool(result.history) and result.history[-1].exploitability is not None
    for name in ("exploitability",) if game else ("primal", "dual", "gap"):
        steps, values = _series(result, name)
        if (values > 0).any():
            marker = "." if len(steps) < 50 else ""
            ax.semilogy(steps, np.where(values > 0, values, np.nan), marker=marker, label=name)
    ax.set(xlabel="step", ylabel="in the payoffs' units" if game else "relative error")
    if ax.lines:
        ax.legend()
    return ax


def eta(result: Result, ax: Any = None) -> Any:
    """The learning rate η."""
    ax = _axes(ax)
    ax.semilogy(*_series(result, "eta"))
    ax.set(xlabel="step", ylabel="η")
    return ax


def bracket(result: Result, ax: Any = None) -> Any:
    """The three values of the acceptance check, L(x⁺, y) ≤ L(x⁺, y⁺) ≤ L(x, y⁺)."""
    steps, bounds = _series(result, "bracket")
    if not steps:
        raise InputError("this result has no acceptance checks: they come from method='implicit'")
    ax = _axes(ax)
    ax.plot(steps, bounds[:, 2], "C3", label="L(x, y⁺)")
    ax.plot(steps, bounds[:, 1], "k", label="L(x⁺, y⁺)")
    ax.plot(steps, bounds[:, 0], "C0", label="L(x⁺, y)")
    ax.set(xlabel="step", ylabel="L")
    ax.legend()
    return ax


def trajectory(result: Result, problem: Minimax, ax: Any = None) -> Any:
    """The path of a problem with one x and one y, over the contours of L."""
    if not isinstance(problem, Minimax) or (len(problem.x0), len(problem.y0)) != (1, 1):
        raise InputError("a trajectory needs a Minimax with one x and one y")
    ax = _axes(ax)
    path = np.vstack([np.append(problem.x0, problem.y0), *_series(result, "point")[1]])
    margin = 0.2 * np.ptp(path, axis=0).max() or 1.0
    xs, ys = (np.linspace(side.min() - margin, side.max() + margin, 50) for side in path.T)
    values = [[np.ravel(problem.value(np.array([x]), np.array([y])))[0] for x in xs] for y in ys]
    ax.contour(xs, ys, values, 20, colors="0.75", linewidths=0.6)
    ax.plot(*path.T, "C0", marker="." if len(path) < 300 else "", markersize=4, linewidth=1)
    ax.plot(*path[0], "C2o", label="start")
    ax.plot(*path[-1], "C3*", markersize=10, label="end")
    ax.set(xlabel="x", ylabel="y")
    ax.legend()
    return ax
