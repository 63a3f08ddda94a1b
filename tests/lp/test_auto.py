"""The gallery, and the choices that `auto` makes on it."""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from lps import assert_proved, reference

import gpusaddle as gs
from benchmarks.problems.large import builders
from gpusaddle.backends import Backend
from gpusaddle.backends.matrices import Sparse
from gpusaddle.linalg import ldl
from gpusaddle.linalg.direct import DirectSystem
from gpusaddle.linalg.kkt import SparseKkt
from gpusaddle.linalg.multigrid import is_network
from gpusaddle.lp import account
from gpusaddle.lp.barrier import method as barrier
from gpusaddle.lp.candidates import Task
from gpusaddle.lp.split import finish
from gpusaddle.lp.split import phases as split_plan


def log(result):
    return "\n".join(result.log)


@pytest.mark.parametrize("method", ["auto", "split"])
@pytest.mark.parametrize("family", sorted(set(gs.gallery.__all__) - {"portfolio", "lasso", "mpc"}))
def test_each_family_has_the_optimum_that_highs_finds(family, method):
    make, tol = getattr(gs.gallery, family), 1e-8 if method == "auto" else 1e-6
    lp = make(0.01, 1)
    assert_proved(lp, gs.solve(lp, method, tol=tol), "optimal", reference(lp)[1], tol)
    assert (make(0.01, 1).A != lp.A).sum() == 0
    assert reference(make(0.01, 2))[1] != reference(lp)[1]


@pytest.mark.parametrize(
    ("family", "solver"),
    [("flow2d", "amg"), ("flow3d", "amg"), ("regression", "low-rank"), ("transport", "diagonal")],
)
def test_krylov_solves_reach_full_accuracy(family, solver):
    lp = getattr(gs.gallery, family)(0.03)
    result = gs.solve(lp, "barrier", linear_solver=solver)
    assert_proved(lp, result, "optimal")
    assert "conjugate gradients" in log(result) and result.steps < 40


@pytest.mark.parametrize(
    ("lp", "words"),
    [
        (gs.gallery.game(0.05), "dense Cholesky"),
        (gs.gallery.flow2d(0.02), "sparse factorisation"),
        (gs.gallery.regression(0.1), "blocks side by side"),
    ],
)
def test_the_factorisation_follows_the_structure(lp, words):
    result = gs.solve(lp, "barrier", threads=2)
    assert_proved(lp, result, "optimal")
    assert words in log(result)


def test_a_random_graph_is_not_factored():
    result = gs.solve(gs.gallery.cover(), max_steps=64, device="cpu")
    assert "split: a factorisation would be" in log(result) and "barrier," not in log(result)


def uneven_lasso(samples, features):
    """The frequent features fill K in."""
    rng, odds = np.random.default_rng(0), 1 / np.arange(1, features + 1)
    where = (
        np.repeat(np.arange(samples), 15),
        rng.choice(features, 15 * samples, p=odds / odds.sum()),
    )
    X = sp.csr_array((rng.uniform(0.5, 1.5, 15 * samples), where), shape=(samples, features))
    b, counts = X @ rng.standard_normal(features), [2 * features, samples]
    A = sp.hstack([X, -X, -sp.eye_array(samples)], "csr")
    c, lower = np.repeat([abs(X.T @ b).max() / 100, 0], counts), np.repeat([0, -np.inf], counts)
    return gs.QuadraticProgram(np.repeat([0, 1], counts), c, A, b, b, lower)


