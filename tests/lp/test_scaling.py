"""What cannot matter has no say in the scaling: curve fits, power grids, and spoilt Netlib LPs."""

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import data_files
from lps import reference
from test_units import in_random_units, narrowly_infeasible, rescaled

import gpusaddle as gs
from benchmarks.peers.qp import SOLVERS
from benchmarks.problems import fits, large, sets
from gpusaddle.backends import cpu
from gpusaddle.lp.model import Model

FITS = fits.family(seed=1)
compiled = pytest.mark.skipif(not cpu.native, reason="the balancing of entries is compiled")


def optimum(problem):
    if not isinstance(problem, gs.QuadraticProgram):
        status, objective = reference(problem)
        assert status == "optimal"
        return objective
    answer = SOLVERS["Clarabel"](problem, 1e-9, 60)
    return (problem.c + problem.Q @ answer.x / 2) @ answer.x


def solved_at_once(problem, method="barrier", **options):
    """By the first method that ran, with no rescue after a stall."""
    result = gs.solve(problem, method, **options)
    rescues = [note for note in result.log if any(w in note for w in ("stall", "again", "may be"))]
    assert (result.status, rescues) == ("optimal", [])
    return result


def test_a_polynomial_above_the_exponential():
    t = np.arange(1, 501) / 500
    A, c = fits.powers(t, 16), 1 / np.arange(1, 17)
    result = solved_at_once(gs.QuadraticProgram(np.ones(16), c, A, np.exp(t), None, None), "auto")
    assert result.objective == pytest.approx(2.8209551) and result.steps <= 13


