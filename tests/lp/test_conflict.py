"""Why an LP has no optimum."""

import json

import numpy as np
import pytest
from conftest import data_files
from lps import draw
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from benchmarks.peers.conflicts import unconfirmed
from gpusaddle.cli import main

SHORT = gs.LinearProgram(
    [1, 1, 1], [[1, 1, 0], [0, 1, 1]], [5, 1], None, upper=2,
    row_names=["demand", "other"], column_names=["a", "b\x1b", "c"],
)  # fmt: skip


@pytest.mark.parametrize("seed", range(20))
def test_highs_confirms_each_conflict(seed):
    found = gs.conflict(lp := draw(seed, "infeasible"), gs.solve(lp))
    assert found.irreducible and not unconfirmed(lp, found)


@pytest.mark.parametrize("path", data_files("infeasible/*.mps.gz"))
def test_the_infeasible_netlib_lps(path):
    found = gs.conflict(lp := gs.read(path), gs.solve(lp))
    assert not unconfirmed(lp, found, every=1 + len(found.rows) // 10)


def test_members_come_by_name():
    found = gs.conflict(SHORT, gs.solve(SHORT))
    assert found.rows == ((0, "demand", "lower", 5),) and len(found.bounds) == 2
    assert "bound b\\x1b <= 2" in str(found)


def test_without_time_or_entries_it_is_marked():
    lp = gs.gallery.flow2d(1e-3)
    lp = lp.replace(upper=lp.upper / 20)
    result, operator = gs.solve(lp, presolve=False), lp.replace(A=aslinearoperator(lp.A))
    for found in (gs.conflict(lp, result, time_limit=0), gs.conflict(operator, result)):
        assert not found.irreducible and "may not be needed" in str(found)
        assert not unconfirmed(lp, found)


def test_crossed_bounds():
    found = gs.conflict(lp := SHORT.replace(lower=[0, 0, 3]), gs.solve(lp))
    assert [member[1:] for member in found.bounds] == [("c", "lower", 3), ("c", "upper", 2)]


def test_only_the_columns_that_gain_run_away():
    lp = gs.LinearProgram([1, 0, 0], [[1, 1, 0]], 0, 0, [-np.inf, 0, 0])
    found = gs.conflict(lp, gs.solve(lp, presolve=False))
    assert [member[1:3] for member in found.columns] == [("x0", "lower"), ("x1", "upper")]


def test_other_results_are_refused():
    feasible = SHORT.replace(upper=9)
    for result, message in ((gs.solve(feasible), "optimal"), (gs.solve(SHORT), "does not prove")):
        with pytest.raises(gs.InputError, match=message):
            gs.conflict(feasible, result)


def test_the_command_explains(tmp_path, capsys):
    gs.write(path := str(tmp_path / "a.mps"), SHORT.replace(column_names="abc"))
    for flags, words in (([], "--explain names"), (["--explain"], "row demand >= 5")):
        assert main(["solve", path, *flags]) == 0 and words in capsys.readouterr().out
    main(["solve", path, "--explain", "--json"])
    assert json.loads(capsys.readouterr().out)["conflict"]["rows"][0]["name"] == "demand"


def test_the_summary_shows_a_small_answer_and_points_to_a_large_one(tmp_path, capsys):
    for lp, words in (
        (SHORT.replace(upper=9, column_names="abc"), "demand: 1"),
        (gs.gallery.cover(0.01), "--output"),
    ):
        gs.write(path := str(tmp_path / "a.mps"), lp)
        assert main(["solve", path]) == 0 and words in capsys.readouterr().out


def test_a_short_conflict_far_from_the_simplex_methods_ray(data):
    lp = gs.read(data / "infeasible" / "bgdbg1.mps.gz")
    found = gs.conflict(lp, gs.solve(lp))
    assert found.irreducible and len(found.rows + found.bounds) <= 3 and not unconfirmed(lp, found)
