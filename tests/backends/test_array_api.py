"""The generic code on `array-api-strict`, which has nothing beyond the standard."""

import sys

import numpy as np
import pytest
from lps import METHODS, assert_proved, draw, reference
from test_minimax import convex_concave, quadratic

import gpusaddle as gs
from benchmarks.problems.smooth import paper_lp
from gpusaddle.backends import Backend

strict = pytest.importorskip("array_api_strict")
pytestmark = pytest.mark.emulated


@pytest.fixture(autouse=True)
def on_strict_arrays(monkeypatch):
    def open_backend(index, budget=None, *_):
        backend = Backend(budget, xp=strict)
        backend.description = "strict"
        return backend

    for module in ("driver.process", "transport.fitting", "transport.maps"):
        monkeypatch.setattr(sys.modules[f"gpusaddle.{module}"], "open_backend", open_backend)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS),
        *(
            {"method": "barrier", "linear_solver": solver}
            for solver in ("diagonal", "low-rank", "amg")
        ),
        {"method": "implicit", "linear_solver": "low-rank"},
        {"method": "split", "precision": "float32"},
    ],
    ids=str,
)
def test_lps(options):
    result = gs.solve(lp := paper_lp(0, 4, 5), tol=1e-7, **options)
    assert_proved(lp, result, *reference(lp), tol=1e-7)
    assert result.log[0].startswith("strict")


@pytest.mark.parametrize(
    "lp",
    [
        paper_lp(0, 60, 60),
        paper_lp(0, 300, 9),
        gs.gallery.regression(0.01),
        draw(0, "infeasible"),
        draw(0, "unbounded"),
    ],
)
def test_each_form_of_the_barrier_and_rays(lp):
    assert_proved(lp, gs.solve(lp, "barrier", presolve=False), *reference(lp))


def test_a_game():
    assert gs.solve(
        gs.MatrixGame([[2, -1], [-1, 1]]), "split", tol=1e-4
    ).objective == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        "implicit",
        gs.Implicit(nonnegativity="barrier"),
        *(gs.QuasiNewton(update=u) for u in ("secant", "paper", "appendix")),
    ],
    ids=str,
)
@pytest.mark.parametrize("solver", ["direct", "diagonal"])
def test_minimax(method, solver):
    H, linear = convex_concave(0, 2)
    problem = quadratic(
        H + np.diag([2, 2, -2, -2]), np.ones(4), 2, "differences", linear, nonnegative_x=True
    )
    assert gs.solve(problem, method, tol=1e-5, linear_solver=solver).status == "optimal"


def test_transport(monkeypatch):
    # The local problems are written for the backend's arrays, as they are on a GPU.
    give = lambda self, v: [v[: self.nx], v[self.nx :]]  # noqa: E731
    monkeypatch.setattr("gpusaddle.minimax.lagrangian.UserLagrangian._give", give)
    x = np.random.default_rng(0).standard_normal((80, 2))
    T = gs.transport.fit(x, x + np.tanh(x))
    assert T(x) == pytest.approx(x + np.tanh(x), abs=0.05)
