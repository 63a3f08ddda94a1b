"""The plots show the history's own numbers."""

import pytest

import gpusaddle as gs
from benchmarks.problems.smooth import paper_2d

figure = pytest.importorskip("matplotlib.figure")


def test_each_plot_draws_its_series():
    result, axes = gs.solve(paper_2d(), "implicit"), figure.Figure().subplots(4)
    history = result.history
    assert list(gs.plots.convergence(result, axes[0]).lines[0].get_ydata()) == [
        r.primal for r in history
    ]
    assert list(gs.plots.eta(result, axes[1]).lines[0].get_ydata()) == [r.eta for r in history]
    upper, middle, lower = (line.get_ydata() for line in gs.plots.bracket(result, axes[2]).lines)
    assert (
        (lower <= middle + 1e-12).all() and (middle <= upper + 1e-12).all() and upper[0] > lower[0]
    )
    path = gs.plots.trajectory(result, paper_2d(), axes[3]).lines[0].get_xydata()
    assert path[-1].tolist() == [*result.x, *result.y]


def test_a_plot_without_its_data_says_so():
    with pytest.raises(gs.InputError, match="implicit"):
        gs.plots.bracket(gs.solve(gs.gallery.cover(0.001)))
