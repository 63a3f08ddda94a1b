"""Stating a cone program, changing it, and what cannot take one."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import socps
from conftest import DRAWS
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from gpusaddle.formats.partition import write_partition

LP = gs.LinearProgram([3, 4], [[1, 1]], -2, None, lower=None)
G, H = np.eye(3, 2, -1), [2, 0, 0]


def ball():
    return gs.ConeProgram(LP.replace(), G.copy(), H, [gs.SecondOrder(3)])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cones": [gs.SecondOrder(2)]}, "sizes of the cones add up to 2, but G has 3 rows"),
        ({"cones": gs.Rotated(2, 10**12)}, "add up to 2000000000000"),
        ({"cones": [3]}, r"cones\[0\] must be gs.SecondOrder"),
        ({"cones": gs.SecondOrder}, r"cones\[0\] must be"),
        ({"cones": None}, r"cones\[0\] must be"),
        ({"G": np.eye(3)}, "G has 3 columns, but the problem has 2"),
        ({"G": np.ones(3)}, "G must have two dimensions"),
        ({"G": np.where(G, np.nan, 0)}, r"G\[1, 0\] is NaN"),
        ({"G": sp.csr_array(np.where(G, np.inf, 0))}, r"G\[1, 0\] is inf"),
        ({"h": [1, 2]}, "h has 2 entries, but G has 3 rows"),
        ({"h": [1, np.inf, 0]}, r"h\[1\] is inf"),
        ({"h": None}, "h must be numbers"),
        (
            {"problem": gs.MatrixGame([[1]])},
            "problem must be a LinearProgram or a QuadraticProgram",
        ),
        ({"problem": ball()}, "not ConeProgram"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.ConeProgram(**{"problem": LP, "G": G, "h": H, "cones": gs.SecondOrder(3)} | changes)
    if "problem" not in changes or cause.startswith("problem"):
        socp = ball()
        with pytest.raises(gs.InputError, match=cause):
            setattr(socp, *next(iter(changes.items())))
        assert gs.solve(socp).objective == gs.solve(ball()).objective


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (3, -1), ("3",), (True,)])
def test_a_cone_needs_whole_numbers(arguments):
    with pytest.raises(gs.InputError, match=r"SecondOrder.* must be a whole number"):
        gs.SecondOrder(*arguments)
    with pytest.raises(gs.InputError, match="at least 2"):
        gs.Rotated(1)


def test_replace_shares_the_rest_and_leaves_the_original():
    socp = ball()
    other = socp.replace(c=[-3, -4], h=[1, 0, 0])
    assert other.G is socp.G and other.A is socp.A and socp.c.tolist() == [3, 4]
    assert gs.solve(other).objective == pytest.approx(-5)
    assert gs.solve(pickle.loads(pickle.dumps(other))).objective == pytest.approx(-5)
    with pytest.raises(TypeError, match=r"replace takes problem, G, h, cones, c.*not Q"):
        socp.replace(Q=[1, 1])


def test_changes_in_place_are_seen_and_validated():
    socp = ball()
    socp.c, socp.h[0] = [-3, -4], 1
    assert gs.solve(socp).objective == pytest.approx(-5) and LP.c.tolist() == [3, 4]
    socp.G[1, 0] = np.nan
    with pytest.raises(gs.InputError, match=r"G\[1, 0\] is NaN"):
        gs.solve(socp)


def test_h_broadcasts_and_there_may_be_no_cones():
    halves = gs.ConeProgram(LP, np.eye(2), 1, gs.SecondOrder(1, 2))
    assert gs.solve(halves).x == pytest.approx([-1, -1], abs=1e-6)
    result = gs.solve(gs.ConeProgram(LP.replace(lower=0), np.zeros((0, 2)), 0, [gs.Rotated(3, 0)]))
    assert (result.status, result.z.shape, result.basis) == ("optimal", (0,), None)


@pytest.mark.parametrize("method", ["auto", "barrier", "split"])
@pytest.mark.parametrize(("h", "status"), [(1, "optimal"), (-1, "infeasible")])
def test_a_cone_of_constants(h, status, method):
    socp = gs.ConeProgram(LP.replace(lower=0), np.zeros((3, 2)), [h, 0.5, 0], gs.SecondOrder(3))
    assert gs.solve(socp, method).status == status


def test_the_columns_of_g_are_matched_by_their_labels():
    lp = gs.LinearProgram(pd.Series({"a": 1.0, "b": 0.0}), None, None, None, lower=None)
    frame = pd.DataFrame({"b": [0, 0, 1.0], "a": [0, 2.0, 0]})
    assert gs.solve(gs.ConeProgram(lp, frame, H, gs.SecondOrder(3))).objective == pytest.approx(-1)


@pytest.mark.parametrize("method", ["auto", "barrier", "split"])
def test_each_kind_of_start(method, tmp_path):
    socp = socps.feasible(5)[0]
    first = gs.solve(socp, tol=1e-10)
    gs.save_solution(path := tmp_path / "first.json", socp, first)
    for start in (first, (first.x, first.y, first.z), path):
        assert gs.solve(socp, method, start=start).steps == 0
    assert gs.solve(socp, method, start=(first.x, first.y)).status == "optimal"
    with pytest.raises(gs.InputError, match="start's z has 1 entries"):
        gs.solve(socp, start=(first.x, first.y, [1]))


@pytest.mark.parametrize("method", ["auto", "barrier", "split"])
@pytest.mark.parametrize("steps", [0, 2])
def test_a_limit_leaves_a_whole_point(steps, method):
    socp, seen = socps.feasible(5)[0], []
    result = gs.solve(socp, method, max_steps=steps, callback=lambda r: seen.append(r.best()))
    for point in (result, *seen):
        assert (point.y.shape, point.z.shape) == (socp.row_lower.shape, socp.h.shape)
    assert (result.status, result.steps) == ("step_limit", steps)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda p: gs.solve(p, "simplex"), "there are cones"),
        (lambda p: gs.solve(p, vertex=True), "there are cones"),
        (lambda p: gs.solve(p, "implicit"), "does not take cones"),
        (lambda p: gs.solve(p, linear_solver="amg"), "only through a factor"),
        (lambda p: gs.solve(p.replace(G=aslinearoperator(G)), "barrier"), "entries of A and G"),
        (lambda p: gs.solve(p.replace(G=aslinearoperator(G)), linear_solver="direct"), "operator"),
        (lambda p: gs.Batch(p, c=[[1, 2]]), "not ConeProgram"),
        (lambda p: gs.ranging(p, gs.solve(p)), "takes a LinearProgram"),
        (lambda p: gs.conflict(p, gs.solve(p)), "takes no cones"),
        (lambda p: write_partition("never", p), "only an LP"),
    ],
)
def test_what_cannot_take_cones_says_so(attempt, cause):
    with pytest.raises(gs.InputError, match=cause):
        attempt(ball())


def test_float32_gives_way_to_float64():
    assert gs.solve(ball(), precision="float32").status == "optimal"


def edit(rng, socp):
    """The name of a Solver's method, its arguments, and the program that they make."""
    (m, n), kind = socp.shape, rng.integers(8)
    if kind == 0:
        rows = rng.standard_normal((2, n)), -5.0, 5.0
        return "add_rows", rows, {}, socp.with_rows(*rows)
    if kind == 1:
        columns = [rng.standard_normal()], rng.standard_normal((m, 1)), -1.0, 1.0
        return "add_columns", columns, {}, socp.with_columns(*columns)
    if kind == 2 and n > 2:
        lines = list(range(min(m, 1))), [int(rng.integers(n))]
        return "remove", lines, {}, socp.without(*lines)
    if kind == 3:
        cones = socps.some_cones(rng)
        k = sum(cone.size for cone in cones)
        h = np.concatenate([3.0 * (np.arange(cone.size) < cone._heads) for cone in cones])
        changes = {"G": rng.standard_normal((k, n)), "h": h, "cones": cones}
    else:
        name = ["c", "h", "G", "A"][kind % 4]
        value = getattr(socp, name)
        changes = {name: value * (1 + 0.05 * rng.standard_normal(value.shape))}
    return "update", (), changes, socp.replace(**changes)


