"""No verdict depends on the units of the rows and columns, and rounding is no error."""

import gc
import os
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from lps import KINDS, draw, reference
from qps import curved, planted

import gpusaddle as gs
from benchmarks.problems.sets import maros_meszaros
from gpusaddle.backends import cpu
from gpusaddle.lp.model import Model

INF = np.inf
CASES = int(os.environ.get("GPUSADDLE_UNITS", 350))


@pytest.fixture(
    params=[(m, p) for m in ("auto", "barrier", "split") for p in (True, False)], ids=str
)
def solve(request):
    return partial(gs.solve, method=request.param[0], presolve=request.param[1], time_limit=60)


def rescaled(lp, rows, columns):
    """With each row multiplied by its factor, and each variable measured in its own."""
    R, C = sp.diags_array(np.asarray(rows, float)), sp.diags_array(np.asarray(columns, float))
    changes = {"Q": C @ sp.csr_array(lp.Q) @ C} if hasattr(lp, "Q") else {}
    return lp.replace(
        A=R @ sp.csr_array(lp.A) @ C, c=lp.c * columns, row_lower=lp.row_lower * rows,
        row_upper=lp.row_upper * rows, lower=lp.lower / columns, upper=lp.upper / columns,
        **changes,
    )  # fmt: skip


def in_random_units(lp, seed):
    rng = np.random.default_rng(seed)
    return rescaled(lp, *(10.0 ** rng.integers(-6, 7, size) for size in lp.shape))


def worst_row(lp, x):
    activity = lp.A @ x
    return abs(activity - np.clip(activity, lp.row_lower, lp.row_upper)).max(initial=0)


def narrowly_infeasible(seed):
    lp = draw(seed, "infeasible")
    return lp.replace(row_lower=lp.row_lower - 0.99 * np.eye(lp.shape[0])[-1])


def case(seed):
    """A problem in plain units, its status and its optimum."""
    match seed % 7:
        case 0:
            return narrowly_infeasible(seed), "infeasible", None
        case 1:
            return curved(narrowly_infeasible(seed), seed), "infeasible", None
        case 2:
            qp, optimum = planted(seed)
            return qp, "optimal", optimum
        case kind:
            lp = draw(seed, ("degenerate", "rank-deficient", "unbounded", "any")[kind - 3])
            if kind == 5 and seed % 3 == 0:  # one more variable, which only Q holds
                A, bends = sp.hstack([lp.A, np.zeros((lp.shape[0], 1))]), np.append(0 * lp.c, 1)
                parts = lp.row_lower, lp.row_upper, np.append(lp.lower, 0), INF
                c = np.append(-lp.c if lp.maximize else lp.c, -1)
                return gs.QuadraticProgram(bends, c, A, *parts), "unbounded", None
            return lp, *reference(lp)


def mistake(seed):
    plain, status, optimum = case(seed)
    scaled = in_random_units(plain, seed)
    method = "barrier" if seed % 4 > 1 else "auto"
    result = gs.solve(scaled, method, presolve=seed % 2 > 0, time_limit=20)
    if result.status != status:
        return seed, status, result.status
    if optimum is not None and abs(result.objective - optimum) > 1e-5 * (1 + abs(optimum)):
        return seed, optimum, result.objective
    return None


@pytest.mark.parametrize("part", range(5))
def test_verdicts_and_objectives_survive_any_units(part):
    assert not list(filter(None, map(mistake, range(part, CASES, 5))))


def test_rows_in_small_units_are_still_infeasible(solve):
    A = [[-4e-4, 40, -3e-4], [2, 0, 2], [300, 0, 0], [-4e-6, 0.4, -3e-6]]
    sides = [-INF, -INF, 1100, 5.01e-6], [5e-4, 0, INF, INF]
    lp = gs.LinearProgram([0, 0, 0], A, *sides, [-INF, 0, -INF], [INF, INF, 0])
    assert solve(lp).status == "infeasible"


def test_an_unbounded_lp_comes_with_a_feasible_point(solve):
    A = [[2, -3, 0, 0, -2], [-1, -2, 0, 0, 0], [0, 0, 0, -3, -2]]
    bounds = [-1, 0, -INF, -INF, 0], [0, INF, INF, 4, INF]
    lp = gs.LinearProgram([0, 0, -8, 0, 0], A, [-35, -INF, -9], [-35, -18, INF], *bounds)
    units = np.array([1e6, 1, 1, 1, 1e-2])
    result = solve(rescaled(lp, [1e-5, 1e-2, 1], units))
    assert result.status == "unbounded" and worst_row(lp, result.x * units) < 1e-5


@pytest.mark.parametrize("kind", [*KINDS, "qp"])
def test_the_balancing_in_array_code_agrees_with_the_compiled(kind, monkeypatch):
    problems = [planted(seed)[0] if kind == "qp" else draw(seed, kind) for seed in range(6)]
    problems += [in_random_units(problem, 0) for problem in problems]
    wanted = [np.hstack(Model.of(problem).units) for problem in problems]
    monkeypatch.setattr(cpu, "native", None)
    for problem, units in zip(problems, wanted, strict=True):
        assert np.abs(np.log2(np.hstack(Model.of(problem).units) / units)).max() < 1


def test_the_balancing_sees_q(solve):
    Q = [[16, -2, 4, -4], [-2, 1, -2, 0], [4, -2, 12, 2], [-4, 0, 2, 13]]
    A = [[3, -3, 0, -1], [-1, 0, -3, 0]]
    qp = gs.QuadraticProgram(Q, np.zeros(4), A, [-INF, -1], [-12, -1], None)
    for unit in (1e-5, 1e5):
        result = solve(rescaled(qp, [1e-4, 1], [unit, 1, unit, 1]))
        assert (result.status, result.objective) == ("optimal", pytest.approx(5.7891959))