def test_what_split_solves_quickly_does_not_wait_for_an_order(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.account.LEAST_EFFORT", 0)
    monkeypatch.setattr("gpusaddle.linalg.ordering._tree", None)  # which a whole order would need
    qp = uneven_lasso(10_000, 1000)
    result = gs.solve(qp, device="cpu")
    assert_proved(qp, result, "optimal")
    assert "they take turns" in log(result)


def test_an_ordering_that_takes_turns_ends_with_the_same_system(monkeypatch):
    lp = gs.gallery.staircase(0.3)
    whole = gs.solve(lp, device="cpu", vertex=False)
    monkeypatch.setattr("gpusaddle.lp.account.LEAST_EFFORT", 0)
    monkeypatch.setattr("gpusaddle.lp.account.FIRST_EFFORT", 1)
    result = gs.solve(lp, device="cpu", vertex=False)
    assert_proved(lp, result, "optimal", whole.objective)
    assert "they take turns" in log(result) and result.log[-1] == whole.log[-1]


def test_a_huge_lp_gets_a_first_point_before_it_is_ordered(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.choose.LONG_WAIT", 0)
    monkeypatch.setattr("gpusaddle.lp.split.halpern.PIECE_ENTRIES", 0)
    result = gs.solve(gs.gallery.staircase(0.3), device="cpu", vertex=False)
    first = [(record.method, record.step) for record in result.history[:3]]
    assert result.status == "optimal" and first == [("split", 1), ("split", 64), ("barrier", 65)]


@pytest.mark.parametrize("family", ["staircase", "multi"])
def test_no_digit_depends_on_the_threads(family):
    lp = getattr(gs.gallery, family)(0.7)
    first, second = (gs.solve(lp, device="cpu", threads=k, max_steps=3) for k in (1, 3))
    assert first.log == second.log and np.array_equal(first.x, second.x)


def test_no_probe_is_made_where_most_columns_cost_nothing(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.sifting.FEWEST_COLUMNS", 0)
    lp = gs.gallery.transport(0.05)
    costless = lp.replace(c=lp.c * (lp.c > np.median(lp.c)))
    assert "idle" in log(gs.solve(lp, max_steps=1))
    assert "idle" not in log(gs.solve(costless, max_steps=1))


def test_nothing_is_factored_that_does_not_fit(monkeypatch):
    monkeypatch.setattr(Backend, "free_memory", lambda self: 1000)
    monkeypatch.setattr(ldl._Supernodal, "factor", None)
    lp = gs.gallery.cover(0.05)  # a tiny LP's factor is taken to fit
    result = gs.solve(lp, tol=1e-6, vertex=False)
    assert_proved(lp, result, "optimal", tol=1e-6)
    assert "memory" in log(result)
    with pytest.raises(gs.InputError, match="memory"):
        gs.solve(lp, linear_solver="direct")


def test_the_choice_depends_on_neither_the_clock_nor_the_threads():
    lp = gs.gallery.cover(0.12)
    first, second = (
        gs.solve(lp, tol=1e-6, device="cpu", **how)
        for how in ({"threads": 1}, {"threads": 2, "time_limit": 1e3})
    )
    assert first.status == "optimal" and "split: a factorisation would be" in log(first)
    assert (first.log, first.steps) == (second.log, second.steps)


def test_only_a_pure_network_is_taken_for_one():
    flow, shared = gs.gallery.flow2d(0.01), gs.gallery.multi(0.05)
    capped = sp.vstack([flow.A, sp.eye_array(flow.shape[1] // 10, flow.shape[1])], "csr")
    found = [is_network(Sparse(A), np.ones(A.shape[0])) for A in (flow.A, shared.A, capped)]
    assert found == [True, False, False]


def test_a_stalled_barrier_gives_way_to_split(monkeypatch):
    monkeypatch.setattr(barrier.Barrier, "_direction", lambda self, demand_accuracy: None)
    monkeypatch.setattr("gpusaddle.lp.vertex.simplex.MOST_ENTRIES", 0)
    result = gs.solve(gs.gallery.cover(0.005), tol=1e-6)
    assert result.status == "optimal"
    assert [record.method for record in result.history[:3]] == ["barrier", "barrier", "split"]
    assert "with longer steps" in log(result)


def test_the_finish_gains_the_last_digits_with_a_growing_eta():
    result = gs.solve(gs.gallery.transport(0.03), "split")
    last = [record for record in result.history if record.method == "finish"]
    assert result.status == "optimal" and result.history[-1] == last[-1]
    assert last[-1].eta > 10 * last[0].eta


def test_a_failing_finish_is_dropped_for_the_better_point(monkeypatch):
    monkeypatch.setattr(finish.NewtonFinish, "_search", lambda self, slope, own: 50.0)
    result = gs.solve(gs.gallery.cover(0.01), "split", tol=1e-7)
    methods = [record.method for record in result.history]
    assert result.status == "optimal" and "finish" in methods and methods[-1] == "split"


def test_the_working_set_recovers_from_a_wrong_guess(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.split.working_set.SPARE_LINES", 0.0)
    monkeypatch.setattr("gpusaddle.lp.split.phases.FINISH_ERROR", 1e-2)
    lp = gs.gallery.svm(0.05)
    result = gs.solve(lp, "split", tol=1e-7)
    assert_proved(lp, result, "optimal", tol=1e-7)
    assert "still in doubt" in log(result)


def test_split_begins_in_float32_on_a_large_lp_and_keeps_to_the_path_of_float64():
    lp = gs.gallery.cover(0.35)
    auto, wide = (
        gs.solve(lp, "split", tol=5e-5, precision=precision, device="cpu")
        for precision in ("auto", "float64")
    )
    assert_proved(lp, auto, "optimal", wide.objective, 5e-5)
    assert "goes on in float64" in log(auto) and "float64" not in log(wide)
    assert auto.steps == pytest.approx(wide.steps, rel=0.2)
    assert "float64" not in log(gs.solve(lp, "split", start=auto, max_steps=256, device="cpu"))


def test_a_large_lp_has_its_norm_estimated_after_the_first_steps(monkeypatch):
    lp = gs.gallery.svm(0.02)
    usual = gs.solve(lp, "split", tol=1e-4)
    monkeypatch.setattr("gpusaddle.lp.split.method.ROUGH_ENTRIES", 0)
    rough = gs.solve(lp, "split", tol=1e-4)
    assert_proved(lp, rough, "optimal", usual.objective, 1e-4)
    assert rough.history[0].eta < usual.history[0].eta == pytest.approx(rough.history[-1].eta)


def test_float32_is_left_before_its_rounding_holds_split_up(monkeypatch):
    """The residual is measured against b = 0, while x is of the order of a million."""
    monkeypatch.setattr(split_plan, "SINGLE_ENTRIES", (0, np.inf))
    flow = gs.gallery.flow2d(0.002)
    lp = gs.LinearProgram(flow.c - 6, flow.A, 0, 0, 0, 1e6 * flow.upper)
    auto, wide = (gs.solve(lp, "split", tol=1e-4, precision=p) for p in ("auto", "float64"))
    assert_proved(lp, auto, "optimal", wide.objective, 1e-4)
    assert "goes on in float64" in log(auto) and auto.steps < 1.3 * wide.steps


@pytest.mark.parametrize("steps", [128, 1])
def test_idle_columns_are_left_out_and_called_back(monkeypatch, steps):
    monkeypatch.setattr("gpusaddle.lp.sifting.FEWEST_COLUMNS", 0)
    monkeypatch.setattr("gpusaddle.lp.sifting.PROBE_STEPS", steps)
    monkeypatch.setattr("gpusaddle.lp.sifting.MOST_SIFTED", 1.0)
    lp = gs.gallery.transport(0.05)
    result = gs.solve(lp, vertex=False)
    assert_proved(lp, result, "optimal", reference(lp)[1])
    assert "of the columns" in result.log[-1]


def test_sifting_goes_on_after_it_has_made_room_for_a_check(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.sifting.FEWEST_COLUMNS", 0)
    monkeypatch.setattr("gpusaddle.lp.job.Task", partial(Task, error=lambda report: 0.0))
    monkeypatch.setattr("gpusaddle.lp.attempt.FUTILE_CHECKS", 1000)
    result = gs.solve(lp := gs.gallery.transport(0.05), vertex=False)
    assert_proved(lp, result, "optimal", reference(lp)[1])
    assert "of the columns" in result.log[-1]


def test_slacks_that_are_too_cheap_get_dearer():
    result = gs.solve(lp := gs.gallery.transport(), vertex=False, device="cpu")
    assert_proved(lp, result, "optimal")
    assert "of the columns" in result.log[-1]


def test_sifting_without_headway_is_soon_given_up(monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.sifting.FEWEST_COLUMNS", 0)
    monkeypatch.setattr("gpusaddle.lp.sifting.HEADWAY", 0.0)
    monkeypatch.setattr("gpusaddle.lp.sifting.TRUST", 0.02)
    result = gs.solve(lp := gs.gallery.transport(0.05), vertex=False)
    assert_proved(lp, result, "optimal")
    assert "of the columns" in log(result) and "should be the quickest" in result.log[-1]


def test_weights_on_linking_columns_save_steps(data, monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.barrier.method.LONGEST_STRETCH", 0.0)
    lp = builders(data)["storm"](0.13)
    weighted = gs.solve(lp, "barrier", vertex=False)
    assert_proved(lp, weighted, "optimal")
    monkeypatch.setattr("gpusaddle.lp.barrier.bounds.LINKING", np.inf)
    assert gs.solve(lp, "barrier", max_steps=weighted.steps).status == "step_limit"


def test_passing_a_few_blockers_saves_steps(data, monkeypatch):
    lp = builders(data)["ssn"](0.1)
    stretched = gs.solve(lp, "barrier", vertex=False)
    assert_proved(lp, stretched, "optimal")
    monkeypatch.setattr("gpusaddle.lp.barrier.method.LONGEST_STRETCH", 0.0)
    assert gs.solve(lp, "barrier", max_steps=stretched.steps + 3).status == "step_limit"


@pytest.mark.parametrize("spare", [1, 1000])
def test_a_factor_changes_to_float64_when_its_refinements_cost_too_much(spare, monkeypatch):
    factor, precisions = SparseKkt.factor, []

    def watched(kkt, *given):
        precisions.append(kkt.single)
        return factor(kkt, *given)

    monkeypatch.setattr(SparseKkt, "factor", watched)
    monkeypatch.setattr(SparseKkt, "single_saving", lambda kkt: spare * kkt.work()[1])
    monkeypatch.setattr("gpusaddle.linalg.direct.LEAST_SAVING", 0)
    result = gs.solve(lp := gs.gallery.svm(0.1), "barrier", "cpu", vertex=False)
    assert_proved(lp, result, "optimal")
    assert precisions[:2] == [True, True] and precisions == sorted(precisions, reverse=True)
    assert not precisions[-1] and log(result).count("from float32 to float64") == 1


@pytest.mark.parametrize(("name", "narrows"), [("ken-18", True), ("stocfor3", False)])
def test_a_thin_factor_begins_in_float32_only_if_it_is_large(data, name, narrows):
    result = gs.solve(gs.read(data / "real" / f"{name}.mps.gz"), "barrier", "cpu")
    assert result.status == "optimal" and ("from float32" in log(result)) == narrows


def test_residuals_go_unmeasured_for_a_few_steps_and_no_step_changes(monkeypatch):
    solve, measured = DirectSystem.solve, []

    def watched(system, rows, *columns):
        measured.append(math.isfinite(rows))
        return solve(system, rows, *columns)

    monkeypatch.setattr(DirectSystem, "solve", watched)
    trusting = gs.solve(lp := gs.gallery.flow2d(0.1), "barrier", "cpu", vertex=False)
    count, measured[:] = sum(measured), []
    monkeypatch.setattr("gpusaddle.lp.barrier.method.SAFE_EXCESSES", ())
    assert np.array_equal(trusting.x, gs.solve(lp, "barrier", "cpu", vertex=False).x)
    assert trusting.steps / 4 < count < sum(measured) - trusting.steps / 3


def test_split_gets_more_of_the_price_once_a_warm_start_is_near():
    def has_spent(error):
        attempt = SimpleNamespace(split_steps=400, error=error, settings=SimpleNamespace(tol=1e-8))
        return account.has_spent(attempt, price=1e4)

    assert has_spent(0.1) and not has_spent(0.02)


def test_dissection_lowers_the_price_while_split_still_runs(data):
    lp = builders(data)["pds-100"](1)
    result = gs.solve(lp, callback=lambda record: record.method == "barrier", max_steps=3000)
    assert result.status == "interrupted" and result.history[0].method == "split"


def test_phases_without_steps_are_named(monkeypatch, capsys):
    monkeypatch.setattr("gpusaddle.backends.budget.WAIT_SLICE", 0.0)
    monkeypatch.setattr("gpusaddle.driver.progress.Lines.wait", lambda _, phase, at: print(phase))
    lp = gs.gallery.flow2d(0.2)
    gs.solve(lp, "barrier", threads=1, linear_solver="direct", vertex=True, verbose=True)
    assert {"presolve", "ordering", "crossover"} <= set(capsys.readouterr().out.splitlines())