@pytest.mark.parametrize("method", ["auto", "barrier"])
def test_a_solver_agrees_with_solves_from_scratch(method):
    for seed in range(8 * DRAWS):
        rng, socp = np.random.default_rng(seed), socps.feasible(seed, seed % 2, socps.PLACES)[0]
        solver = gs.Solver(socp, method=method)
        for _ in range(10):
            name, arguments, changes, socp = edit(rng, socp)
            getattr(solver, name)(*arguments, **changes)
            found, wanted = solver.solve(), gs.solve(socp)
            assert found.status == wanted.status and found.status.conclusive, seed
            assert found.objective == pytest.approx(wanted.objective, rel=1e-5, abs=1e-5)
        np.testing.assert_array_equal(solver.problem.G, socp.G)


def test_a_solver_owns_its_cone_program_and_keeps_its_factor():
    socp = ball()
    solver = gs.Solver(socp, method="barrier")
    first, socp.G[...], socp.c[...], socp.h[...] = solver.solve(), 0, 0, -1
    solver.problem.h[...] = -1
    with pytest.raises(gs.InputError, match="h has 2 entries"):
        solver.update(c=[1, 1], h=[1, 2])
    assert solver.solve().objective == first.objective
    solver.update(h=[1, 0, 0])
    again = solver.solve()
    assert again.objective == pytest.approx(-5) and "layout" not in again.phases
    assert pickle.loads(pickle.dumps(solver)).solve().steps == 0
