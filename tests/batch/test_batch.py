"""Batches: every member gets what a single solve would give it."""

import importlib
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from lps import KINDS, assert_proved, draw, reference
from qps import as_operator, planted
from test_cuda import fibres, machine  # noqa: F401

import gpusaddle as gs
from benchmarks.problems.layers import programs
from gpusaddle.backends import Backend, cpu
from gpusaddle.batch import job
from gpusaddle.batch.models import Members
from gpusaddle.lp import check
from gpusaddle.lp.barrier import batched
from gpusaddle.lp.barrier.batched import BatchBarrier, plan_for
from gpusaddle.lp.model import Model

# ruff: noqa: F811
LP = gs.LinearProgram([1, 2], [[1, 1], [1, -1]], [1, -1], [3, 1], maximize=True)


def games(count, seed=0):
    A = np.random.default_rng(seed).standard_normal((count, 5, 7))
    return gs.Batch(gs.MatrixGame(np.zeros((5, 7))), A=A), A


@pytest.mark.parametrize("kind", KINDS)
def test_each_member_of_an_lp_has_its_own_verdict(kind):
    for seed in range(6):
        lp, rng = draw(seed, kind), np.random.default_rng(seed)
        shifts = rng.integers(-1, 2, (7, lp.shape[0])) * (np.arange(7) > 2)[:, None]
        batch = gs.Batch(
            lp, c=lp.c * rng.integers(1, 4, (7, len(lp.c))),
            A=lp.A.data * rng.integers(1, 3, (7, 1)),
            row_lower=lp.row_lower + shifts, row_upper=lp.row_upper + shifts, offset=np.arange(7),
        )  # fmt: skip
        result = gs.solve(batch)
        for k in range(7):
            assert_proved(batch[k], result[k], *reference(batch[k]))
            assert result.status[k] == result[k].status


@pytest.mark.parametrize("form", ["sparse", "dense", "diagonal"])
def test_qps_are_solved_side_by_side(form):
    alone = 0
    for seed in range(20):
        qp, _ = planted(seed, form)
        Q = qp.Q.data if sp.issparse(qp.Q) else qp.Q
        batch = gs.Batch(qp, Q=[k * Q for k in (1, 2, 3)], c=[k * qp.c for k in (1, 2, 3)])
        result = gs.solve(batch)
        alone += "one by one" in result.log[-1]
        for k in range(3):
            assert_proved(batch[k], result[k], "optimal", gs.solve(batch[k], "barrier").objective)
    assert alone <= 3


@pytest.mark.parametrize("kind", ["sparse", "dense", "diagonal", "lp", "game"])
def test_the_compiled_barrier_takes_the_steps_of_its_reference(kind):
    for seed in range(8):
        if kind == "game":
            batch = games(5, seed)[0]
        else:
            problem = draw(seed, "plain") if kind == "lp" else planted(seed, kind)[0]
            batch = gs.Batch(problem, c=problem.c * np.linspace(1, 1.2, 5)[:, None])
        model = Members(batch).model(slice(0, 5))
        ours, wanted = (
            BatchBarrier(backend, plan_for(model)).solve(model, 1e-8, 3, np.hstack(model.units[:2]))
            for backend in (cpu.cpu_backend(), Backend())
        )
        assert ours.steps[0] > 0
        for found, reference_found in zip(ours, wanted, strict=True):
            assert found == pytest.approx(reference_found, abs=1e-4 * abs(found).max())


def test_the_reference_alone_solves_a_batch():
    qp = planted(0)[0]
    model = Members(batch := gs.Batch(qp, c=[qp.c, 2 * qp.c])).model(slice(0, 2))
    x, y, steps, *_ = BatchBarrier(Backend(), plan_for(model)).solve(
        model, 1e-8, 60, np.hstack(model.units[:2])
    )
    assert (check.measure(model, *model.clip(x, y)).error <= 1e-8).all()
    assert steps.tolist() == [result.steps for result in gs.solve(batch)]


def test_a_clear_active_set_ends_the_barrier_early_and_changes_no_answer(monkeypatch):
    Q, c, G, h = programs(16)
    qp = gs.QuadraticProgram(Q[0], c[0], G[0], None, h[0], None)
    early = gs.solve(batch := gs.Batch(qp, Q=Q, c=c, A=G, row_upper=h))
    monkeypatch.setattr(batched, "ROUGH_ERROR", 1e-10)
    late = gs.solve(batch)
    assert early.steps <= late.steps - len(batch) and early.error.max() < 1e-13
    assert early.x == pytest.approx(late.x, abs=1e-12) and ((early.y == 0) == (late.y == 0)).all()


