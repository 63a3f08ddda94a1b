"""Reading in batches gives what reading line by line gives: the same LP, warnings and errors."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from test_fuzz import mutants

import gpusaddle as gs
from gpusaddle.formats import batches
from gpusaddle.formats.cplex import reader as cplex
from gpusaddle.formats.mps import reader as mps
from gpusaddle.problems import packed

LP = """Maximize
 gain: +2 x - y
 + 3.5 z +1e-3
 ü + 4
 + w
Subject To
 a: x + 2 y
 - z <= 4
 b:
 -1 x
 +2 w
 >= - 3
 c: - 2 ü + x + x = +1.5 d: y =< 7
 e: 3 z > -2
Bounds
 x <= 4
 -1 <= y <= +inf
 z free
 2 >= w
 -inf <= ü <= -1
 new = 3
End
"""
MPS = """NAME
ROWS
 N gain
 L a
 G b
 E ü
 N idle
COLUMNS
 x gain 1 a 2
 x b -1

 y a 1.5
 M 'MARKER' 'INTORG'
 z ü 1 idle 3
 M 'MARKER' 'INTEND'
 w b 4
 x ü 5
RHS
 r gain 1
 r a 4 b -1
 r ü 2
RANGES
 s a 2
 s ü -1
BOUNDS
 UP t x 4
 LO t y -3
 UP t y -1
 FR t z
 MI t w
 UP t w -2
 FX t x 1
ENDATA
"""
FIELDS = "c row_lower row_upper lower upper offset maximize row_names column_names"


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            lp = gs.read(path)
        except gs.InputError as error:
            return str(error)
    fields = [np.asarray(getattr(lp, name)).tolist() for name in FIELDS.split()]
    return fields, lp.A.toarray().tolist(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("name", "text", "reader"), [("a.lp", LP, cplex), ("a.mps", MPS, mps)])
def test_batches_agree_with_single_lines(name, text, reader, file, monkeypatch):
    take, taken = reader.take_batch, []

    def counted(*arguments):
        taken.append(take(*arguments))
        return taken[-1]

    monkeypatch.setattr(reader, "take_batch", counted)
    monkeypatch.setattr(batches, "LONGEST_PAUSE", 1)
    for k, content in enumerate([text.encode(), *mutants(text.encode())]):
        monkeypatch.setattr(batches, "FEWEST_BATCHED", 10**6)
        wanted = outcome(path := file(content, name))
        assert k or not isinstance(wanted, str)
        monkeypatch.setattr(batches, "FEWEST_BATCHED", 1 + k % 2)
        assert outcome(path) == wanted, content
    assert sum(map(bool, taken)) > len(taken) / 10


@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
@pytest.mark.parametrize("family", ["flow2d", "svm"])
def test_large_files_from_highs_are_read_almost_wholly_in_batches(
    name, family, tmp_path, monkeypatch
):
    pytest.importorskip("highspy")
    from benchmarks.peers.lp import highs_model

    lp, singles = getattr(gs.gallery, family)(0.1), []
    highs_model(lp).writeModel(str(path := tmp_path / name))
    reader = cplex._Reader if name == "a.lp" else mps._Reader
    line = reader._line
    monkeypatch.setattr(reader, "_line", lambda *given: singles.append(line(*given)))
    read = gs.read(path)
    order = np.argsort([int(name[1:]) for name in read.column_names])
    assert abs(sp.csc_array(read.A)[:, order] - lp.A).max() < 1e-12
    for ours, wanted in (read.c[order], lp.c), (read.upper[order], lp.upper):
        assert ours == pytest.approx(wanted)
    assert read.row_lower == pytest.approx(lp.row_lower)
    assert len(singles) < path.read_text().count("\n") / 10


def test_names_with_the_same_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(packed, "hash", len, raising=False)
    index = packed.NameIndex()
    index.extend(["ab", "cd", "é"])
    assert index.number("ef") == 3
    assert index.find(["ef", "gh", "ab", "é", "cd"]).tolist() == [3, -1, 0, 2, 1]
