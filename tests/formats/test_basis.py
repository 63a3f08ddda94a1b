"""A basis in a solution file, and in an MPS basis file."""

import re
import shutil
import subprocess

import pytest
from conftest import CHECKOUT
from lps import draw

import gpusaddle as gs

BAKERY = gs.read(CHECKOUT / "examples" / "bakery.mps")


@pytest.mark.parametrize("name", ["a.json", "a.csv", "a.bas", "a.bas.gz"])
def test_a_stored_basis_needs_no_pivot(tmp_path, name):
    for seed in range(15):
        lp = draw(seed, "degenerate")
        first = gs.solve(lp)
        gs.save_solution(tmp_path / name, lp, first)
        again = gs.solve(lp, start=tmp_path / name)
        assert again.steps == again.pivots == 0 and again.x == pytest.approx(first.x)
        assert (again.basis.columns == first.basis.columns).all()
        assert (again.basis.rows == first.basis.rows).all()


def test_names_with_spaces_in_fixed_columns(file):
    lp = BAKERY.replace(column_names=["rye loaf", "cake", "buns"], row_names=["a", "the oven", "b"])
    text = (
        "NAME\n XU rye loaf  the oven\n XL cake      b\n UL buns\nENDATA\n"  # XL, as CPLEX has it
    )
    result = gs.solve(lp, start=file(text, "plan.txt"))
    assert (result.objective, result.steps, result.pivots) == (337, 0, 0)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (" XU pie oven\nENDATA", "line 2: the model has no column 'pie'"),
        (" XU bread\nENDATA", "line 2: XU needs a column and a row"),
        (" XU bread oven\n XU cake oven\nENDATA", "line 3: row 'oven' is named twice"),
        (" ZZ bread\nENDATA", "line 2: expected XU, XL, UL or LL"),
        (" XU bread oven", "cut off"),
    ],
)
def test_a_bad_basis_file_names_its_fault(file, body, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.solve(BAKERY, start=file(f"NAME\n{body}\n", "plan.bas"))


def test_a_result_without_a_basis_leaves_the_file_alone(file):
    path = file("before", "plan.bas")
    with pytest.raises(gs.InputError, match="no basis"):
        gs.save_solution(path, BAKERY, gs.solve(BAKERY, vertex=False))
    assert path.read_text() == "before"


@pytest.mark.parametrize("name", ["boeing2", "capri", "recipe"])  # ranges, free columns, bounds
def test_clp_and_we_accept_each_others_bases(data, tmp_path, name):
    if not (clp := shutil.which("clp")):
        pytest.skip("Clp is not installed")
    lp, model = gs.read(data / "netlib" / f"{name}.mps.gz"), tmp_path / "model.mps"
    gs.write(model, lp)
    gs.save_solution(tmp_path / "ours.bas", lp, gs.solve(lp))
    steps = "-presolve off -basisIn ours.bas -primalS -basisOut theirs.bas"
    log = subprocess.run(
        [clp, model, *steps.split()], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert re.search(r"Optimal objective \S+ - 0 iterations", log), log
    result = gs.solve(lp, start=tmp_path / "theirs.bas")
    assert (result.status, result.steps, result.pivots) == ("optimal", 0, 0)
