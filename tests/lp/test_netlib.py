"""Netlib's feasible and infeasible LPs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import data_files
from lps import assert_proved, assert_vertex, pivots_of_highs

import gpusaddle as gs
from benchmarks.harness.judge import errors


@pytest.fixture(scope="module")
def optima(data):
    rows = [line.split() for line in (data / "netlib" / "optima.tsv").read_text().splitlines()[1:]]
    return {name: (tuple(map(int, sizes)), float(value)) for name, *sizes, value in rows}


@pytest.mark.parametrize("path", data_files("netlib/*.mps.gz"))
def test_each_is_optimal_without_a_vertex(path, optima):
    lp, (sizes, optimum) = gs.read(path), optima[path.name.split(".")[0]]
    assert (*lp.shape, lp.A.nnz) == sizes
    result = gs.solve(lp, vertex=False)
    assert_proved(lp, result, "optimal")
    assert result.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("path", data_files("netlib/*.mps.gz"))
def test_each_ends_on_a_basis_that_highs_accepts(path):
    lp = gs.read(path)
    result = gs.solve(lp, vertex=True)
    assert_vertex(lp, result)
    assert pivots_of_highs(lp, result.basis) <= 2


@pytest.mark.parametrize("name", ["bnl1", "degen2", "grow7", "pilot4", "scfxm1", "seba"])
def test_crossover_from_a_rough_point_of_split(data, optima, name):
    lp = gs.read(data / "netlib" / f"{name}.mps.gz")
    result = gs.solve(lp, "split", tol=1e-2, vertex=True)
    assert_vertex(lp, result)
    assert result.objective == pytest.approx(optima[name][1], rel=1e-9)


def test_split_alone_takes_most_to_four_digits(data, monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.vertex.simplex.MOST_ENTRIES", 0)

    def solved(path):
        lp = gs.read(path)
        result = gs.solve(lp, "split", tol=1e-4, max_steps=100_000, threads=1)
        assert result.status in ("optimal", "step_limit"), path
        return result.status == "optimal" and max(errors(lp, result.x, result.y)) <= 1e-4

    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(solved, (data / "netlib").glob("*.mps.gz"))) >= 79


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("path", data_files("infeasible/*.mps.gz"))
def test_each_infeasible_one_gets_a_ray(path, presolve):
    lp = gs.read(path)
    assert_proved(lp, gs.solve(lp, presolve=presolve), "infeasible")


@pytest.mark.parametrize("seed", range(4))
def test_a_hard_ray_does_not_depend_on_the_order_of_the_rows(data, seed):
    lp = gs.read(data / "infeasible" / "klein1.mps.gz")
    rows = np.random.default_rng(seed).permutation(lp.shape[0])
    lp = gs.LinearProgram(lp.c, lp.A[rows], lp.row_lower[rows], lp.row_upper[rows])
    assert_proved(lp, gs.solve(lp), "infeasible")