@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("bells", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_a_minimax_fit_within_a_box(seed, bells, method):
    def exponentials(t, count):
        return np.exp(-np.outer(t, np.geomspace(0.5, 200, count)))

    size = np.random.default_rng(seed).integers([8, 100], [31, 1001])
    lp = fits.fit(fits.bells if bells else exponentials, "minimax", "LP", *size, seed)
    lp = lp.replace(A=lp.A.toarray() if seed % 2 else lp.A, lower=-10, upper=10)
    assert solved_at_once(lp, method).objective == pytest.approx(optimum(lp), rel=1e-6)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_agrees_with_a_peer(name):
    problem = FITS[name]()
    expected = pytest.approx(optimum(problem), rel=1e-6)
    assert solved_at_once(problem).objective == expected
    assert solved_at_once(problem, "auto").objective == expected


def test_the_fits_reach_subnormal_numbers():
    least = abs(FITS["bells-minimax-LP-40"]().A.data).min()
    assert 0 < least < np.finfo(float).tiny


@compiled
@pytest.mark.parametrize("name", [name for name in FITS if name.endswith("-14")])
def test_a_fit_takes_about_as_many_steps_in_other_units(name):
    problem = FITS[name]()
    plain, other = solved_at_once(problem), solved_at_once(in_random_units(problem, 0))
    assert other.objective == pytest.approx(plain.objective, rel=1e-6)
    assert other.steps <= 1.5 * plain.steps + 2


@pytest.mark.parametrize("path", data_files("dispatch/*.npz"))
def test_a_grid_is_dispatched_in_forty_steps(path):
    assert solved_at_once(sets.grid(path), vertex=False).steps <= 40


def test_a_longer_dispatch_does_not_creep(data):
    lp = large.builders(data)["rte-dispatch"](0.2)
    assert solved_at_once(lp, vertex=False).steps <= 45


def bits(lp):
    """Of the units: the columns', the rows' and the objective's."""
    return np.log2(np.hstack(Model.of(lp).units))


def spoilt(lp, what, exponents=(-300, -20)):
    rng, (m, n) = np.random.default_rng(0), lp.shape
    if what == "entries":
        count = lp.A.nnz // 10
        places = rng.integers(m, size=count), rng.integers(n, size=count)
        faint = sp.csr_array((10 ** rng.uniform(*exponents, count), places), shape=lp.shape)
        return lp.replace(A=lp.A + faint)
    faint = 10 ** rng.uniform(*exponents, n)
    if what == "costs":
        return lp.replace(c=np.where(lp.c == 0, faint, lp.c))
    if what == "bounds":
        return lp.replace(lower=np.where(lp.lower == 0, -faint, lp.lower))
    return lp.replace(upper=np.minimum(lp.upper, 1e15))


@compiled
@pytest.mark.parametrize("what", ["entries", "costs", "bounds", "stand-ins for infinity"])
@pytest.mark.parametrize("name", ["adlittle", "israel", "scfxm1", "share1b"])
def test_what_cannot_matter_moves_no_unit(data, name, what):
    lp = gs.read(data / "netlib" / f"{name}.mps.gz")
    assert abs(bits(spoilt(lp, what)) - bits(lp)).max() < 1


@pytest.mark.parametrize("method", ["barrier", "split", "simplex"])
@pytest.mark.parametrize("what", ["entries", "costs", "bounds"])
def test_what_cannot_matter_costs_no_method_much(data, what, method):
    lp = gs.read(data / "netlib" / "adlittle.mps.gz")
    plain, result = (solved_at_once(p, method, presolve=False) for p in (lp, spoilt(lp, what)))
    assert result.objective == pytest.approx(plain.objective)
    assert result.steps + result.pivots <= 1.5 * (plain.steps + plain.pivots)


@compiled
@pytest.mark.parametrize("what", ["costs", "bounds"])
@pytest.mark.parametrize("name", ["afiro", "capri", "kb2", "sc105", "stocfor1"])
def test_numbers_well_above_rounding_may_be_negligible_too(data, name, what):
    lp = gs.read(data / "netlib" / f"{name}.mps.gz")
    faint = spoilt(lp, what, (-13, -11))
    faint = faint.replace(c=np.where(np.isfinite(lp.lower), faint.c, lp.c))
    plain, result = (solved_at_once(p, presolve=False, vertex=False) for p in (lp, faint))
    assert result.objective == pytest.approx(plain.objective)
    assert result.steps <= plain.steps + 3


@pytest.mark.parametrize("name", ["adlittle", "israel", "scagr7", "share2b"])
def test_stand_ins_for_infinity_cost_few_steps(data, name):
    lp = gs.read(data / "netlib" / f"{name}.mps.gz")
    boxed = lp.replace(upper=np.minimum(lp.upper, 1e10))
    plain, result = (solved_at_once(p, presolve=False, vertex=False) for p in (lp, boxed))
    assert result.steps <= 1.5 * plain.steps


RAYS = {  # of the costs (1, −faint, 0)
    "a column in no row": ([[1, 0, 1]], 1, None),
    "a column that no row stops": ([[1, 1, 1], [1, 0, 0]], 1, None),
    "a part of its own": ([[1, 0, 0], [0, 1, -1]], [1, 0], [np.inf, 0]),
}


@compiled
@pytest.mark.parametrize("method", ["auto", "barrier", "split", "simplex"])
@pytest.mark.parametrize("faint", [1e-9, 1e-14, 1e-20, 1e-60])
@pytest.mark.parametrize("name", RAYS)
def test_a_faint_cost_that_nothing_stops_still_matters(name, faint, method):
    lp = gs.LinearProgram([1, -faint, 0], *RAYS[name])
    assert gs.solve(lp, method, presolve=False).status == "unbounded"


@compiled
@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("seed", range(6))
def test_tiny_demands_beside_limits_of_one_are_still_infeasible(seed, method):
    lp = narrowly_infeasible(seed)
    sides = {name: 1e-9 * getattr(lp, name) for name in ("row_lower", "row_upper")}
    lp = lp.replace(
        lower=np.maximum(1e-9 * lp.lower, -1), upper=np.minimum(1e-9 * lp.upper, 1), **sides
    )
    assert gs.solve(lp, method, presolve=False).status == "infeasible"


@compiled
@pytest.mark.parametrize("method", ["auto", "barrier"])
def test_tiny_gains_beside_a_cost_of_one_are_still_unbounded(method):
    lp = gs.LinearProgram([1, -1e-11, 0], [[1, 1, -1], [0, 1, -1]], [1, 0], [np.inf, 0])
    assert gs.solve(lp, method, presolve=False).status == "unbounded"


@compiled
@pytest.mark.parametrize("exponent", [-40, -25, 25, 60])
def test_a_part_in_far_units_of_its_own_is_balanced_like_the_others(exponent):
    A = sp.block_diag([[[1, 2], [3, 1]]] * 4)
    lp = gs.LinearProgram(np.tile([2, 3], 4), A, np.tile([4, 5], 4), None)
    shifts = exponent * (np.arange(8) < 2)
    moved = bits(rescaled(lp, 2.0**shifts, 2.0**-shifts)) - bits(lp)
    assert moved == pytest.approx(np.hstack([shifts, shifts, 0]), abs=1)


@compiled
@pytest.mark.parametrize("name", ["adlittle", "israel", "scfxm1", "share1b"])
def test_other_units_only_shift_the_balancing(data, name):
    lp = gs.read(data / "netlib" / f"{name}.mps.gz")
    rows, columns = (np.random.default_rng(0).uniform(-15, 15, size) for size in lp.shape)
    shifts = bits(rescaled(lp, 2**rows, 2**columns)) - bits(lp)
    assert abs(shifts - np.hstack([-columns, rows, 0])).max() < 1


@compiled
def test_a_network_stays_even_whatever_its_costs_and_capacities():
    lp, rng = gs.gallery.flow2d(0.01), np.random.default_rng(0)
    c, upper = (10 ** rng.uniform(0, 3, lp.shape[1]) for _ in range(2))
    entries = Model.of(lp.replace(c=c, upper=upper)).balanced().A.csr.data
    assert abs(entries) == pytest.approx(1, rel=0.1)
