"""Reading and writing MPS, and the text layer under every reader."""

import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from lps import KINDS, draw

import gpusaddle as gs
from gpusaddle.formats.partition import write_partition

INF = np.inf
MODEL = """* a remark
NAME  my model
ROWS
 N cost
 G low
 L high
 E up
 E down
COLUMNS
 x cost 1 low 2
 x high 3
 y cost -1 up 4
 y down 5
RHS
 rhs low 1 high 9
 rhs up 2 down 2
RANGES
 rng low -4 high 3
 rng up 1 down -1
BOUNDS
ENDATA
"""


def with_bounds(*lines):
    return MODEL.replace("BOUNDS\n", "BOUNDS\n" + "".join(f" {line}\n" for line in lines))


def assert_same(a, b):
    for name in ("c", "row_lower", "row_upper", "lower", "upper", "offset", "maximize"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), name)
    np.testing.assert_array_equal(a.A.toarray(), b.A.toarray())


def test_entries_names_and_ranges(file):
    lp = gs.read(file(MODEL))
    assert (lp.name, lp.row_names, lp.column_names) == (
        "my model",
        ("low", "high", "up", "down"),
        ("x", "y"),
    )
    assert_same(
        lp,
        gs.LinearProgram(
            [1, -1], sp.csr_array([[2, 0], [3, 0], [0, 4], [0, 5]]), [1, 6, 2, 1], [5, 9, 3, 2]
        ),
    )


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        (["UP b x 4"], (0, 4)),
        (["UP x 4"], (0, 4)),
        (["lo b x -1"], (-1, INF)),
        (["FX b x 2"], (2, 2)),
        (["FR b x"], (-INF, INF)),
        (["FR x 0"], (-INF, INF)),
        (["MI b x", "UP b x 3"], (-INF, 3)),
        (["UP b x 3", "PL b x"], (0, INF)),
        (["UP b x 1e30", "LO b x -Inf"], (-INF, INF)),
        (["LO b x -5", "UP b x -1"], (-5, -1)),
        (["BV b x"], (0, 1)),
        (["LI b x 2", "UI b x 7"], (2, 7)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_each_bound_type(file, lines, bounds):
    lp = gs.read(file(with_bounds(*lines)), relax_integers=True)
    assert (lp.lower[0], lp.upper[0]) == bounds


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (MODEL.replace(" y cost", " M 'MARKER' 'INTORG'\n y cost"), "1 integer variable.* relaxed"),
        (with_bounds("UP b x -1"), "negative upper bound"),
        (with_bounds("UP b x 1", "UP other y 1"), "only the first BOUNDS set"),
        (MODEL.replace(" x high 3", " x high 3 low 1"), "1 repeated entries"),
        (MODEL + "more\n", "after ENDATA"),
        (MODEL.replace("low", "löw").encode("cp1252"), "Windows-1252"),
    ],
)
def test_nothing_is_changed_or_dropped_silently(file, text, warning):
    with pytest.warns(gs.InputWarning, match=warning):
        gs.read(file(text))


def test_a_second_free_row_is_kept(file):
    lp = gs.read(
        file(MODEL.replace(" E up", " N note\n E up").replace(" x high 3", " x high 3 note 7"))
    )
    assert (lp.A[2, 0], lp.row_lower[2], lp.row_upper[2]) == (7, -INF, INF)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BOUNDS", "QSECTION low\n x x 1", "line 20: quadratic constraints"),
        ("BOUNDS", "QCMATRIX low\n x x 1", "quadratic constraints"),
        ("BOUNDS", "CSECTION k 0 QUAD", "conic"),
        ("BOUNDS", "SOS\n S1 s", "SOS"),
        ("BOUNDS", "BOUNDS\n SC b x 4", "semi-continuous"),
        ("BOUNDS", "BOUNDS\n XX b x 4", "line 21: 'XX' is not a bound type"),
        ("BOUNDS", "BOUNDS\n LO b x 1e30", "line 21: .*infinite"),
        ("BOUNDS", "WHAT", "line 20: 'WHAT' is not an MPS section"),
        (" L high", " L low", "line 6: row 'low' is declared twice"),
        ("high 3\n y", "high nan\n y", "line 11: 'nan' is not a number"),
        ("high 3\n y", "high 1_0\n y", "line 11: '1_0' is not a number"),
        ("high 3\n y", "high 1e999\n y", "line 11: .* infinite"),
        ("high 3\n y", "high\n y", "line 11: expected pairs"),
        ("up 2 down 2", "up 2 up 3", "two values in RHS"),
        ("x high", "x \x1b[2Jhigh", r"'\\x1b\[2Jhigh'"),
        (MODEL, "", "empty"),
        (MODEL, "\0\1\2\0\0", "not a text file"),
    ],
)
def test_refusals_name_the_cause(file, old, new, message):
    with pytest.raises(gs.InputError, match=message):
        gs.read(file(MODEL.replace(old, new)))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
