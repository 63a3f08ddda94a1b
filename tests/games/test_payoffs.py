"""The products of `regret`: dense blocks, skipped zeros and float32."""

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import DRAWS
from test_cuda import cuda, fibres, machine  # noqa: F401

import gpusaddle as gs
from benchmarks.problems import endgames
from gpusaddle.backends import Backend, cpu
from gpusaddle.backends.devices import open_backend
from gpusaddle.games import payoffs
from gpusaddle.games.check import GameChecker

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def copy_small_matrices(monkeypatch):
    monkeypatch.setattr(payoffs, "FEWEST_PAYOFFS", 1)


def block(rng, shape=(70, 110), density=0.9):
    return rng.standard_normal(shape) * (rng.random(shape) < density)


def multiple(rng, B):
    return rng.uniform(0.1, 9, (len(B), 1)) * B * rng.uniform(-9, -0.1, B.shape[1])


def interleaved(rng, blocks):
    """Each block's lines keep their order."""
    A = sp.block_diag([*map(sp.csr_array, blocks), sp.csr_array((3, 2))], "csr")
    sizes = np.array([B.shape for B in blocks] + [(3, 2)]).T
    orders = [np.concatenate([np.sort(rng.random(k)) for k in own]).argsort() for own in sizes]
    return A[orders[0]][:, orders[1]]


def one_off(B, factor):
    changed = B.copy()
    changed[-1, np.flatnonzero(B[-1])[-1]] *= factor
    return changed


def matrices():
    """With what the log should call them, in float32."""
    rng = np.random.default_rng(0)
    B, C = block(rng), block(rng, (200, 30))
    copies = [multiple(rng, own) for own in (B, C, B, B, C, B, B)]
    yield interleaved(rng, copies), "7 dense blocks (multiples of 2)"
    many = [multiple(rng, B[:20, :40]) for _ in range(70)]
    yield interleaved(rng, many), "70 dense blocks (multiples of 1)"
    yield interleaved(rng, [B, one_off(B, 1 + 1e-5), one_off(B, 0)]), "(multiples of 3)"
    yield interleaved(rng, [B, one_off(B, 1 + 1e-9)]), "(multiples of 1)"
    yield interleaved(rng, [B, 1e-15 * B, 1e9 * B]), "(multiples of 1)"
    yield interleaved(rng, [B, B * np.logspace(0, -20, 110)]), "(multiples of 2)"
    rising = np.triu(block(rng, (64, 64), 1))[::-1]
    corners = np.block(
        [[B[:32, :32], 0 * B[:32, :32]], [0 * B[:32, :32], C[:32].repeat(2, 1)[:, :32]]]
    )
    corners[-1, 0] = 1  # which the last row alone joins
    awkward = [own for M in (rising, corners) for own in (M, multiple(rng, M))]
    yield interleaved(rng, awkward), "4 dense blocks (multiples of 2)"
    yield interleaved(rng, [B, 2 * B, block(rng, (90, 90), 0.02)]), "as 2 dense blocks"
    thin = block(rng, (600, 700), 0.1)
    yield interleaved(rng, [B, -B] * 5 + [block(rng, (400, 400), 0.4)]), "as sparse lines and 10"
    yield sp.csr_array(thin), "as sparse lines"
    yield interleaved(rng, copies).toarray(), "7 dense blocks (multiples of 2)"
    yield B, "as dense lines"
    yield np.asfortranarray(B, np.float32), "as dense lines"


MATRICES = dict(enumerate(matrices()))


def products_error(backend, A, exact):
    """Each output's, as a share of its terms; and the log."""
    rng, notes, errors = np.random.default_rng(1), [], []
    backend.note = notes.append
    own = payoffs.Payoffs(backend, GameChecker(gs.MatrixGame(A)), exact)
    for side, M in enumerate((A, A.T)):
        v, out = backend.zeros(M.shape[1]), backend.zeros(M.shape[0])
        product = own.bind(side, v, out)
        for share in (1, 0.4, 0):  # nothing may be left of the last product
            plan = 10 ** rng.uniform(-9, 0, M.shape[1]) * (rng.random(M.shape[1]) < share)
            v[...] = backend.array(plan)
            product()
            errors.append((abs(backend.host(out) - M @ plan) / (abs(M) @ plan + 1e-300)).max())
    return np.max(errors), " ".join(notes)


@pytest.mark.parametrize("k", MATRICES)
def test_the_products_are_the_matrixs(k):
    A, form = MATRICES[k]
    error, log = products_error(cpu.CpuBackend(threads=2), A, exact=False)
    assert error < 2e-6 and "float32" in log and form in log
    assert products_error(cpu.CpuBackend(threads=2), A, exact=True)[0] < 1e-14


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("k", [0, 1, 8])
def test_the_references_agree(k, exact, monkeypatch):
    monkeypatch.setattr(cpu.CpuBackend, "bind_routine", Backend.bind_routine)
    assert products_error(cpu.CpuBackend(), MATRICES[k][0], exact)[0] < (1e-14 if exact else 2e-6)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("k", [0, 7, 8, 11])
