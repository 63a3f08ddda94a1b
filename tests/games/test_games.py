"""Matrix games and game trees."""

import io
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import CHECKOUT, data_files
from lps import METHODS, reference
from scipy.sparse.linalg import aslinearoperator
from sequence_form import load_sequence_form

import gpusaddle as gs

OUTCOMES = """NFG 1 R "a \\"small\\" game" { "Ann" "Bo" }
{ { "up" "down" } { "left" "left" "" } } "two
lines"
{ { "win" 3/2, -3/2 } { "loss" -1 1 } }
1 2 2 1 0 1
"""
BLUFF = (CHECKOUT / "examples" / "bluff.efg").read_text()


def gap(A, result):
    p, q = result.row_strategy, result.column_strategy
    assert min(p.min(), q.min()) >= 0 and (p.sum(), q.sum()) == pytest.approx((1, 1), abs=1e-14)
    return (A @ q).max() - (p @ A).min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, np.float32, sp.csr_array, aslinearoperator]
)
@pytest.mark.parametrize("shape", [(4, 9), (9, 4), (1, 3)])
def test_matrix_games_in_every_form(shape, form, method):
    A = np.random.default_rng(0).integers(-9, 10, shape).astype(float)
    result = gs.solve(gs.MatrixGame(form(A)), method)
    assert result.status == "optimal" and gap(A, result) <= 1e-8 * abs(A).max()
    assert result.exploitability == pytest.approx(gap(A, result), abs=1e-14)
    assert result.objective == pytest.approx(result.row_strategy @ A @ result.column_strategy)


@pytest.mark.parametrize("method", ["barrier", "split"])
@pytest.mark.parametrize(("unit", "shift"), [(1e-12, 0), (1e15, 0), (1, 1e4), (0, 0), (0, 7)])
def test_the_payoffs_units_do_not_matter(method, unit, shift):
    A = np.random.default_rng(0).standard_normal((20, 30))
    result = gs.solve(gs.MatrixGame(unit * A + shift), method)
    assert result.status == "optimal" and unit * gap(A, result) <= 1e-8 * unit * np.ptp(A)


def test_a_limit_returns_feasible_strategies_with_their_true_exploitability():
    A = np.random.default_rng(0).standard_normal((30, 30))
    for method in METHODS:
        result = gs.solve(gs.MatrixGame(A), method, max_steps=2)
        assert result.status == "step_limit" and result.exploitability == pytest.approx(
            gap(A, result)
        )


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_large_matrix_is_not_copied(precision):
    A = np.random.default_rng(0).standard_normal((4000, 4000), precision)
    tracemalloc.start()
    try:
        assert gs.solve(gs.MatrixGame(A), tol=1e-2, device="cpu").status == "optimal"
        assert tracemalloc.get_traced_memory()[1] < 0.4 * A.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["auto", "split", "implicit"])
@pytest.mark.parametrize("path", data_files("gambit/*.?fg"))
def test_gambits_games(path, method):
    values = dict(
        line.split("\t")[:2] for line in (path.parent / "values.tsv").read_text().splitlines()
    )
    result, value = gs.solve(game := gs.read(path), method), float(values[path.name])
    assert result.status == "optimal"
    assert abs(result.objective - value) <= result.exploitability + 1e-12
    assert abs(result.objective - value) <= 1e-7 * (
        1 if abs(game.A).max() < 1e3 else abs(game.A).max()
    )


@pytest.mark.parametrize("path", data_files("gambit/refuse/*"))
def test_games_outside_our_scope_are_refused_by_name(path):
    with pytest.raises(gs.InputError, match=r"line \d+: .*" + ".".join(path.name.split("_")[:2])):
        gs.read(path)


@pytest.mark.parametrize("path", data_files("sequence-form/*.npz"))
def test_sequence_forms(path):
    game, value = load_sequence_form(path)
    result = gs.solve(game)
    p, q = result.row_strategy, result.column_strategy
    assert result.status == "optimal" and result.objective == pytest.approx(value, abs=1e-7)
    assert max(abs(game.E @ p - game.e).max(), abs(game.F @ q - game.f).max()) < 1e-14
    if (tree := path.with_suffix(".efg")).exists():
        assert gs.solve(gs.read(tree)).objective == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_behaviour_strategies_come_by_name(file, method):
    result = gs.solve(gs.read(file(BLUFF, "a.efg")), method)
    assert result.objective == pytest.approx(-0.25)
    assert result.row_behaviour["holds low"] == pytest.approx(
        {"bet": 1 / 6, "give up": 5 / 6}, abs=1e-6
    )
    assert result.column_behaviour == {
        "faces a bet": pytest.approx({"call": 0.5, "fold": 0.5}, abs=1e-6)
    }


