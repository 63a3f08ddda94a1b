"""CBF files, and the solutions of cone programs."""

import gzip
import json
import random

import numpy as np
import pytest
import socps
from conftest import CHECKOUT
from lps import draw

import gpusaddle as gs
from gpusaddle.cli import main
from gpusaddle.formats.solution import load_solution

# Maximise x₁ + x₂ − x₃ + 7, with ‖(x₁, x₂)‖ ≤ x₀ = 2, and 2·x₃·½ ≥ x₁², x₂ ≤ 1.
MODEL = """# Modèle
VER
3

OBJSENSE
MAX

VAR
4 2
Q 3
L+ 1

CON
6 4
L= 1
QR 3
L- 1
F 1

OBJACOORD
3
1 1
2 1
3 -1

OBJBCOORD
7

ACOORD
4
0 0 1
1 3 1
3 1 1.0e0
4 2 1

BCOORD
3
0 -2
2 .5
4 -1
"""


def assert_is_the_model(socp):
    assert socp.cones == (gs.SecondOrder(3), gs.Rotated(3)) and socp.shape == (3, 4)
    assert gs.solve(socp).objective == pytest.approx(8.25)


@pytest.mark.parametrize(
    "content",
    [
        MODEL,
        MODEL.replace("\n", "\r\n").encode("utf-8-sig"),
        MODEL.encode("cp1252"),
        MODEL.lower().replace(" ", "\t").replace("\n\n", "\n").rstrip(),
        MODEL.replace("\n", "  # note\n\n"),
        MODEL.replace("1.0e0", "1.0D0").replace("4 -1", "+4 \N{MINUS SIGN}1"),
        gzip.compress(MODEL.encode()),
    ],
)
@pytest.mark.parametrize("name", ["model.cbf", "model"])
@pytest.mark.filterwarnings("ignore:.*not UTF-8")
def test_it_is_read_however_it_was_saved(file, content, name):
    assert_is_the_model(gs.read(file(content, name)))


def test_integers_are_relaxed_with_a_warning(file):
    path = file(MODEL.replace("CON\n", "INT\n2\n1\n3\nCON\n"), "model.cbf")
    with pytest.warns(gs.InputWarning, match="2 integer variable"):
        gs.read(path)
    assert_is_the_model(gs.read(path, relax_integers=True))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("QR 3", "EXP 3", r"line 16: exponential cones \('EXP'\)"),
        ("QR 3", "EXP* 3", "exponential cones"),
        ("QR 3", "@0:POW 3", "power cones"),
        ("VAR\n", "POWCONES\n1 2\nVAR\n", "power cones"),
        ("VAR\n", "PSDVAR\n1\n2\nVAR\n", "semidefinite cones"),
        ("QR 3", "R 3", "'R' is not a cone of CBF"),
        ("QR 3\nL- 1", "QR 1\nL- 3", "size of at least 2, not 1"),
        ("6 4", "7 4", "CON declares 7, but its cones add up to 6"),
        ("VER\n3", "VER\n9", "its version is 9"),
        ("VER\n3", "", "begins with VER"),
        ("MAX", "BEST", "MIN or MAX, not 'BEST'"),
        ("OBJSENSE\nMAX", "", "no OBJSENSE section"),
        ("4 2 1", "4 4 1", "line 34: there is no variable 4: there are 4, counted from 0"),
        ("4 2 1", "4 -2 1", "whole number here, not '-2'"),
        ("4 2 1", "4 2.0 1", "whole number here, not '2.0'"),
        ("4 2 1", "4 2 1,5", "write a decimal point"),
        ("4 2 1", "4 2 nan", "'nan' is not a number"),
        ("4 2 1", "4 2 1e999", "infinite"),
        ("4 2 1", "3 1 2", "ACOORD has two values for row 3 and variable 1"),
        ("ACOORD\n4", "ACOORD\n5", "ACOORD needs a row, a variable, a value here, not 'BCOORD'"),
        ("ACOORD\n4", "ACOORD\n3", "is the count of ACOORD too small"),
        ("BCOORD\n3", "BCOORD\n4", "the file ends within BCOORD"),
        ("OBJBCOORD\n7", "OBJBCOORD\n7\nOBJBCOORD\n8", "a second OBJBCOORD"),
        ("OBJBCOORD\n7", "CHANGE", "only one"),
        ("VAR\n4", "INT\n0\nVAR\n4", "INT needs a VAR section before it"),
        ("4 2\nQ 3", "40000000000 2\nQ 3", "the limit `entries`"),
        ("4 2\nQ 3", "2000000001 2\nQ 2000000000", "would not fit in memory"),
    ],
)
def test_a_fault_is_named(file, old, new, cause, monkeypatch):
    monkeypatch.setattr("gpusaddle.backends.resources.free_memory", lambda: 10**9)
    assert old in MODEL
    with pytest.raises(gs.InputError, match=cause):
        gs.read(file(MODEL.replace(old, new, 1), "model.cbf"))


