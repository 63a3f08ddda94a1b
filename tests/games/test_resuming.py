"""`regret` goes on from a result or a file as if it had not stopped."""

import base64
import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import CHECKOUT
from scipy.sparse.linalg import aslinearoperator
from test_payoffs import small_river
from test_regret import leduc, random_game  # noqa: F401

import gpusaddle as gs
from gpusaddle.cli import main
from gpusaddle.games import payoffs

# ruff: noqa: F811

BLUFF = CHECKOUT / "examples" / "bluff.efg"


def is_resumed(result):
    return any("the start's regrets" in line for line in result.log)


def assert_alike(first, rest, whole):
    assert is_resumed(rest) and first.steps + rest.steps == whole.steps
    assert rest.x == pytest.approx(whole.x, abs=1e-9) and rest.y == pytest.approx(whole.y, abs=1e-9)


@pytest.mark.parametrize("way", ["result", "pickle", "a.json", "a.csv"])
def test_it_ends_where_and_when_the_whole_solve_does(leduc, tmp_path, way):
    game, options = leduc[0], {"method": "regret", "exploitability": 5e-4}
    path = tmp_path / way if "." in way else None
    first = gs.solve(game, max_steps=200, checkpoint=path, **options)
    start = path or (first if way == "result" else pickle.loads(pickle.dumps(first)))
    assert first.status == "step_limit"
    assert_alike(first, gs.solve(game, start=start, **options), gs.solve(game, **options))


@pytest.mark.parametrize(
    "game",
    [
        random_game(0, 60, aslinearoperator)[0],
        gs.MatrixGame(np.random.default_rng(0).standard_normal((40, 50))),
        small_river(),
    ],
    ids=["operator", "matrix", "blocks"],
)
def test_stops_at_any_round_leave_the_regrets_as_they_would_be(game, monkeypatch):
    monkeypatch.setattr(payoffs, "FEWEST_PAYOFFS", 5000)
    result = None
    for steps in (1, 2, 0, 13, 21):
        result = gs.solve(game, "regret", max_steps=steps, start=result)
    whole = gs.solve(game, "regret", max_steps=37)
    for ours, theirs in zip(result._regrets.players, whole._regrets.players, strict=True):
        assert (ours.regrets == theirs.regrets).all() and (ours.shares == theirs.shares).all()


def test_a_checkpoint_of_a_running_solve(leduc, tmp_path):
    def crash(record):
        if record.step > 80:
            raise OSError

    game, path = leduc[0], tmp_path / "a.json"
    with pytest.raises(OSError):
        gs.solve(game, "regret", callback=crash, checkpoint=path, checkpoint_every=0)
    rest, whole = (
        gs.solve(game, "regret", max_steps=80, start=path),
        gs.solve(game, "regret", max_steps=160),
    )
    assert rest.x == pytest.approx(whole.x, abs=1e-9)


def test_a_goal_that_was_met_is_tightened(leduc):
    first = gs.solve(leduc[0], "regret", exploitability=1e-2)
    again = gs.solve(leduc[0], "regret", exploitability=1e-2, start=first)
    rest, whole = (
        gs.solve(leduc[0], "regret", exploitability=1e-3, start=s) for s in (again, None)
    )
    assert again.steps == 0
    assert_alike(first, rest, whole)


def test_a_solver_goes_on_until_its_game_changes():
    A = np.random.default_rng(0).standard_normal((40, 50))
    solver = gs.Solver(gs.MatrixGame(A), method="regret", max_steps=40)
    assert_alike(solver.solve(), solver.solve(), gs.solve(solver.problem, "regret", max_steps=80))
    solver.add_rows(A[:1] - 1)
    assert not is_resumed(solver.solve())
    solver.update(A=np.vstack([A[::-1], A[:1]]))
    assert not is_resumed(solver.solve())