def test_exploitability_is_that_of_the_best_response_lps(file):
    game = gs.read(file(BLUFF, "a.efg"))
    result = gs.solve(game, max_steps=1)
    high = reference(
        gs.LinearProgram(game.A @ result.column_strategy, game.E, game.e, game.e, maximize=True)
    )
    low = reference(gs.LinearProgram(game.A.T @ result.row_strategy, game.F, game.f, game.f))
    assert 1e-3 < result.exploitability == pytest.approx(high[1] - low[1])


def test_the_rows_of_a_tree_may_come_in_any_order_and_scale(file):
    game, mix = gs.read(file(BLUFF, "a.efg")), np.array([[0, 0, -2], [3, 0, 0], [0, 1, 0]])
    shuffled = gs.SequenceGame(game.A.toarray(), mix @ game.E, mix @ game.e, game.F, game.f)
    assert gs.solve(shuffled).objective == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("E", "e", "message"),
    [
        ([[1, 2]], [1], "row 0"),
        ([[1, 0]], [1], "sequence 1"),
        ([[1, 1, 1]], [1], "3 columns"),
        ([[1, 1]], [1, 0], "e has 2"),
    ],
)
def test_what_is_no_tree_is_refused(E, e, message):
    with pytest.raises(gs.InputError, match=message):
        gs.SequenceGame(np.eye(2), E, e, [[1, 1]], [1])


def test_both_strategic_forms_and_repeated_labels(file):
    game = gs.read(file(OUTCOMES, "game"))
    assert game.A.tolist() == [[1.5, -1, 0], [-1, 1.5, 1.5]]
    assert (game.row_names, game.column_names) == (("up", "down"), ("left", "left", "3"))
    assert gs.read(file('NFG 1 D "" {"a" "b"} {2 1} 1 4 2 3', "a.nfg")).A.tolist() == [[1], [2]]
    result = gs.solve(
        gs.read(file(BLUFF.replace("holds low", "holds high").replace("fold", "call"), "a.efg"))
    )
    assert list(result.row_behaviour) == ["holds high", "holds high #2"]
    assert list(result.column_behaviour["faces a bet"]) == ["call", "call #2"]


def test_rounded_probabilities_are_mended_and_wrong_ones_refused(file):
    def lottery(share):
        leaves = "".join(f't "" {k} "" {{ {k} -{k} }}\n' for k in (1, 2, 3))
        return file(
            f'EFG 2 R "" {{ "a" "b" }}\nc "" 1 "" {{ {f"{chr(34) * 2} {share} " * 3}}} 0\n{leaves}',
            "a.efg",
        )

    for share in ("0.33", "0.3333", "0.3333333333333333"):
        assert gs.solve(gs.read(lottery(share))).objective == pytest.approx(2, abs=1e-14)
    with pytest.raises(gs.InputError, match=r"line 2: .* add up to 1"):
        gs.read(lottery("0.3"))