@pytest.mark.parametrize("name", ["a.mps.gz", "A.MPS", "noextension"])
def test_the_content_tells_the_compression_and_the_format(file, module, name):
    packed = module.compress(MODEL.encode())
    assert_same(gs.read(file(packed, name)), gs.read(file(MODEL)))
    with pytest.raises(gs.InputError, match="damaged or cut off"):
        gs.read(file(packed[:-20], name))


def test_names_keep_their_script(file):
    text = MODEL.replace("low", "мука")
    for encoding, told in (("utf-8", None), ("utf-16", None), ("cp1251", "cp1251")):
        assert gs.read(file(text.encode(encoding)), encoding=told).row_names[0] == "мука"


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(gs.InputError, match="No such file"):
        gs.read(tmp_path / "absent.mps")


@pytest.mark.parametrize(("limit", "value"), [("line_length", 15), ("size", 100)])
def test_limits_are_adjustable(file, limit, value):
    with pytest.raises(gs.InputError, match=f"the limit `{limit}`"):
        gs.read(file(MODEL), limits=gs.Limits(**{limit: value}))


def test_a_compression_bomb_is_refused_early(file):
    with pytest.raises(gs.InputError, match="the limit `expansion`"):
        gs.read(file(bz2.compress(b" " * 10**6) * 10**4))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["out.mps", "out.mps.xz"])
def test_what_is_written_reads_back_exactly(tmp_path, kind, name):
    for seed in range(10):
        gs.write(tmp_path / name, lp := draw(seed, kind))
        assert_same(gs.read(tmp_path / name), lp)


def test_awkward_names_are_made_safe_to_write(tmp_path):
    lp = gs.LinearProgram(
        [1, 2, 3], [[1, 1, 1]], 1, None, column_names=["a b", "a_b", "*c"], row_names=["COST"]
    )
    with pytest.warns(gs.InputWarning, match="names were changed"):
        gs.write(tmp_path / "a.mps", lp)
    assert gs.read(tmp_path / "a.mps").c.tolist() == [1, 2, 3]


def test_many_names_are_packed_and_still_found(tmp_path):
    lp = gs.LinearProgram(np.ones(n := 12_000), sp.eye_array(n), 1, None, upper=np.arange(n) + 1)
    gs.write(tmp_path / "a.mps", lp)
    again = gs.read(tmp_path / "a.mps")
    assert (again.upper == lp.upper).all()
    write_partition(tmp_path / "parts", again, 2)
    for copy in (again, gs.read(tmp_path / "parts")):
        assert copy.column_names == tuple(f"x{j}" for j in range(n))
        assert copy.row_names[-1] == "r11999"


def test_reading_holds_little_more_than_the_matrix(tmp_path):
    gs.write(tmp_path / "a.mps", gs.gallery.game(0.3))
    tracemalloc.start()
    try:
        A = gs.read(tmp_path / "a.mps").A
        assert tracemalloc.get_traced_memory()[1] < 4 * (A.data.nbytes + A.indices.nbytes)
    finally:
        tracemalloc.stop()


def test_a_header_may_name_its_set(file):
    plain = with_bounds("UP bnd x 4")
    titled = plain.replace("RHS\n", "RHS           RIGHT\n").replace("RANGES\n", "RANGES rng\n")
    titled = titled.replace("BOUNDS\n", "BOUNDS  bnd\n")
    assert_same(gs.read(file(titled)), gs.read(file(plain)))
    second = plain.replace("RANGES\n", "RHS OTHER\n low 7\nRANGES\n")
    with pytest.warns(gs.InputWarning, match="OTHER"):
        assert_same(gs.read(file(second)), gs.read(file(plain)))
    with pytest.raises(gs.InputError, match="line 17"):
        gs.read(file(plain.replace(" rhs up 2 down 2", "RHS up 2\nRHS down")))
