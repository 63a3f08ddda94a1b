"""Files as people type them: read as meant, or with a word on what is wrong."""

import numpy as np
import pytest

import gpusaddle as gs

LP = "Maximize\n 3 x + 2 oats\nSubject To\n{}Bounds\n{}\nEnd\n"
MANY = "".join(f" r{k}: x + oats <= {9 + k}\n" for k in range(80))  # so that batches are tried
MARKED = (
    "NAME\nROWS\n N cost\n L cap\nCOLUMNS\n m 'MARKER' 'INTORG'\n t cost -1 cap 1\n"
    " m 'MARKER' 'INTEND'\nRHS\n b cap 5\nBOUNDS\n{}ENDATA\n"
)
CONTINUED = """NAME
ROWS
 N  cost
 L  a
 L  b
COLUMNS
    x         cost      -1             a         1
              b         2
    y         cost      -1
              a         1              b         1
RHS
    first     a         4
              b         6
    second    a         1
              b         1
BOUNDS
 UP limits    x         3
 UP           y         2
ENDATA
"""


@pytest.mark.parametrize(
    ("bounds", "best"), [("", -1), (" LO s t 0\n", -5), (" PL s t\n", -5), (" UP s t 3\n", -3)]
)
def test_a_marked_integer_in_no_bounds_line_is_binary(file, bounds, best):
    assert gs.solve(gs.read(file(MARKED.format(bounds)), relax_integers=True)).objective == best


def test_a_blank_name_continues_the_one_above(file):
    with pytest.warns(gs.InputWarning, match="first RHS set"):
        lp = gs.read(file(CONTINUED))
    assert lp.A.toarray().tolist() == [[1, 1], [2, 1]]
    assert (lp.row_upper.tolist(), lp.upper.tolist()) == ([4, 6], [3, 2])


def test_a_column_only_in_bounds(file):
    with pytest.warns(gs.InputWarning, match=r"'T' \(line 12\).*empty column.*there is 't'"):
        assert gs.read(file(MARKED.format(" UP s T 3\n")), relax_integers=True).upper[1] == 3


@pytest.mark.parametrize("before", ["", MANY], ids=["short", "long"])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x + 2 oats; <= 2", "lp_solve"),
        ("x + oats <= 2;", "lp_solve"),
        ("2(x + oats) <= 2", "parentheses"),
        ("2 (x + oats) <= 2", "parentheses"),
        ("1/2x <= 2", "division"),
        ("x / 2 <= 2", "division"),
        ("ship[Le-Mans] <= 2", "cannot hold a sign"),
        ("x, + oats <= 2", "commas"),
        ("x * 3 <= 2", "before its variable"),
        ("3 * - x <= 2", "followed by a variable"),
        ("x <= 2 /* open", "never closed"),
    ],
)
def test_a_slip_is_named_with_its_line(file, before, row, cause):
    line = 4 + before.count("\n")
    with pytest.raises(gs.InputError, match=f"line {line}: .*{cause}"):
        gs.read(file(LP.format(f"{before} slip: {row}\n{before.replace('r', 's')}", ""), "a.lp"))


@pytest.mark.parametrize(
    ("rows", "bounds", "cause"),
    [
        (MANY, " x <= 1\n" * 40 + " Oats <= 2", r"'Oats' \(line 125\).*there is 'oats'"),
        (" x/2 + oats <= 2\n", "", "line 4.*division"),
        (" x + Oats <= 2\n", "", "'oats' is in no row"),
    ],
)
def test_a_doubtful_name_gets_a_warning(file, rows, bounds, cause):
    with pytest.warns(gs.InputWarning, match=cause):
        gs.read(file(LP.format(rows, bounds), "a.lp"))


@pytest.mark.parametrize(
    "row",
    ["3*x + 2 * oats <= 6", "3 x /* a\n" + MANY + "*/ + 2 oats <= 6 // b", "3×x + 2 oats ≤ 6"],
    ids=["stars", "comments", "typeset"],
)
def test_what_can_mean_only_one_thing_is_read(file, row):
    lp = gs.read(file(LP.format(f" {row}\n", ""), "a.lp"))
    assert lp.A.toarray().tolist() == [[3, 2]] and lp.row_upper == [6]


@pytest.mark.parametrize("text", ["/* plan */\nmax: 3x + 2y;\nc1: x <= 4;\n", "int x;\n"])
def test_lp_solves_dialect_is_named(file, text):
    with pytest.raises(gs.InputError, match="lp_solve's dialect"):
        gs.read(file(text, "a.lp"))


@pytest.mark.filterwarnings("ignore:.*names the columns")
@pytest.mark.parametrize(
    "text",
    [
        ",left,right\n,EUR,EUR\nup,1,2\ndown,3,4\n",
        "Payoffs\nmove,left,right\n,(EUR),(points)\nup,1,2\ndown,3,4\n",
        ",Player 2,\n,left,right\nup,1,2\ndown,3,4\n",
        "left,right,move\n1,2,up\n3,4,down\n",
        "left,right\n1,2,up\n3,4,down\n",
    ],
)
def test_a_payoff_tables_names(file, text):
    game = gs.read(file(text, "a.csv"))
    assert (game.column_names, game.row_names) == (("left", "right"), ("up", "down"))
    assert np.array_equal(game.A, [[1, 2], [3, 4]])
