"""QPs in MPS and LP files."""

import re
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from qps import planted

import gpusaddle as gs
from gpusaddle.cli import main

MPS = "NAME q\nROWS\n N cost\nCOLUMNS\n x cost -3\n y cost -3\n{}\nENDATA\n"
LP = "Minimize\n cost: -3 x - 3 y {}\nSubject To\n x + y <= 9\nEnd\n"
BRACKET = "+ [ 2 x ^ 2 + 2 x * y + 2 y ^ 2 ] / 2"


def is_the_example(qp):
    return (sp.csr_array(qp.Q).toarray() == [[2, 1], [1, 2]]).all() and (qp.c == -3).all()


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 2\n x y 1\n y y 2",
        "QUADOBJ\n y y 2\n y x 1\n x x 2",
        "QMATRIX\n x x 2 y 1\n y x 1\n y y 2",
        "QSECTION cost\n x x 2\n y x 1\n y y 2",
        "ENDATA\nNAME q\nQMATRIX\n x x 2\n x y 1\n y x 1\n y y 2",
    ],
)
def test_each_dialect_of_mps(file, section, capsys):
    assert is_the_example(gs.read(path := file(MPS.format(section), "a.qps")))
    assert main(["solve", str(path)]) == 0
    assert float(re.search("objective: (.*)", capsys.readouterr().out)[1]) == pytest.approx(-3)


def test_both_triangles_in_quadobj_count_once(file):
    with pytest.warns(gs.InputWarning, match="counts once"):
        assert is_the_example(gs.read(file(MPS.format("QUADOBJ\n x x 2\n x y 1\n y x 1\n y y 2"))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MPS.format("QUADOBJ\n x y 1\n y x 2"), "line 8: .*mirror.*line 9"),
        (MPS.format("QMATRIX\n x x 2\n x y 1\n y y 2"), r"line 9: .*\('y', 'x'\) is missing"),
        (MPS.format("QUADOBJ\n x z 1"), "line 8: column 'z'"),
        (MPS.format("QUADOBJ\n x y 1"), "not convex"),
        (LP.format("+ [ x^2 + y ] / 2"), r"line 2: expected a term.*'\+ y"),
        (LP.format("+ [ x^3 ] / 2"), "line 2: expected a term"),
        (LP.format("+ [ x^2"), "objective's end"),
        (LP.format("+ [ x^2 ] / 3"), "only by 2"),
        (LP.format("+ 3 [ x^2 ]"), "no number"),
        (LP.format("").replace("x + y <=", "x + [ y^2 ] <="), "line 4: a quadratic constraint"),
    ],
)
def test_slips_are_named(file, text, message):
    with pytest.raises(gs.InputError, match=message):
        gs.read(file(text, "model"))


@pytest.mark.parametrize(
    "bracket",
    [
        *(BRACKET.replace(" ", gap) for gap in (" ", "", "\n")),
        "+ [ x^2 + x*y + y*y ]",
        "- [ -2 x^2 - x * y ] / 2 + [ y * x + 2 y^2 ] / 2 + 0",
    ],
)
def test_a_bracket_however_it_is_broken(file, bracket):
    assert is_the_example(gs.read(file(LP.format(bracket), "a.lp")))
    indexed = re.sub("x", "v[1]", LP.format(bracket))
    assert is_the_example(gs.read(file(indexed, "a.lp")))


@pytest.mark.parametrize("name", ["a.qps", "a.mps.gz", "a.lp"])
def test_round_trips(tmp_path, name):
    for seed in range(10):
        qp, objective = planted(seed, "dense" if seed % 2 else "diagonal")
        gs.write(tmp_path / name, qp)
        again = gs.read(tmp_path / name)
        for part in ("c", "lower", "upper", "offset", "maximize"):
            assert np.all(getattr(again, part) == getattr(qp, part))
        assert not abs(getattr(again, "Q", 0 * qp.Q) - qp.Q).sum()
        assert gs.solve(again).objective == pytest.approx(objective, abs=1e-5)


@pytest.mark.parametrize("name", ["a.mps", "a.lp"])
def test_highs_reads_what_we_write(tmp_path, name):
    highspy = pytest.importorskip("highspy")
    for seed in range(8):
        qp, objective = planted(seed)
        names = ["free", "2 x", "e1[a-b]", "inf", *map(str, range(20))][: len(qp.c)]
        with warnings.catch_warnings(action="ignore"):
            gs.write(tmp_path / name, qp.replace(column_names=names))
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        assert solver.readModel(str(tmp_path / name)) != highspy.HighsStatus.kError
        solver.run()
        assert solver.getObjectiveValue() == pytest.approx(objective, abs=1e-3)
        assert len(gs.read(tmp_path / name).c) == len(qp.c)
