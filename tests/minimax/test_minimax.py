"""The paper's examples, the treatments of bounds, and the honest endings."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from lps import assert_proved, reference

import gpusaddle as gs
from benchmarks.problems.smooth import PAPER_SADDLE, SUITE, bilinear, chain, paper_2d, paper_lp

SMOOTH = ("auto", "implicit", "quasi-newton")
START = np.array([0.7, -1.3])


def quadratic(H, z0=START, nx=1, given="hessian", linear=0.0, **bounds):
    H = np.array(H, float)

    def split(v):
        return v[:nx], v[nx:]

    second = {
        "hessian": {"hessian": lambda x, y: H},
        "sparse": {"hessian": lambda x, y: sp.csr_array(H)},
        "hvp": {"hvp": lambda x, y, dx, dy: split(H @ np.append(dx, dy))},
        "differences": {},
    }[given]
    return gs.Minimax(
        lambda x, y: (z := np.append(x, y)) @ (H @ z / 2 + linear),
        lambda x, y: split(H @ np.append(x, y) + linear),
        *split(np.array(z0, float)),
        **second,
        **bounds,
    )


def one_step(H, eta):
    return gs.solve(quadratic(H), gs.Implicit(eta=eta), max_steps=1).history[0]


@pytest.mark.parametrize("eta", [0.3, 1.9, 2.1, 40.0])
def test_the_three_closed_forms(eta):
    (x, y), close = START, lambda value: pytest.approx(value, rel=1e-13, abs=1e-15)
    step, d = one_step([[0, 1], [1, 0]], eta), 1 + eta**2
    assert step.point == close(((x - eta * y) / d, (y + eta * x) / d))
    assert step.objective - step.bracket[0] == close(eta * (x - eta * y) ** 2 / d**2)
    assert step.bracket[2] - step.objective == close(eta * (y + eta * x) ** 2 / d**2)

    step = one_step([[1, 0], [0, -1]], eta)
    assert step.point == close(tuple(START / (1 + eta)))
    assert step.objective - step.bracket[0] == close((1 - 1 / (1 + eta) ** 2) * y**2 / 2)

    step = one_step(np.eye(2), eta)
    assert step.point == close((x / (1 + eta), y / (1 - eta)))
    assert (step.bracket[0] <= step.objective) == (eta < 2)


def test_infinite_eta_is_newton():
    result = gs.solve(quadratic([[0, 1], [1, 0]]), gs.Implicit(eta=math.inf))
    assert (result.status, result.steps) == ("optimal", 1)


def test_the_check_keeps_eta_below_two_where_there_is_no_minimax():
    result = gs.solve(quadratic(np.eye(2)), "implicit")
    assert result.status == "diverged"
    assert 1 < max(record.eta for record in result.history) < 2


def test_the_2d_example_orbits_at_a_small_eta():
    result = gs.solve(paper_2d(), gs.Implicit(eta=0.05), max_steps=1500)
    offsets = np.array([record.point for record in result.history[-500:]]) - PAPER_SADDLE
    angles = np.unwrap(np.arctan2(*offsets.T))
    assert result.status == "step_limit" and abs(angles[-1] - angles[0]) > 4 * np.pi
    assert 0.05 < np.hypot(*offsets.T).min() < np.hypot(*offsets.T).max() < 2


@pytest.mark.parametrize(
    "method",
    [
        gs.Implicit(eta=0.5),
        gs.Implicit(eta=5),
        *SMOOTH,
        gs.QuasiNewton(update="paper"),
        gs.QuasiNewton(update="appendix"),
    ],
    ids=str,
)
def test_the_2d_example_converges(method):
    result = gs.solve(paper_2d(), method)
    assert result.status == "optimal"
    assert (*result.x, *result.y) == pytest.approx(PAPER_SADDLE, abs=1e-7)


def test_the_papers_lp_on_fifty_seeds():
    steps = []
    for lp in map(paper_lp, range(50)):
        result = gs.solve(lp, gs.Implicit(alpha=5.1, mu_max=1e7), presolve=False)
        assert_proved(lp, result, *reference(lp))
        steps.append(result.steps)
    assert np.median(steps) <= 300


@pytest.mark.parametrize("solver", ["diagonal", "low-rank"])
def test_the_squared_form_by_minres(solver):
    lp = paper_lp(0, 20, 23)
    result = gs.solve(lp, "implicit", linear_solver=solver)
    assert_proved(lp, result, *reference(lp))
    assert any("MINRES" in line for line in result.log)


@pytest.mark.parametrize("method", SMOOTH)
@pytest.mark.parametrize("name", SUITE)
def test_the_benchmark_problems(name, method):
    problem = SUITE[name]()
    result = gs.solve(problem, method)
    first, last = (
        np.linalg.norm(np.concatenate(problem.gradient(*z)))
        for z in ((problem.x0, problem.y0), (result.x, result.y))
    )
    assert result.status == "optimal" and last <= 1e-8 * max(1, first)


def convex_concave(seed, n=8):
    rng = np.random.default_rng(seed)
    P, Q, B = rng.standard_normal((3, n, n))
    return np.block([[P @ P.T / n, B], [B.T, -Q @ Q.T / n]]), rng.standard_normal(2 * n)


@pytest.mark.parametrize("solver", ["direct", "diagonal"])
@pytest.mark.parametrize("given", ["hessian", "sparse", "hvp", "differences"])
def test_each_source_of_second_derivatives(given, solver):
    H, linear = convex_concave(0)
    result = gs.solve(quadratic(H, np.ones(16), 8, given, linear), "implicit", linear_solver=solver)
    assert np.append(result.x, result.y) == pytest.approx(np.linalg.solve(H, -linear), abs=1e-6)


def test_a_large_problem_takes_minres(monkeypatch):
    monkeypatch.setattr("gpusaddle.minimax.systems.BASIS_BYTES", 1e3)
    result = gs.solve(chain(500), "implicit")
    assert result.status == "optimal" and "MINRES" in result.log[-1]


@pytest.mark.parametrize(
    "method",
    [
        *SMOOTH,
        *(gs.Implicit(nonnegativity=kind) for kind in ("squares", "barrier", "staged-barrier")),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_even_from_a_start_at_zero(method, seed):
    (H, linear), mask = convex_concave(seed), np.arange(16) % 8 < 6
    problem = quadratic(
        H, np.zeros(16), 8, "differences", linear, nonnegative_x=mask[:8], nonnegative_y=mask[8:]
    )
    result = gs.solve(problem, method)
    z = np.append(result.x, result.y)
    field = np.repeat([1, -1], 8) * (H @ z + linear)
    assert result.status == "optimal" and (z[mask] >= 0).all() and (z[mask] == 0).any()
    assert np.linalg.norm(np.where(mask, np.minimum(z, field), field)) <= 1e-8 * np.linalg.norm(
        linear
    )


@pytest.mark.parametrize("kind", ["squares", "barrier"])
def test_quasi_newton_takes_the_papers_treatments_too(kind):
    problem = quadratic(
        [[1, 1], [1, -1]], [1, 1], linear=np.array([-2, -3]), nonnegative_x=True, nonnegative_y=True
    )
    result = gs.solve(problem, gs.QuasiNewton(nonnegativity=kind))
    assert result.status == "optimal" and (*result.x, *result.y) == pytest.approx((2, 0), abs=1e-7)


@pytest.mark.parametrize("update", ["paper", "appendix"])
def test_the_papers_update_solves_a_well_conditioned_problem(update):
    assert gs.solve(bilinear(100, 1.0, n=20), gs.QuasiNewton(update=update)).status == "optimal"


def test_the_appendix_is_for_small_problems():
    with pytest.raises(gs.InputError, match="dense matrices"):
        gs.solve(chain(2000), gs.QuasiNewton(update="appendix"))


@pytest.mark.parametrize("given", ["hessian", "differences"])
@pytest.mark.parametrize(
    ("H", "nx", "status"),
    [
        (np.eye(2), 1, "not_minimax"),
        (-np.eye(2), 1, "not_minimax"),
        ([[-1, 2], [2, -1]], 1, "optimal"),
        ([[-1, 0.5], [0.5, -1]], 1, "not_minimax"),
        ([[-1, 0, 1], [0, 1, 0], [1, 0, 0]], 2, "optimal"),  # concave only across the constraint
        ([[1, 0, 1], [0, -1, 0], [1, 0, 0]], 2, "not_minimax"),
    ],
)
@pytest.mark.parametrize("copies", [1, 250])
def test_the_second_order_test(H, nx, status, given, copies):
    H = np.kron(H, np.eye(copies))
    assert gs.solve(quadratic(H, np.zeros(len(H)), nx * copies, given)).status == status


def test_one_bad_direction_among_many_is_found():
    curvatures = np.concatenate([np.linspace(1, 9, 500), [0.05], -np.linspace(1, 9, 499)])
    assert (
        gs.solve(quadratic(np.diag(curvatures), np.zeros(1000), 500, "hvp")).status == "not_minimax"
    )


def test_curvature_against_an_active_bound_is_no_objection():
    problem = quadratic(-np.eye(2), [0, 1], linear=np.array([1, 0]), nonnegative_x=True)
    assert gs.solve(problem).status == "optimal"


@pytest.mark.parametrize("method", SMOOTH)
@pytest.mark.parametrize(
    "problem", [quadratic(np.eye(2)), quadratic([[0, 0], [0, -1]], linear=np.array([1, 0]))]
)
def test_a_blow_up_is_diverged(problem, method):
    assert gs.solve(problem, method).status == "diverged"


@pytest.mark.parametrize("method", [*SMOOTH, gs.Implicit(eta=50)], ids=str)
def test_a_step_into_nan_is_rejected(method):
    problem = gs.Minimax(
        lambda x, y: x - np.log(x) - y**2,
        lambda x, y: (1 - 1 / x + 0 * np.sqrt(x), -2 * y),
        [9.0],
        [1.0],
    )
    result = gs.solve(problem, method)
    assert result.status == "optimal" and result.x == pytest.approx([1])


@pytest.mark.parametrize("method", SMOOTH)
@pytest.mark.parametrize("good_calls", [0, 3])
def test_lasting_nan_ends_with_a_message(method, good_calls):
    problem, calls = paper_2d(), iter(range(good_calls))
    gradient = problem.gradient
    problem.gradient = lambda x, y: (
        gradient(x, y) if next(calls, None) is not None else (x * np.nan, y)
    )
    result = gs.solve(problem, method)
    assert result.status == "diverged" and "NaN" in result.message and np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gradient": lambda x, y: (x, np.ones(3))}, r"sizes \(1, 3\)"),
        ({"gradient": lambda x, y: None}, "gradient must return a pair"),
        ({"value": lambda x, y: np.ones(2)}, "value must return one number"),
        ({"hessian": lambda x, y: np.eye(3)}, "hessian must return shape"),
        ({"x0": [np.nan]}, "x0"),
        ({"nonnegative_x": [0]}, "nonnegative_x"),
        ({"value": 3}, "value must be a function"),
    ],
)
def test_bad_functions_are_named(change, message):
    good = {"value": lambda x, y: x @ y, "gradient": lambda x, y: (y, x), "x0": [1], "y0": [1]}
    with pytest.raises(gs.InputError, match=message):
        gs.solve(gs.Minimax(**good | change))


def test_the_gradient_checker_finds_a_wrong_entry():
    H, _ = convex_concave(0)
    problem = quadratic(H, np.zeros(16), 8, "hvp")
    assert gs.check_gradient(problem)
    right = problem.gradient
    problem.gradient = lambda x, y: (
        right(x, y)[0],
        right(x, y)[1] * (1 + (np.arange(8) == 3) / 100),
    )
    report = gs.check_gradient(problem)
    assert not report and "gradient is off" in report.message and "y[3]" in report.message
    assert gs.check_gradient(chain(500))


@pytest.mark.parametrize(
    ("library", "adapter"),
    [("jax.numpy", "from_jax"), pytest.param("torch", "from_torch", marks=pytest.mark.torch)],
)
def test_derivatives_from_a_framework(library, adapter, in_new_process):
    in_new_process(
        library,
        f"""
        def L(x, y):
            bump = library.exp(-((x - 0.5) ** 2) - (y - 0.75) ** 2)
            return ((x - 0.5) * (y - 0.5) + bump / 3).sum()
        problem = gs.{adapter}(L, [0.6], [0.4])
        result = gs.solve(problem)
        assert gs.check_gradient(problem) and result.status == "optimal"
        assert abs(result.x[0] - {PAPER_SADDLE[0]}) < 1e-7
        """,
    )
