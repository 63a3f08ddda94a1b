"""The method `regret`, and the goal `exploitability`."""

import importlib
import json
import pickle
import tracemalloc
from types import SimpleNamespace

import emulator
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from emulator import cupy_double
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator
from sequence_form import load_sequence_form
from test_cuda import cuda, fibres, machine  # noqa: F401

import gpusaddle as gs
from gpusaddle import plots
from gpusaddle.backends import Backend, cpu
from gpusaddle.cli import main
from gpusaddle.games import layout
from gpusaddle.games.sequence_form import realisation, worths

# ruff: noqa: F811


def random_tree(rng, sets):
    """With its rows and its sequences in any order."""
    E, size = sp.lil_array((sets + 1, 3 * sets + 1)), 1
    E[0, 0] = 1
    for row in range(1, sets + 1):
        actions = rng.integers(1, 4)
        E[row, rng.integers(size)], E[row, size : size + actions] = -1, 1
        size += actions
    rows = rng.permutation(sets + 1)
    return sp.csr_array(E)[rows][:, rng.permutation(size)], 1.0 * (rows == 0)


def random_game(seed, sets=12, wrap=lambda A: A):
    rng = np.random.default_rng(seed)
    (E, e), (F, f) = random_tree(rng, sets), random_tree(rng, sets)
    A = sp.random_array((E.shape[1], F.shape[1]), density=min(0.3, 5 / sets), rng=rng).tocsr()
    A.data -= 0.5
    return gs.SequenceGame(wrap(A), E, e, F, f), A


def gain_by_highs(game, A, result):
    best = -linprog(-(A @ result.x), A_eq=game.E, b_eq=game.e).fun
    return best - linprog(A.T @ result.y, A_eq=game.F, b_eq=game.f).fun


@pytest.fixture(scope="module")
def leduc(data):
    return load_sequence_form(data / "sequence-form" / "leduc_poker.npz")


@pytest.mark.parametrize("wrap", [lambda A: A, lambda A: A.toarray(), aslinearoperator])
@pytest.mark.parametrize("seed", range(6))
def test_best_responses_by_another_solver_gain_no_more_than_the_goal(seed, wrap):
    game, A = random_game(seed, wrap=wrap)
    result = gs.solve(game, "regret", exploitability=1e-4)
    assert result.status == "optimal" and result.exploitability <= 1e-4
    assert gain_by_highs(game, A, result) == pytest.approx(result.exploitability, abs=1e-8)
    assert result.history[-1].exploitability == pytest.approx(result.exploitability, abs=1e-12)


@pytest.mark.parametrize("method", ["auto", "regret", "split", "barrier"])
def test_every_method_takes_the_goal_in_the_payoffs_units(method):
    A = 1e6 + 1000 * np.random.default_rng(0).standard_normal((30, 40))
    result = gs.solve(gs.MatrixGame(A), method, exploitability=5)
    assert result.status == "optimal" and (A @ result.x).max() - (result.y @ A).min() <= 5
    assert result.steps < gs.solve(gs.MatrixGame(A), method, exploitability=1e-2).steps


def forest(seed):
    """A game whose row player has several roots, and sets of up to nine actions."""
    rng, games = np.random.default_rng(seed), [random_game(seed + k, 60)[0] for k in range(2)]
    simplices = [np.ones((1, actions)) for actions in (5, 5, 9, 5, 5, 5)]
    E = sp.block_diag([-2 * games[0].E, games[1].E, *simplices])
    e = np.concatenate([-games[0].e, 3 * games[1].e, rng.uniform(1, 2, 6)])
    A = rng.standard_normal((E.shape[1], games[0].shape[1]))
    return gs.SequenceGame(A, E, e, games[0].F, games[0].f)


@pytest.mark.parametrize("team_places", [2, 16, 4096])
def test_the_compiled_passes_agree_with_their_references(monkeypatch, team_places):
    monkeypatch.setattr(layout, "TEAM_PLACES", team_places)
    compiled = gs.solve(game := forest(0), "regret", max_steps=16)
    assert compiled.history[-1].exploitability == pytest.approx(compiled.exploitability)
    for owner, *stand_in in (
        (cpu.CpuBackend, "bind_routine", Backend.bind_routine),
        (cpu, "native", None),
    ):
        monkeypatch.setattr(owner, *stand_in)
        reference = gs.solve(game, "regret", max_steps=16)
        assert reference.x == pytest.approx(compiled.x, abs=1e-9)
        assert reference.y == pytest.approx(compiled.y, abs=1e-9)


