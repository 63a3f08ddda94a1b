"""The command line, and the files that it writes."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time

import pytest
from conftest import CHECKOUT
from lps import draw

import gpusaddle as gs
from gpusaddle.cli import main

BAKERY, BLUFF = CHECKOUT / "examples" / "bakery.mps", CHECKOUT / "examples" / "bluff.efg"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return main(list(map(str, words))), *capsys.readouterr()

    return run


def test_the_installed_command(tmp_path):
    command = shutil.which("gpusaddle", path=os.path.dirname(sys.executable))
    done = subprocess.run([command, "solve", BAKERY], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0 and "status: optimal" in done.stdout and "bread = " in done.stdout
    assert "primal" in done.stderr and "\x1b" not in done.stderr


def test_json_is_one_strict_object(cli):
    code, out, _ = cli("solve", BAKERY, "--json", "--method", "split", "--tol", "1e-9")
    assert (code, json.loads(out)["status"]) == (0, "optimal")
    assert json.loads(out)["objective"] == pytest.approx(337)
    gs.write("a.mps", draw(0, "infeasible"))
    code, out, _ = cli("solve", "a.mps", "--json")
    assert (code, json.loads(out)["status"], json.loads(out)["objective"]) == (
        0,
        "infeasible",
        None,
    )


def test_no_conclusion_is_exit_1(cli):
    code, out, _ = cli("solve", BAKERY, "--time-limit", 0, "--json")
    assert (code, json.loads(out)["status"]) == (1, "time_limit")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.mps"], "No such file"),
        ([CHECKOUT / "LICENSE"], "line 1"),
        ([BAKERY, "--tol", "-1"], "tol"),
        ([BAKERY, "--device", "cuda:99"], "cuda:99"),
        ([BAKERY, "--output", "no/such/a.json"], "folder does not exist"),
        ([BAKERY, "--output", BAKERY], "bakery.mps"),
        ([BAKERY, "--start", BAKERY], "not a gpusaddle solution"),
        ([BAKERY, "--limit", "line_length=10"], "line_length"),
        ([BAKERY, "--plot", "a.doc"], "--plot"),
    ],
)
def test_bad_input_is_exit_2_and_one_line(cli, words, message):
    code, out, err = cli("solve", *words)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


def test_relaxing_integers_on_purpose_quiets_the_warning(cli, file):
    path = file(BAKERY.read_text().replace(" UP ", " UI "))
    assert "warning" in cli("solve", path, "--quiet")[2]
    assert cli("solve", path, "--quiet", "--relax-integers")[2] == ""


def test_verbose_ends_with_the_phases_even_beside_json(cli):
    assert cli("solve", BAKERY, "--json")[2] == ""
    assert cli("solve", BAKERY, "--json", "--verbose")[2].splitlines()[-1].split()[0] == "other"


def test_games_print_in_their_own_labels(cli, file):
    out = cli("solve", BLUFF)[1]
    assert "strategy of Holder:" in out and "holds low: bet 0.166667, give up 0.833333" in out
    path = file(",\x1b[2Jheads,tails\nheads,1,-1\ntails,-1,1\n", "a.csv")
    assert "\\x1b[2Jheads: 0.500000" in cli("solve", path)[1]
    assert json.loads(cli("solve", path, "--json")[1])["row_strategy"] == {
        "heads": 0.5,
        "tails": 0.5,
    }


@pytest.mark.parametrize("name", ["a.json", "a.csv"])
@pytest.mark.parametrize("kind", ["plain", "infeasible", "unbounded", "game"])
def test_a_written_solution_passes_check_only_for_its_model(cli, kind, name):
    model = BLUFF if kind == "game" else "a.mps"
    gs.write("a.mps", draw(1, kind.replace("game", "plain")))
    assert cli("solve", model, "--output", name)[0] == 0
    assert cli("check", model, name)[:2][0] == 0
    assert cli("check", BAKERY, name)[0] == 2
    assert sorted(os.listdir()) == sorted(["a.mps", name])


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["x"].update(bread=1.0),
        lambda d: d["y"].update(oven=0.0),
        lambda d: d.update(objective=400.0),
        lambda d: d.update(status="infeasible", ray=d["y"]),
        lambda d: d.update(status="unbounded", ray=d["x"]),
    ],
)
def test_check_fails_a_false_claim(cli, tmp_path, change):
    cli("solve", BAKERY, "--output", path := tmp_path / "a.json")
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    code, out, _ = cli("check", BAKERY, path)
    assert code == 1 and out.startswith("FAILED")


@pytest.mark.parametrize("name", [f"solution-{v}.{kind}" for v in "12" for kind in ("json", "csv")])
def test_solutions_of_every_version_open(cli, file, name):
    stored = CHECKOUT / "tests" / "stored" / name
    assert cli("check", BAKERY, stored)[0] == 0
    assert json.loads(cli("solve", BAKERY, "--start", stored, "--json")[1])["steps"] == 0
    later = re.sub(r'("version"[:,] ?)\d', r"\g<1>9", stored.read_text())
    assert "its version is 9" in cli("check", BAKERY, file(later, name))[2]


def test_no_name_becomes_a_formula(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'d", 'e,"f"', "g\nh"]
    lp = gs.LinearProgram(range(1, 8), [[1] * 7], 1, None, column_names=names)
    gs.save_solution(path := tmp_path / "a.csv", lp, gs.solve(lp))
    with path.open(newline="") as stream:
        assert not any(row[1].startswith(tuple("=+-@")) for row in csv.reader(stream))
    assert gs.solve(lp, start=path).steps == 0


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gs.InputError, match="No space"):
        gs.save_solution(path, lp := gs.read(BAKERY), gs.solve(lp))
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["a.json"]


def test_a_killed_solve_resumes_from_its_checkpoint(cli, tmp_path):
    gs.write("a.mps", gs.gallery.cover(0.05))
    words = "solve a.mps --method split --tol 1e-300 --checkpoint c.json "
    words += "--checkpoint-every 0.05 --quiet"
    with subprocess.Popen([sys.executable, "-m", "gpusaddle", *words.split()]) as process:
        path = tmp_path / "c.json"
        while process.poll() is None and not (
            path.exists() and json.loads(path.read_text())["error"] < 1e-5
        ):
            time.sleep(0.05)
        process.kill()
    code, out, _ = cli("solve", "a.mps", "--start", "c.json", "--tol", 1e-5, "--json")
    assert (code, json.loads(out)["steps"]) == (0, 0)


def test_plot_draws_a_picture(cli, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli("solve", BAKERY, "--plot", "a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_info_and_selftest(cli, monkeypatch):
    code, out, _ = cli("info")
    assert code == 0 and gs.__version__ in out and "kernels" in out and "numpy" in out
    code, out, _ = cli("selftest", "--device", "cpu", "--size", 1000)
    assert code == 0 and "PrimalStep" in out and "GB/s" in out and "FAIL" not in out
    monkeypatch.setattr("gpusaddle.cli.selftest.disagreement", lambda *_: 1e9)
    assert cli("selftest", "--device", "cpu", "--size", 1000)[0] == 1


def test_the_bakery_ends_on_its_vertex(cli):
    out = cli("solve", BAKERY)[1]
    assert "objective: 337\n" in out and "buns = 40\n" in out
    assert "pivot" in out and "pivot" not in cli("solve", BAKERY, "--no-vertex")[1]


def test_ranging_and_basis_files(cli, tmp_path):
    out = cli("solve", BAKERY, "--ranging", "--basis", tmp_path / "b.bas")[1]
    assert "flour basic 49.5 0 60 49.5 inf" in " ".join(out.split())
    again = json.loads(
        cli("solve", BAKERY, "--start", tmp_path / "b.bas", "--ranging", "--json")[1]
    )
    assert again["steps"] == 0 and again["ranging"]["columns"]["buns"]["to"] is None
    code, _, error = cli("solve", BAKERY, "--ranging", "--no-vertex")
    assert code == 2 and "--no-vertex rules out" in error