def test_a_deep_tree(file):
    turns = "".join(
        f'p "" {k % 2 + 1} {k} "" {{ "stop" "go" }} 0\nt "" {k % 2 + 1}\n' for k in range(2, 3000)
    )
    top = 'p "" 1 1 "" { "a" "b" "go" } 0\nt "" 1 "" { -1 1 }\nt "" 2 "" { 1 -1 }\n'
    path = file(f'EFG 2 R "" {{ "a" "b" }}\n{top}{turns}t "" 3 "" {{ 5 -5 }}', "a.efg")
    assert gs.solve(gs.read(path)).objective == pytest.approx(1)
    with pytest.raises(gs.InputError, match="the limit `depth`"):
        gs.read(path, limits=gs.Limits(depth=100))


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("1.5,-2\n3,4\n", None, None),
        ("1.5 -2\n  3  4", None, None),
        ("l,r\n1.5,-2\n3,4\n", None, "lr"),
        ("u,1.5,-2\nd,3,4\n", "ud", None),
        (",l,r\r\nu,1.5,-2\r\nd,3,4\r\n,,\r\n", "ud", "lr"),
        (",0,1\n0,1.5,-2\n1,3,4\n", "01", "01"),
        ('"l","r"\n"u",1.5,-2\n"d",3,4\n', "ud", "lr"),
        ("Payoffs;;\n\nwho;l;r\nu;1,5;−2\nd;3;4\n", "ud", "lr"),
        ("sep=\t\n\tl\tr\nu\t3/2\t-2\nd\t3\t4\n", "ud", "lr"),
        (',,l,r\n,u,"1,5",-2\n,d,3,4\n', "ud", "lr"),
    ],
)
def test_csv_as_spreadsheets_save_it(file, text, rows, columns):
    game = gs.read(file(text.encode("utf-8-sig"), "a.csv"))
    assert game.A.tolist() == [[1.5, -2], [3, 4]]
    assert (game.row_names, game.column_names) == (rows and tuple(rows), columns and tuple(columns))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2: expected 2 payoffs"),
        ("1,2\n3,x\n", "line 2: 'x' is not a number"),
        ("1,2\n,4\n", "line 2: expected 2 payoffs"),
        ("1,234;2\n3;4\n", "line 1: .*thousands"),
        ("nan,1\nnan,2\n", "line 1: 'nan'"),
        ("a,b\n", "no payoffs"),
    ],
)
def test_doubtful_csv_is_refused(file, text, message):
    with pytest.raises(gs.InputError, match=message):
        gs.read(file(text, "a.csv"))


def test_npy_without_pickle(file):
    def saved(array):
        np.save(stream := io.BytesIO(), array)
        return stream.getvalue()

    A = np.arange(6).reshape(2, 3)
    for array in (A, A.T, A.astype(">f4")):
        assert gs.read(file(saved(array), "a")).A.tolist() == array.tolist()
    for content, message in ((saved(A.astype(object)), "real matrix"), (saved(A)[:-3], "cut off")):
        with pytest.raises(gs.InputError, match=message):
            gs.read(file(content, "a.npy"))


def test_openspiel_scores_our_leduc_policy():
    pyspiel = pytest.importorskip("pyspiel")
    from gpusaddle.interfaces.openspiel import from_openspiel, to_policy

    theirs = pyspiel.load_game("leduc_poker")
    ours = from_openspiel(theirs)
    assert pyspiel.exploitability(theirs, to_policy(ours, gs.solve(ours))) <= 1e-7
    assert gs.solve(from_openspiel("matrix_rps")).objective == pytest.approx(0, abs=1e-7)
    with pytest.raises(gs.InputError, match="3 players"):
        from_openspiel("kuhn_poker(players=3)")


@pytest.mark.parametrize("corner", ["", "row\\column"])
def test_labels_that_count_are_labels(file, corner, recwarn):
    game = gs.read(file(f"{corner},1,2\n1,5,6\n2,7,8\n", "a.csv"))
    assert game.A.tolist() == [[5, 6], [7, 8]] and not recwarn


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "about 1.5", "１．５"])
def test_a_damaged_first_payoff_is_not_taken_for_a_corner(file, cell):
    with pytest.raises(gs.InputError, match=r"line 1: .* is not a number"):
        gs.read(file(f"{cell},-2,3\n4,5,6\n0,8,9\n", "a.csv"))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (",-2,3\n4,5,6\n0,8,9\n", "read as labels"),
        ("plan,1,2,3\nup,4,5,6\n", "read as payoffs"),
        (",a,b\nup,1,2\nTotal,1,2\n", "read as a strategy"),
    ],
)
def test_a_doubtful_table_gives_a_warning(file, text, doubt):
    with pytest.warns(gs.InputWarning, match=doubt):
        gs.read(file(text, "a.csv"))


@pytest.mark.parametrize("mark", [".", ","])
def test_a_table_of_several_chunks_is_read_to_its_end(file, mark):
    A = np.random.default_rng(0).random((200, 200))
    text = "\n".join(";".join(map(str, row)) for row in A.tolist()).replace(".", mark)
    assert (gs.read(file(text, "large.csv")).A == A).all()