def test_limits_hold(file):
    for limits in (gs.Limits(entries=5), gs.Limits(size=50), gs.Limits(line_length=8)):
        with pytest.raises(gs.InputError, match="the limit"):
            gs.read(file(MODEL, "model.cbf"), limits=limits)


def test_a_damaged_file_is_read_or_refused(file):
    rng, words, outcomes = random.Random(0), MODEL.replace("\n", " \n ").split(" "), set()
    for _ in range(400):
        damaged = list(words)
        damaged[rng.randrange(len(words))] = rng.choice(
            [*words, "", "0", "1e30", "-1e30", "9" * 30]
        )
        try:
            outcomes.add(type(gs.read(file(" ".join(damaged), "model.cbf"))))
        except gs.InputError as error:
            outcomes.add(str(error).split("model.cbf")[1][0])
    assert outcomes >= {gs.ConeProgram, ",", ":"}


@pytest.mark.parametrize("name", ["model.cbf", "model.cbf.gz", "model.CBF.xz"])
def test_what_is_written_is_read_back(tmp_path, name):
    for seed in range(12):
        socp = socps.feasible(seed)[0]
        socp = socp.replace(c=-socp.c, maximize=True, offset=0.1) if seed % 2 else socp
        gs.write(path := tmp_path / name, socp)
        other = gs.read(path)
        for exact in ("c", "h", "offset"):
            np.testing.assert_array_equal(getattr(other, exact), getattr(socp, exact))
        np.testing.assert_array_equal(other.G.toarray(), socp.G)
        assert gs.solve(other).objective == pytest.approx(
            gs.solve(socp).objective, rel=1e-6, abs=1e-6
        )
        gs.write(path, lp := draw(seed, "plain"))
        assert gs.solve(gs.read(path)).objective == pytest.approx(gs.solve(lp).objective, abs=1e-9)


def test_no_format_drops_a_part(tmp_path):
    with pytest.raises(gs.InputError, match="only CBF holds cones"):
        gs.write(tmp_path / "model.mps", socps.feasible(0)[0])
    with pytest.raises(gs.InputError, match="cannot hold a quadratic objective"):
        gs.write(tmp_path / "model.cbf", socps.feasible(0, quadratic=True)[0])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["json", "csv"])
@pytest.mark.parametrize(
    "make", [lambda seed: socps.feasible(seed)[0], socps.infeasible, socps.unbounded]
)
def test_the_command_line_solves_and_checks(tmp_path, make, suffix, capsys):
    gs.write(model := str(tmp_path / "model.cbf.gz"), make(1))
    assert main(["solve", model, "--output", output := str(tmp_path / f"answer.{suffix}")]) == 0
    assert main(["check", model, output]) == 0 and "verified" in capsys.readouterr().out
    assert main(["solve", model, "--explain"]) == 2 and "no cones" in capsys.readouterr().err


def test_a_stored_solution_holds_z_and_a_wrong_one_fails(file, tmp_path):
    model, path = file(MODEL, "model.cbf"), tmp_path / "answer.json"
    gs.save_solution(path, socp := gs.read(model), result := gs.solve(socp))
    np.testing.assert_array_equal(load_solution(path, socp).z, result.z)
    document = json.loads(path.read_text())
    document["z"]["g3"] /= 2
    path.write_text(json.dumps(document))
    assert main(["check", str(model), str(path)]) == 1
    del document["z"]
    path.write_text(json.dumps(document))
    with pytest.raises(gs.InputError, match="z has no value for 'g0'"):
        load_solution(path, socp)


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_solution_of_version_3_opens(file, suffix):
    stored = CHECKOUT / "tests" / "stored" / f"solution-3.{suffix}"
    assert main(["check", str(file(MODEL, "model.cbf")), str(stored)]) == 0