@pytest.mark.parametrize("odd", [0.0, -1.0, np.nan, np.inf])
def test_the_checkers_compiled_passes_agree_with_numpy(monkeypatch, odd):
    rng, tree = np.random.default_rng(0), forest(0)._trees[0]
    weights = np.where(rng.random(tree.size) < 0.4, odd, rng.random(tree.size))
    plan, worth = realisation(tree, weights), worths(tree, weights)
    assert tree.E @ plan == pytest.approx(tree.e) and plan.min() >= 0
    monkeypatch.setattr(cpu, "native", None)
    assert realisation(tree, weights) == pytest.approx(plan)
    assert worths(tree, weights) == pytest.approx(worth, nan_ok=True)


def wide_game(actions, children):
    """The last action of the row player's first set leads to so many sets."""
    E = sp.block_diag([np.ones((1, actions)), *[np.ones((1, 2))] * children], "lil")
    E[1:, actions - 1] = -1
    A = np.random.default_rng(0).standard_normal((E.shape[1], 3)) / np.sqrt(children + 1)
    return gs.SequenceGame(A, E, np.eye(1, children + 1)[0], np.ones((1, 3)), [1])


@pytest.mark.parametrize("size", [(1000, 0), (2, 1000), (33, 33), (70, 100)])
def test_a_wide_set_on_a_gpu(cuda, size):
    wanted = gs.solve(game := wide_game(*size), "regret", "cpu", 1e-300, max_steps=8)
    for _ in cuda.orders():
        found = gs.solve(game, "regret", "cuda", 1e-300, max_steps=8)
        assert np.append(found.x, found.y) == pytest.approx(np.append(wanted.x, wanted.y), abs=1e-9)


@pytest.mark.emulated
@pytest.mark.parametrize("size", [(1000, 0), (2, 1000)])
def test_a_wide_set_is_not_one_threads_work(fibres, size):
    with cupy_double.installed(tracer := emulator.Tracer()):
        gs.solve(wide_game(*size), "regret", "cuda", max_steps=1)
    for name in ("RegretUp", "PlanDown", "BestUp"):
        heavy = [loads for loads in tracer.loads[name] if sum(loads) > 2000]
        assert heavy and all(max(loads) < sum(loads) / 10 for loads in heavy), name


@pytest.mark.parametrize("team_places", [16, 1024])
def test_the_passes_on_a_gpu(cuda, monkeypatch, team_places):
    monkeypatch.setattr(layout, "DEVICE_TEAM_PLACES", team_places)
    wanted = gs.solve(game := forest(0), "regret", "cpu", max_steps=16)
    for _ in cuda.orders():
        first = gs.solve(game, "regret", "cuda", max_steps=8)
        rest = gs.solve(game, "regret", "cuda", max_steps=8, start=first)
        assert rest.y == pytest.approx(wanted.y, abs=1e-9)


def test_threads_do_not_change_the_answer():
    game = random_game(0, 5000)[0]
    one, three = (gs.solve(game, "regret", max_steps=24, threads=k) for k in (1, 3))
    assert (one.x == three.x).all()


def test_a_start_without_regrets_is_kept_and_improved(leduc):
    game = leduc[0]
    first = gs.solve(game, "regret", max_steps=400)
    short, long = (
        gs.solve(game, "regret", max_steps=k, start=(first.x, first.y)) for k in (8, 400)
    )
    assert short.exploitability <= first.exploitability * (1 + 1e-9)
    assert long.exploitability < short.exploitability


def test_no_thread_is_started_beside_an_operator():
    counts, (plain, A) = [], random_game(0, 20_000)

    def counted(M):
        return lambda v: counts.append(psutil.Process().num_threads()) or M @ v

    operator = SimpleNamespace(shape=A.shape, matvec=counted(A), rmatvec=counted(A.T))
    game = gs.SequenceGame(operator, plain.E, plain.e, plain.F, plain.f)
    gs.solve(game, max_steps=16, threads=2)
    assert max(counts[-20:]) <= counts[9]  # that of the first check, when BLAS has its own