def test_the_regrets_of_other_payoffs_are_not_used():
    game, A = random_game(0, 60)
    first = gs.solve(game, "regret", max_steps=200)
    other = gs.SequenceGame(-A, game.E, game.e, game.F, game.f)
    rest = gs.solve(other, "regret", exploitability=1e-3, start=first)
    assert rest.status == "optimal" and not is_resumed(rest)


def test_a_reordered_game_takes_the_strategies_alone(tmp_path):
    A, path = np.random.default_rng(0).standard_normal((4, 5)), tmp_path / "a.json"
    game = gs.MatrixGame(A, row_names="abcd", column_names="vwxyz")
    turned = gs.MatrixGame(A[::-1, ::-1], row_names="dcba", column_names="zyxwv")
    first = gs.solve(game, "regret", max_steps=8, checkpoint=path)
    rest = gs.solve(turned, "regret", max_steps=8, start=path)
    assert not is_resumed(rest) and rest.exploitability < first.exploitability


def test_the_barriers_answer_has_no_regrets(tmp_path):
    gs.solve(game := gs.read(BLUFF), checkpoint=(path := tmp_path / "a.json"))
    assert "regret" not in path.read_text()
    assert gs.solve(game, "regret", start=path).status == "optimal"


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_solution_of_version_4_opens(suffix):
    stored = CHECKOUT / "tests" / "stored" / f"solution-4.{suffix}"
    result = gs.solve(gs.read(BLUFF), "regret", tol=1e-6, start=stored)
    assert is_resumed(result) and result.objective == pytest.approx(-0.25, abs=1e-5)
    assert main(["check", str(BLUFF), str(stored), "--exploitability", "0.11"]) == 0


def encoded(numbers):
    return {"0": base64.b64encode(numbers).decode()}


def changed(place, value):
    def change(numbers):
        numbers[place] = value
        return encoded(numbers)

    return change


@pytest.fixture
def damaged(file):
    def write(change):
        document = json.loads((CHECKOUT / "tests" / "stored" / "solution-4.json").read_text())
        numbers = np.frombuffer(base64.b64decode(document["regrets"]["0"]), "<f8").copy()
        return file(json.dumps(document | {"regrets": change(numbers)}), "damaged.json")

    return write


@pytest.mark.parametrize(
    "change",
    [
        lambda numbers: encoded(numbers[:-1]),
        lambda numbers: encoded(numbers[:3]),
        lambda numbers: {"1": encoded(numbers)["0"]},
        lambda numbers: {"0": "é" + encoded(numbers)["0"]},
        lambda numbers: {"0": 7},
        lambda numbers: None,
        lambda numbers: "text",
        changed(0, 0),
        changed(0, 1e300),
        changed(1, -1),
        changed(4, 1e300),
    ],
)
def test_damage_is_named(damaged, change):
    with pytest.raises(gs.InputError, match="its regrets are damaged or cut off; remove them"):
        gs.solve(gs.read(BLUFF), "regret", start=damaged(change))


@pytest.mark.parametrize("value", [-1.0, 0.0, 7.0, 1e307, np.nan])
@pytest.mark.parametrize("first", [6, 11, 16, 21, 26])
def test_false_regrets_give_no_false_answer(damaged, first, value):
    game, start = gs.read(BLUFF), damaged(changed(slice(first, first + 5), value))
    result = gs.solve(game, "regret", exploitability=1e-3, max_steps=200, start=start)
    assert game.E @ result.y == pytest.approx(game.e) and result.y.min() >= 0
    assert abs(result.objective + 0.25) <= result.exploitability
    assert result.status == "optimal" or (first == 6 and value > 0)  # which take long to unlearn


def test_the_regrets_of_a_tree_with_other_rows_are_not_used():
    game, A = random_game(0)
    first, E = gs.solve(game, "regret", max_steps=8), sp.vstack([game.E, 0 * game.E[:1]])
    other = gs.SequenceGame(A, E, np.append(game.e, 0), game.F, game.f)
    assert not is_resumed(gs.solve(other, "regret", max_steps=8, start=first))
