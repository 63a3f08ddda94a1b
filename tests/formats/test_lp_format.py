"""The CPLEX LP format, and files that other tools write."""

import numpy as np
import pytest
from lps import draw, reference

import gpusaddle as gs
from benchmarks.peers.lp import highs_model

INF = np.inf
MODEL = r"""\ a remark
MAXIMIZE
 gain: 2x + 1.5e1 y
   - z + 4 \ another
Subject To
 first: x + y + x <= 4
 2nd : - 3 <= x - z[1,2] + 1 <= 5
 y + z
   >= - 2
 7 >= z
 st: x =< 9  last: y == 1
Bounds
 -inf <= x <= 3
 y free
 z >= -1
 2 >= z[1,2]
End
"""


def test_the_grammar(file):
    lp = gs.read(file(MODEL, "a.lp"))
    assert (lp.maximize, lp.offset, lp.c.tolist()) == (True, 4, [2, 15, -1, 0])
    assert lp.column_names == ("x", "y", "z", "z[1,2]")
    assert lp.row_names == ("first", "2nd", "c3", "c4", "st", "last")
    rows = [[2, 1, 0, 0], [1, 0, 0, -1], [0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
    assert lp.A.toarray().tolist() == rows
    assert lp.row_lower.tolist() == [-INF, -4, -2, -INF, -INF, 1]
    assert lp.row_upper.tolist() == [4, 4, INF, 7, 9, 1]
    assert (lp.lower.tolist(), lp.upper.tolist()) == ([-INF, -INF, -1, 0], [3, INF, INF, 2])
    assert gs.read(file(MODEL, "noextension")).shape == lp.shape


def test_integers_are_relaxed_with_a_warning(file):
    with pytest.warns(gs.InputWarning, match="2 integer"):
        lp = gs.read(file(MODEL.replace("End", "Generals\n x\nBinary\n y\nSemi\nEnd"), "a.lp"))
    assert (lp.lower[1], lp.upper[1]) == (0, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- z + 4", "+ x^2", "line 4: a quadratic term belongs in brackets"),
        ("<= 4", "= 1 -> z <= 3", "line 6: an indicator"),
        ("End", "SOS\n s: S1:: x:1\nEnd", "SOS"),
        ("End", "Semi-continuous\n x\nEnd", "semi-continuous"),
        ("<= 4", "<= 4,5", "line 6: .*decimal point"),
        ("1.5e1 y", "1,5 y", "line 3: .*decimal point"),
        ("z >= -1", "z >= -1,5", "line 15: .*decimal point"),
        ("<= 4", "<= z", "line 6: .*move the variables"),
        ("<= 4", "<= 4 z", "line 6: 'z' is not expected"),
        ("x + y + x", "x y", "line 6: .*a sign or a relation is missing"),
        (" <= 4", "", "no relation"),
        ("1.5e1", "1e999", "infinite"),
        ("Subject To\n", "", "Subject To missing"),
        ("y free", "y", "line 14: a bound reads like"),
        ("End\n", "", "ends before End"),
    ],
)
def test_refusals_name_the_cause(file, old, new, message):
    with pytest.raises(gs.InputError, match=message):
        gs.read(file(MODEL.replace(old, new), "a.lp"))


def rows_of(lp, variables):
    for a, low, high in zip(lp.A.toarray().tolist(), lp.row_lower, lp.row_upper, strict=True):
        if any(a):
            terms = sum(value * v for value, v in zip(a, variables, strict=True) if value)
            yield from [terms >= float(low)] if low > -INF else []
            yield from [terms <= float(high)] if high < INF else []


def finite(bound):
    return float(bound) if np.isfinite(bound) else None


def by_highs(lp, path):
    highs_model(lp).writeModel(str(path))


def by_pulp(lp, path):
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("test", pulp.LpMaximize if lp.maximize else pulp.LpMinimize)
    x = [
        pulp.LpVariable(f"x_{j}", *map(finite, b))
        for j, b in enumerate(zip(lp.lower, lp.upper, strict=True))
    ]
    model += pulp.lpDot(lp.c.tolist(), x) + lp.offset * pulp.LpVariable("one", 1, 1)
    for row in rows_of(lp, x):
        model += row
    (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path))


def by_pyomo(lp, path):
    pyomo = pytest.importorskip("pyomo.environ")
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(
        range(len(lp.c)), bounds=lambda _, j: (finite(lp.lower[j]), finite(lp.upper[j]))
    )
    cost = sum(float(c) * model.x[j] for j, c in enumerate(lp.c)) + lp.offset
    model.cost = pyomo.Objective(expr=cost, sense=pyomo.maximize if lp.maximize else pyomo.minimize)
    model.rows = pyomo.ConstraintList()
    for row in rows_of(lp, list(model.x.values())):
        model.rows.add(row)
    model.write(str(path), io_options={"symbolic_solver_labels": True})


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "error::gpusaddle.InputWarning", "ignore:.*new and empty column"
)
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("write", [by_highs, by_pulp, by_pyomo])
def test_other_tools_files_give_the_models_answer(tmp_path, write, suffix):
    for seed in range(25):
        write(lp := draw(seed, "plain"), path := tmp_path / f"model{suffix}")
        assert gs.solve(gs.read(path)).objective == pytest.approx(reference(lp)[1], abs=1e-5), (
            path.read_text()
        )


def test_highs_reads_what_we_write(tmp_path):
    for seed in range(25):
        gs.write(tmp_path / "a.mps", lp := draw(seed, "plain"))
        highs = highs_model(gs.LinearProgram([], np.zeros((0, 0)), [], []))
        highs.readModel(str(tmp_path / "a.mps"))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(reference(lp)[1])