def test_members_take_about_the_same_steps_in_any_units():
    rng, qp = np.random.default_rng(0), gs.gallery.portfolio(1e-4)
    rows, columns = (2.0 ** rng.integers(-20, 20, size) for size in qp.shape)
    R, C = sp.diags_array(rows), sp.diags_array(columns)
    other = gs.QuadraticProgram(
        C @ qp.Q @ C, qp.c * columns, R @ qp.A @ C, qp.row_lower * rows, qp.row_upper * rows,
        qp.lower / columns, qp.upper / columns,
    )  # fmt: skip
    plain, scaled = (gs.solve(gs.Batch(problem, c=[problem.c])) for problem in (qp, other))
    assert "one by one" not in scaled.log[-1] and abs(scaled.steps - plain.steps) <= 2


def test_games_agree_whatever_the_size_order_or_threads():
    batch, A = games(203)
    result = gs.solve(batch)
    gains = np.einsum("bij,bj->bi", A, result.column_strategy).max(axis=1)
    assert (gains - np.einsum("bij,bi->bj", A, result.row_strategy).min(axis=1) < 1e-8).all()
    assert result.objective[7] == pytest.approx(gs.solve(batch[7]).objective, abs=1e-8)
    picks = np.random.default_rng(0).permutation(203)[:50]
    assert (gs.solve(gs.Batch(batch.problem, A=A[picks]), threads=1).x == result.x[picks]).all()
    assert pickle.loads(pickle.dumps(result))[-1].objective == result.objective[-1]


def test_degenerate_shifted_and_sparse_games():
    A = np.random.default_rng(0).integers(-1, 2, (40, 4, 4)) * np.arange(40)[:, None, None]
    plain, shifted = (gs.solve(gs.Batch(gs.MatrixGame(A[0]), A=A + k)) for k in (0, 1e9))
    assert {*plain.status, *shifted.status} == {"optimal"}
    assert shifted.objective - 1e9 == pytest.approx(plain.objective, abs=1e-5)
    diagonal = gs.solve(gs.Batch(gs.MatrixGame(sp.eye_array(2)), A=[[1, 1], [1, 3]]))
    assert diagonal.objective == pytest.approx([1 / 2, 3 / 4])