def test_the_products_on_a_gpu(cuda, k, exact):
    for _ in cuda.orders():
        with open_backend(0) as backend:
            error, log = products_error(backend, MATRICES[k][0], exact)
        assert error < (1e-14 if exact else 2e-6) and MATRICES[k][1] in log


def test_more_outputs_than_short_indices_can_number(monkeypatch):
    monkeypatch.setattr(payoffs, "LONG_LINE", 1)
    A = sp.random_array((70_000, 300), density=0.01, rng=np.random.default_rng(0)).tocsr()
    error, log = products_error(cpu.CpuBackend(threads=2), A, exact=True)
    assert error < 1e-14 and "sparse lines" in log


@pytest.mark.parametrize("seed", range(20 * DRAWS))
def test_any_mixture_of_blocks(seed):
    rng, blocks = np.random.default_rng(seed), []
    for _ in range(rng.integers(1, 6)):
        B = block(rng, rng.integers(1, 150, 2), rng.choice([0.05, 0.3, 1]))
        B *= 10 ** rng.uniform(-rng.choice([0, 8]), 0, B.shape)
        blocks += [multiple(rng, B) for _ in range(rng.integers(1, 6))]
    A, backend = interleaved(rng, blocks), cpu.CpuBackend(threads=2)
    assert products_error(backend, A, exact=False)[0] < 2e-6
    assert products_error(backend, A, exact=True)[0] < 1e-14


@pytest.mark.parametrize("unit", [1e-200, 1e-30, 1e30, 1e200])
def test_payoffs_beyond_float32_are_not_put_there(unit):
    error, log = products_error(cpu.CpuBackend(), unit * MATRICES[8][0], exact=False)
    assert error < 1e-14 and "float64" in log


def test_short_lines_are_left_as_they_are():
    A = sp.random_array((2000, 2000), density=0.003, rng=np.random.default_rng(0)).tocsr()
    assert products_error(cpu.CpuBackend(), A, exact=False) == (pytest.approx(0, abs=1e-14), "")


def test_nothing_is_copied_that_does_not_fit(monkeypatch):
    monkeypatch.setattr(cpu.CpuBackend, "free_memory", lambda _: 1e5)
    assert not products_error(cpu.CpuBackend(), MATRICES[0][0], exact=False)[1]


def small_river(hands=(24, 30)):
    rng = np.random.default_rng(0)
    decisions, counts, ends = endgames.betting(5000, (1,), ())
    meets, (folds, showdowns) = rng.random(hands) / np.prod(hands), np.zeros((2, *counts))
    for at, fold, showdown in ends:
        folds[at], showdowns[at] = fold, showdown
    beats = meets * np.sign(rng.random((hands[0], 1)) - rng.random(hands[1]))
    A = endgames.Payoffs((meets, folds), (beats, showdowns)).explicit()
    E, F = map(endgames.treeplex, decisions, counts, hands)
    return gs.SequenceGame(A, E, np.eye(1, E.shape[0])[0], F, np.eye(1, F.shape[0])[0])


def precisions(result):
    return [line.split()[5] for line in result.log if line.startswith("the payoffs are read")]


def test_a_loose_goal_is_met_in_float32_and_judged_in_float64():
    game = small_river()
    result = gs.solve(game, "regret", exploitability=1.0)
    assert result.status == "optimal" and precisions(result) == ["float32,"]
    assert result.objective == pytest.approx(result.y @ game.A @ result.x, rel=1e-13)
    assert abs(result.objective - gs.solve(game, "barrier").objective) <= result.exploitability


def test_a_goal_beyond_float32_is_met_in_float64():
    A = np.random.default_rng(0).standard_normal((6, 6))
    result = gs.solve(gs.MatrixGame(A), "regret", exploitability=1e-9)
    assert result.status == "optimal" and precisions(result) == ["float32,", "float64,"]
    assert result.history[-1].exploitability == pytest.approx(result.exploitability, abs=1e-14)


def test_a_stall_in_float32_is_not_the_end(monkeypatch):
    monkeypatch.setattr(payoffs, "ROUGH_REACH", 1e-300)
    A = np.random.default_rng(0).standard_normal((6, 6))
    result = gs.solve(gs.MatrixGame(A), "regret", exploitability=1e-9)
    assert result.status == "optimal" and precisions(result) == ["float32,", "float64,"]


@pytest.mark.parametrize("game", [small_river((150, 150)), gs.MatrixGame(MATRICES[8][0])])
def test_threads_do_not_change_the_answer(game):
    one, three = (gs.solve(game, "regret", max_steps=24, threads=k) for k in (1, 3))
    assert (one.x == three.x).all()