@pytest.mark.parametrize("name", ["grow7", "grow15", "25fv47"])
def test_netlib_in_other_units_takes_about_as_many_steps(data, name):
    lp = gs.read(data / "netlib" / f"{name}.mps.gz")
    plain, result = gs.solve(lp), gs.solve(in_random_units(lp, 0))
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain.objective))
    assert result.steps <= 3 * plain.steps and result.basis


def test_a_conflict_is_as_small_in_other_units():
    for seed in range(4):
        lp = draw(seed, "infeasible", largest=200)
        plain, other = (gs.conflict(p, gs.solve(p)) for p in (lp, in_random_units(lp, seed)))
        assert other.irreducible and len(other.rows) <= 2 * len(plain.rows)


TRACKING = gs.QuadraticProgram(
    [2, 2], [-20000.2, -40000.6], [[1, 1]], None, 1e6, offset=10000.1**2 + 20000.3**2
)
FLUXES = [[1, 0, 0], [1, -1, 0], [0, 1, -2e-5]], 0, 0, [-1000, -1000, 0], 1000
ROUNDED = {
    "an empty row": (gs.LinearProgram([1], [[0]], None, 0.3 - 0.1 - 0.2, 1), 1),
    "an empty equation": (gs.LinearProgram([1], [[0], [1]], [6e-17, 1], [6e-17, INF]), 1),
    "a constant that cancels": (TRACKING, 0),
    "fluxes": (gs.QuadraticProgram([2, 2, 2], [0, 0, -2], *FLUXES, offset=1), 1),
    "a heavy penalty": (
        gs.QuadraticProgram(1e9 * np.array([[1, -1], [-1, 1]]), [-1, -1], [[1, 2]], None, 4),
        -8 / 3,
    ),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_rounding_is_no_error(name, solve):
    problem, optimum = ROUNDED[name]
    result = solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=2e-6))


def test_multipliers_of_a_billion(solve):
    A, sides = [[1, 0], [1, -(2.0**-30)]], ([1, -INF], [1, 1 - 2.0**-30])
    result = solve(gs.QuadraticProgram([1, 1], [0, 0], A, *sides, None))
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, abs=1e-5))


def test_a_real_flux_model(data):
    assert gs.solve(gs.read(data / "flux" / "moma.mps.gz")).status == "optimal"


def test_a_parabola_over_calendar_years():
    years = np.arange(2000.0, 2024)
    X, y = np.vander(years, 3), 0.05 * (years - 2008) ** 2 + np.sin(years)
    fit = X @ gs.solve_qp(X.T @ X, -X.T @ y)
    assert fit == pytest.approx(np.polynomial.Polynomial.fit(years, y, 2)(years), abs=2e-2)


def test_a_q_that_is_indefinite_by_its_digits_is_solved_with_a_warning(data):
    returns = 0.2 * np.random.default_rng(0).standard_normal((12, 40))
    exact = gs.QuadraticProgram(np.cov(returns.T), -returns.mean(axis=0), np.ones((1, 40)), 1, 1)
    with pytest.warns(gs.InputWarning, match="negative curvature of up to [12]e-0[56]"):
        rounded = exact.replace(Q=exact.Q.round(6))
    assert gs.solve(rounded).objective == pytest.approx(gs.solve(exact).objective, abs=1e-5)
    values = maros_meszaros(data / "maros-meszaros" / "VALUES.mat")
    with pytest.warns(gs.InputWarning):
        result = gs.solve(values.replace(Q=values.Q))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1.3966211))


def test_far_bounds_cost_no_second_solve():
    lp = gs.LinearProgram([1, 1], [[1, 2], [3, 1]], None, [9e7, 1.2e8], maximize=True)
    boxed = gs.solve(lp.replace(lower=[-2e7, 0], upper=[2e7, INF]), "barrier")
    assert boxed.objective == 5.5e7 and boxed.steps <= 2 * gs.solve(lp, "barrier").steps


@pytest.mark.parametrize("size", [1, 1e9])
@pytest.mark.parametrize("digits", range(2, 18))
def test_no_lp_is_too_wrong_to_be_feasible_and_too_right_to_be_infeasible(digits, size):
    miss = size * 10.0**-digits
    crossing = gs.LinearProgram([1, 1], [[1, -1]], 0, None, [0, size + miss], [size, INF])
    empty = gs.LinearProgram([1], [[0]], None, -miss, size)
    assert all(gs.solve(lp).status in ("optimal", "infeasible") for lp in (crossing, empty))


def test_runaway_multipliers_excuse_nothing():
    lp = gs.LinearProgram([1, 2], [[1, 1], [1, 1]], 1, 1)
    result = gs.solve(lp, start=([0, 1], [1e17, -1e17]), max_steps=0, vertex=False, presolve=False)
    assert result.status == "step_limit"


@pytest.mark.parametrize("kind", ["plain", "infeasible", "unbounded"])
def test_a_solve_leaves_no_reference_cycle(kind):
    lp = draw(1, kind, largest=30)
    gs.solve(lp)
    gc.collect()
    gc.disable()
    try:
        gs.solve(lp, "barrier", presolve=False)
        gs.solve(lp, "split", max_steps=100)
        assert gc.collect() == 0
    finally:
        gc.enable()