def test_what_cannot_go_side_by_side_is_solved_one_by_one(monkeypatch):
    qp = planted(0)[0]
    assert gs.solve(gs.Batch(as_operator(qp), c=[qp.c]))[0].status == "optimal"
    assert gs.solve(gs.Batch(LP, c=[[1, 1]]), vertex=True)[0].basis is not None
    assert len(gs.solve(gs.Batch(LP, c=np.zeros((0, 2))))) == 0
    monkeypatch.setattr(cpu, "native", None)
    assert gs.solve(gs.Batch(LP, row_upper=[3, 5])).objective == pytest.approx([5, 8])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": [[1, 2], [3, np.nan]]}, r"member 1 of c\[1\] is NaN"),
        ({"upper": [[1, 2], [3, 4], [-np.inf, 1]]}, "member 2 of upper"),
        ({"c": [[1, 2], [3]]}, "member 1 of c must have shape"),
        ({"c": [1, 2]}, r"c has shape \(2,\)"),
        ({"A": np.ones((3, 4))}, r"pass \(B, 2, 2\)"),
        ({"c": np.ones((3, 2)), "upper": np.ones((4, 2))}, "upper has 4 members, but c has 3"),
        ({"Q": np.ones((1, 2, 2))}, "can vary c, A.*not Q"),
        ({}, "needs one of"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Batch(LP, **arguments)


@pytest.mark.parametrize(
    ("Q", "message"), [([[1, 2], [2, 1]], "convex"), ([[2, 1], [0, 2]], "symmetric")]
)
def test_a_bad_q_is_named_by_its_member(Q, message):
    qp = gs.QuadraticProgram(np.eye(2), [1, 1], None, None, None)
    with pytest.raises(gs.InputError, match=f"member 1 of Q.*not {message}"):
        gs.Batch(qp, Q=[np.eye(2), Q])


def test_a_limit_or_ctrl_c_keeps_the_members_that_are_done(monkeypatch, capsys):
    def press(record):
        raise KeyboardInterrupt

    monkeypatch.setattr("gpusaddle.driver.progress.QUIET", 0)
    batch = games(12_000)[0]
    result = gs.solve(batch, callback=press, verbose=True)
    assert (result.status[0], result.status[-1]) == ("optimal", "interrupted")
    assert np.isnan(result.objective[-1]) and "of 12,000 members" in capsys.readouterr().err
    assert set(gs.solve(batch, time_limit=0).status) == {"time_limit"}
    assert set(gs.solve(games(9)[0], max_steps=2).status) == {"step_limit"}


def test_memory_beyond_the_results_does_not_grow():
    def beyond(count, threads):
        batch = games(count)[0]
        tracemalloc.start()
        result = gs.solve(batch, threads=threads)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return (peak - kept) * (len(result) == count)

    one_chunk = beyond(15_000, 1)
    assert 0 < beyond(60_000, 1) < 1.2 * one_chunk
    assert 0 < beyond(60_000, 8) < 1.2 * job.TEAMS * one_chunk


def test_chunks_on_two_threads_give_the_same_bits():
    Q, c, G, h = programs(300)
    qp = gs.QuadraticProgram(Q[0], c[0], G[0], None, h[0], None)
    one, two = (gs.solve(gs.Batch(qp, Q=Q, c=c, A=G, row_upper=h), threads=k) for k in (1, 2))
    assert set(one.status) == {"optimal"}
    for name in ("x", "y", "error", "_steps", "_regular", "_log_units"):
        assert np.array_equal(getattr(one, name), getattr(two, name))


@pytest.mark.emulated
def test_device_arrays_go_in_and_come_out(machine):
    cupy, qp = importlib.import_module("cupy"), planted(3)[0]
    costs = qp.c * np.linspace(1, 1.1, 5)[:, None]
    result = gs.solve(gs.Batch(qp, c=cupy.asarray(costs)), device="cuda")
    assert result.log[0].startswith("cuda") and len(result.log) == 2
    assert machine.counts["launches"] == 1
    wanted = gs.solve(gs.Batch(qp, c=costs), device="cpu")
    assert (
        result.objective.get() == pytest.approx(wanted.objective)
        and result.x.get().shape == costs.shape
    )


@pytest.mark.skipif(not cpu.native, reason="the balancing of entries is compiled")
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("own", [("Q", "A", "c", "row_upper"), ("c",), ("A",)])
def test_a_member_has_the_units_that_it_would_have_alone(own, threads):
    rng, count, m, n = np.random.default_rng(0), 150, 20, 30
    shapes = {"Q": (n,), "A": (m, n), "c": (n,), "row_upper": (m,)}
    values = {name: rng.lognormal(0, 3, (count, *shape)) for name, shape in shapes.items()}
    values["Q"] = values["Q"][:, None] * np.eye(n)
    first = gs.QuadraticProgram(row_lower=None, **{name: v[0] for name, v in values.items()})
    batch = gs.Batch(first, **{name: np.asfortranarray(values[name]) for name in own})
    together = np.hstack(Members(batch, threads).model(slice(0, count)).units)
    assert (together == [np.hstack(Model.of(batch[k]).units) for k in range(count)]).all()


def test_frames_and_series_are_matched_by_label():
    lp = gs.LinearProgram([1, 1], [[1, 1], [1, 0]], [1, 0], None, row_names="pq", column_names="ab")
    costs = pd.DataFrame({"b": [1, 5], "a": [2, 3]})
    for given in (costs, [row for _, row in costs.iterrows()]):
        assert gs.solve(gs.Batch(lp, c=given)).x == pytest.approx(np.eye(2)[::-1], abs=1e-8)
    sides = pd.DataFrame({"q": [0], "p": [4]})
    assert gs.Batch(lp, row_lower=sides)[0].row_lower.tolist() == [4, 0]
    with pytest.raises(gs.InputError, match="lacks the label 'a'"):
        gs.Batch(lp, c=costs.rename(columns={"a": "z"}))


@pytest.mark.parametrize("name", ["A", "Q"])
def test_values_may_count_a_stored_zero_or_not(name):
    M = sp.csr_array(([1.0, 0, 0, 1], [0, 1, 0, 1], [0, 2, 4]))
    qp, wanted = gs.QuadraticProgram(M, [-1, -1], M, None, 1), np.array([[2.0, 1], [1, 2]])
    whole, short = (gs.Batch(qp, **{name: [values]}) for values in (wanted.ravel(), [2, 2]))
    assert (getattr(whole[0], name).toarray() == wanted).all()
    assert gs.solve(short).x == pytest.approx(np.full((1, 2), 1 / 2))
    assert (result := gs.solve(whole)).x == pytest.approx(np.full((1, 2), 1 / 3))
    assert gs.derivative(whole, result).backward(objective=1)[name].shape == (1, 4)


@pytest.mark.filterwarnings("error")
def test_values_beside_a_matrix_that_came_by_columns_get_a_warning():
    A = sp.csc_array([[1.0, 2], [3, 4]])
    with pytest.warns(gs.InputWarning, match="order of the problem's own A.data"):
        gs.Batch(gs.LinearProgram([1, 1], A, 1, None).replace(c=[1, 2]), A=[A.data])
    for alike in (A.tocsr(), A.tocsr().tocoo(), sp.eye_array(2, format="csc")):
        batch = gs.Batch(gs.LinearProgram([1, 1], alike, 1, None), A=[alike.data])
        assert (alike != batch[0].A).nnz == 0


def test_sparse_games_are_never_written_out():
    payoffs = np.random.default_rng(0).uniform(1, 2, (300, 900))
    tracemalloc.start()
    result = gs.solve(gs.Batch(gs.MatrixGame(sp.eye_array(900)), A=payoffs))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.objective == pytest.approx(1 / (1 / payoffs).sum(axis=1)) and peak < 3e7


def test_a_batch_is_not_a_solution_to_save(tmp_path):
    batch = gs.Batch(LP, c=[[1, 1]])
    with pytest.raises(gs.InputError, match="save a member"):
        gs.save_solution(tmp_path / "all.json", batch, gs.solve(batch))
    assert not list(tmp_path.iterdir())