def test_ctrl_c_keeps_the_best_strategies(leduc):
    def press(record):
        if record.step >= 80:
            raise KeyboardInterrupt

    result = gs.solve(leduc[0], "regret", callback=press)
    assert result.status == "interrupted"
    assert result.exploitability == pytest.approx(result.history[-1].exploitability)


def test_behaviours_are_built_when_asked_for(monkeypatch):
    game = random_game(0, wrap=aslinearoperator)[0]
    with monkeypatch.context() as patch:
        patch.setattr(gs.SequenceGame, "_information_sets", None)
        result = gs.solve(game, exploitability=1e-2)
    copy = pickle.loads(pickle.dumps(result))
    assert type(result.row_behaviour) is dict and copy.row_behaviour == result.row_behaviour
    assert all(sum(shares.values()) == pytest.approx(1) for shares in copy.row_behaviour.values())


def test_memory_is_a_few_dozen_vectors():
    game = random_game(0, 20_000, aslinearoperator)[0]
    tracemalloc.start()
    gs.solve(game, exploitability=1e-9, max_steps=16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 36 * 8 * sum(game.shape)


@pytest.mark.parametrize("options", [{"method": "regret"}, {"exploitability": 1}])
def test_an_lp_is_refused(options):
    with pytest.raises(gs.InputError, match="for a game, not a LinearProgram"):
        gs.solve(gs.LinearProgram([1], [[1]], 1, None), **options)


@pytest.mark.parametrize("goal", [0, -1, np.nan, np.inf, "1"])
def test_a_bad_goal_is_named(goal):
    with pytest.raises(gs.InputError, match="exploitability"):
        gs.solve(gs.MatrixGame([[1.0]]), exploitability=goal)


def test_the_command_line_and_the_plot(file, capsys):
    model = file("3,-1,0\n-2,1,2\n0,2,-3\n", "game.csv")
    output, goal = str(model.with_suffix(".json")), ["--exploitability", "0.01"]
    assert main(["solve", str(model), "--method", "regret", "--output", output, *goal]) == 0
    assert "exploitability" in capsys.readouterr().err
    assert 0 < json.loads(model.with_suffix(".json").read_text())["exploitability"] <= 0.01
    assert [main(["check", str(model), output, *flags]) for flags in (goal, [])] == [0, 1]
    result = gs.solve(gs.read(model), "regret", exploitability=0.01)
    axes = plots._matplotlib().figure.Figure().subplots()
    assert [line.get_label() for line in plots.convergence(result, axes).lines] == [
        "exploitability"
    ]


def test_a_long_export_shows_progress(monkeypatch, capsys):
    openspiel = pytest.importorskip("gpusaddle.interfaces.openspiel")
    monkeypatch.setattr(openspiel, "QUIET", 0)
    openspiel.from_openspiel("leduc_poker")
    assert "8,192 states" in capsys.readouterr().err


@pytest.mark.emulated
def test_only_scalars_leave_the_device_between_checks(machine):
    cupy, (plain, A) = importlib.import_module("cupy"), random_game(0, 30)
    dense = cupy.asarray(A.toarray())
    operator = SimpleNamespace(shape=A.shape, matvec=dense.__matmul__, rmatvec=dense.T.__matmul__)
    game = gs.SequenceGame(operator, plain.E, cupy.asarray(plain.e), plain.F, plain.f)
    marks = []
    result = gs.solve(
        game, exploitability=1e-9, max_steps=24,
        callback=lambda record: marks.append((machine.counts["syncs"], len(machine.moved["down"]))),
    )  # fmt: skip
    assert (
        marks[-1][0] - marks[0][0] == 2
        and max(machine.moved["down"][marks[0][1] : marks[-1][1]]) == 16
    )
    on_host = gs.solve(plain, "regret", max_steps=24).exploitability
    assert result.exploitability == pytest.approx(result.history[-1].exploitability)
    assert result.exploitability == pytest.approx(on_host, rel=0.1)
