"""pandas labels, and assignments to a problem."""

import numpy as np
import pytest

import gpusaddle as gs

pd = pytest.importorskip("pandas")
A = pd.DataFrame([[1, 1], [1, 3]], ["oven", "hands"], ["bread", "cake"])
C, B = pd.Series({"cake": 2, "bread": 3}), pd.Series({"hands": 9, "oven": 4})


def test_labels_are_matched_wherever_they_are_given():
    lp = gs.LinearProgram(C, A, None, B, upper=C + 1, maximize=True)
    assert (lp.c.tolist(), lp.row_upper.tolist(), lp.upper.tolist()) == ([3, 2], [4, 9], [4, 3])
    assert lp.replace(c=2 * C).c.tolist() == [6, 4] and (lp.replace(A=A[::-1]).A == lp.A).all()
    lp.lower = C / 10
    assert lp.lower.tolist() == [0.3, 0.2]
    assert gs.solve(lp, start=(C / 4, None), max_steps=0).x.tolist() == [0.75, 0.5]
    named = gs.LinearProgram(C, A.to_numpy(), None, 1, column_names=["bread", "cake"])
    assert named.c.tolist() == [3, 2]
    Q = pd.DataFrame([[5, 1], [1, 2]], C.index, C.index)
    assert gs.QuadraticProgram(Q, C, A, None, B).Q.tolist() == [[2, 1], [1, 5]]
    assert gs.linprog(-C, A, B).x.tolist() == [0, 4]  # in the order of c
    assert gs.solve_qp(Q[::-1], -C, A, B) == pytest.approx(np.linalg.solve(Q, C), abs=1e-6)


def test_a_shuffled_numbering_is_labels_too():
    shuffled = pd.Series([3.0, 2.0]).sort_values()
    assert gs.LinearProgram(shuffled, pd.DataFrame(np.eye(2)), 0, 1).c.tolist() == [3, 2]


def test_transport_matches_columns(tmp_path):
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 2)), columns=["a", "b"])
    gs.transport.fit(x, x[["b", "a"]] + [5, 0]).save(tmp_path / "map")
    moved = gs.transport.load(tmp_path / "map")(x[["b", "a"]])
    assert moved == pytest.approx(x.to_numpy() + np.array([0, 5]))


def test_labels_that_do_not_match():
    with pytest.raises(gs.InputError, match="c lacks the label 'bread'"):
        gs.LinearProgram(C.rename({"bread": "Bread"}), A, None, B)
    with pytest.warns(gs.InputWarning, match="by position"):
        gs.LinearProgram(B, A, None, B)


def test_an_assignment_is_validated():
    lp = gs.LinearProgram([1, 1], [[1, 1]], None, 4, maximize=True)
    lp.c = [3, 2]
    for name, value in (
        ("c", [1, 2, 3]),
        ("upper", np.nan),
        ("maximize", "yes"),
        ("A", [["a", 1]]),
    ):
        with pytest.raises(gs.InputError, match=name):
            setattr(lp, name, value)
    assert gs.solve(lp).objective == 12
    game, smooth = gs.MatrixGame([[1]]), gs.Minimax(min, max, [0], [0])
    game.A, smooth.x0 = [[2, -1], [-1, 1]], [2]
    assert gs.solve(game).objective == pytest.approx(0.2) and smooth.x0.dtype == float
    with pytest.raises(gs.InputError, match="not convex"):
        gs.QuadraticProgram([1], [0], None, None, None).Q = [-1]


def test_a_problem_may_change_its_shape_an_attribute_at_a_time():
    lp = gs.LinearProgram([3, 2], [[1, 1]], None, 4, maximize=True)
    lp.A, lp.row_upper = np.array([[1, 1], [1, 0], [0, 1]]), [4, 3]
    with pytest.raises(gs.InputError, match="row_upper"):
        gs.solve(lp)
    lp.row_upper = [4, 3, 9]
    assert gs.solve(lp).objective == 11
