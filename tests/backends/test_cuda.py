"""The CUDA backend: under emulation everywhere, and on a real device where there is one."""

import importlib
import shutil
import sys
from types import SimpleNamespace

import emulator
import numpy as np
import pytest
import scipy.sparse as sp
import socps
from emulator import cupy_double
from lps import METHODS, assert_proved, draw, reference
from matrices import awkward
from qps import as_operator, planted

import gpusaddle as gs
from benchmarks.problems.smooth import paper_lp
from gpusaddle.backends.devices import count_gpus, open_backend
from gpusaddle.backends.kernel import KERNELS
from gpusaddle.backends.reference import vectors
from gpusaddle.backends.routine import CONE_ROUTINES
from gpusaddle.backends.trial import bind_trial, disagreement
from gpusaddle.cli import main

MATRICES = awkward()
ROUNDINGS = 200
EMULATED = pytest.mark.emulated


@pytest.fixture(scope="session")
def fibres():
    if shutil.which("g++") is None:
        pytest.skip("the emulator needs g++")
    return emulator.Emulator(emulator.build())


@pytest.fixture
def machine(fibres):
    fibres.reverse = False
    with cupy_double.installed(fibres, devices=2) as machine:
        yield machine


@pytest.fixture(
    params=[pytest.param("emulated", marks=EMULATED), pytest.param("real", marks=pytest.mark.gpu)]
)
def cuda(request):
    """CuPy or its double, with the thread orders that can be tried."""
    if request.param == "real":
        count, reason = count_gpus()
        if not count:
            pytest.skip(f"no GPU: {reason}")
        sparse = importlib.import_module("cupyx.scipy.sparse").csr_matrix
        return SimpleNamespace(
            cp=importlib.import_module("cupy"), sparse=sparse, orders=lambda: [None]
        )
    fibres = request.getfixturevalue("machine").emulator

    def orders():
        for fibres.reverse in (False, True):
            yield

    return SimpleNamespace(
        cp=importlib.import_module("cupy"), sparse=cupy_double.csr_matrix, orders=orders
    )


@pytest.mark.parametrize("name", KERNELS)
def test_each_kernel_agrees_with_its_reference(cuda, name):
    with open_backend(0) as backend:
        for worker in (backend, backend.with_precision("float32")):
            for _ in cuda.orders():
                for seed, (shape, A) in enumerate(MATRICES.items()):
                    assert (
                        disagreement(worker, KERNELS[name], A.shape[0], A, seed=seed) < ROUNDINGS
                    ), shape


@pytest.mark.parametrize("name", CONE_ROUTINES)
def test_each_routine_of_the_cones_agrees_with_its_reference(cuda, name, monkeypatch):
    with open_backend(0) as backend:
        for blocks in (2048, 3):
            monkeypatch.setattr(
                sys.modules["gpusaddle.backends.cuda.backend"], "MOST_BLOCKS", blocks
            )
            for _ in cuda.orders():
                assert disagreement(backend, CONE_ROUTINES[name]) < ROUNDINGS


@pytest.mark.parametrize("method", ["barrier", "split"])
def test_cone_programs(cuda, method):
    for seed in range(4):
        socp, value = socps.feasible(seed, quadratic=seed % 2, places=socps.PLACES, most=3)
        result = gs.solve(socp.replace(G=cuda.cp.asarray(socp.G)), method, "cuda", 1e-6)
        assert result.status == "optimal" and isinstance(result.z, cuda.cp.ndarray)
        assert result.objective == pytest.approx(value, rel=1e-4, abs=1e-4)
        assert not [line for line in result.log if "on the host" in line or "moves" in line]
    assert gs.solve(socps.infeasible(0), method, "cuda").status == "infeasible"


@pytest.mark.parametrize("rule", ["Absolute", "Squared", "Largest"])
def test_each_rule(cuda, rule):
    with open_backend(0) as backend:
        for _ in cuda.orders():
            for shape, A in MATRICES.items():
                for kernel in (vectors.store, vectors.dot):
                    assert disagreement(backend, kernel, A.shape[0], A, rule) < ROUNDINGS, shape


def test_blocks_stride_over_more_rows_than_the_grid_and_sums_repeat(cuda, monkeypatch):
    with open_backend(0) as backend:
        for module in ("cuda.backend", "cuda.launch"):
            monkeypatch.setattr(
                importlib.import_module(f"gpusaddle.backends.{module}"), "MOST_BLOCKS", 2
            )
        sums, A = set(), awkward()["long rows"]
        for _ in cuda.orders():
            assert disagreement(backend, vectors.dot, 1500) < ROUNDINGS
            assert disagreement(backend, vectors.dot, A.shape[0], A) < ROUNDINGS
            launch, (totals, *_) = bind_trial(backend, vectors.dot, 1500)
            launch()
            sums.add(backend.read(totals)[0])
        assert len(sums) == 1


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS),
        *(
            {"method": "barrier", "linear_solver": solver}
            for solver in ("diagonal", "low-rank", "amg")
        ),
        {"method": "implicit", "linear_solver": "low-rank"},
        {"method": "split", "precision": "float32"},
    ],
    ids=str,
)
def test_an_afiro_sized_lp_by_each_method(cuda, options):
    dense = paper_lp(1, 27, 32)
    lp = gs.LinearProgram(dense.c, sp.csr_array(dense.A * (dense.A > 0.7)), dense.row_lower, None)
    result = gs.solve(lp, device="cuda", tol=1e-7, **options)
    assert_proved(lp, result, *reference(lp), tol=1e-7)
    assert result.log[0].startswith("cuda:0") and isinstance(result.x, np.ndarray)


@pytest.mark.parametrize("method", ["barrier", "split"])
@pytest.mark.parametrize("form", ["sparse", "dense", "diagonal", "operator"])
def test_a_qp_in_each_form(cuda, form, method):
    qp, objective = planted(2, form)
    given = as_operator(qp) if form == "operator" else qp
    result = gs.solve(given, method, "cuda", 1e-6, presolve=False)
    assert_proved(qp, result, "optimal", objective, tol=1e-6)
    assert not any("host" in line for line in result.log)


@pytest.mark.parametrize("method", ["barrier", "split"])
@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_rays(cuda, kind, method):
    assert_proved(lp := draw(0, kind), gs.solve(lp, method, "cuda", presolve=False), kind)


@pytest.mark.parametrize(
    ("lp", "words"),
    [
        (paper_lp(0, 60, 60), "dense Cholesky"),
        (paper_lp(0, 300, 9), "dense Cholesky"),
        (gs.gallery.regression(0.01), "cuDSS's factorisation"),
        (gs.gallery.flow2d(0.005), "multigrid"),
    ],
)
def test_the_log_says_where_the_factorisation_runs(cuda, lp, words):
    result = gs.solve(
        lp, "barrier", "cuda", 1e-6, linear_solver="amg" if words == "multigrid" else "auto"
    )
    assert_proved(lp, result, *reference(lp), tol=1e-6)
    assert words in "".join(line for line in result.log if line.startswith("barrier, by"))


@pytest.mark.parametrize("form", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("device", ["auto", "cpu"])
def test_cupy_goes_in_and_comes_out(cuda, form, device):
    cp, lp = cuda.cp, paper_lp(0, 5, 6)
    dense = cp.asarray(lp.A)
    operator = SimpleNamespace(
        shape=lp.shape, matvec=lambda v: dense @ v, rmatvec=lambda v: dense.T @ v
    )
    A = {"dense": dense, "sparse": cuda.sparse(sp.csr_matrix(lp.A)), "operator": operator}[form]
    result = gs.solve(
        gs.LinearProgram(cp.asarray(lp.c), A, cp.asarray(lp.row_lower), None),
        device=device,
        tol=1e-6,
    )
    assert result.log[0].startswith("cuda" if device == "auto" else "cpu")
    assert all(isinstance(v, cp.ndarray) for v in (result.x, result.y, result.reduced_costs))
    assert lp.c @ result.x.get() == pytest.approx(reference(lp)[1], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_games(cuda, method):
    A = np.random.default_rng(0).standard_normal((4, 5))
    result = gs.solve(gs.MatrixGame(cuda.cp.asarray(A)), method, tol=1e-6)
    assert result.status == "optimal" and result.log[0].startswith("cuda")
    assert (A @ result.column_strategy.get()).max() - (result.row_strategy.get() @ A).min() < 1e-5
    tree = gs.SequenceGame(A, np.ones((1, 4)), [1], np.ones((1, 5)), [1])
    assert gs.solve(tree, method, "cuda", 1e-6).objective == pytest.approx(
        result.objective, abs=1e-5
    )


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("method", ["gmres", "minres", "direct", "secant", "paper", "appendix"])
def test_a_minimax_on_cupy_arrays(cuda, method, bounded, monkeypatch):
    cp, A = cuda.cp, cuda.cp.asarray(np.random.default_rng(0).standard_normal((4, 5)) / 4)
    problem = gs.Minimax(
        lambda x, y: cp.sum(cp.cosh(x - 0.3)) + y @ A @ x - y @ y / 2 + cp.sum(y),
        lambda x, y: (cp.sinh(x - 0.3) + A.T @ y, A @ x - y + 1),
        cp.asarray(np.ones(5)),
        cp.asarray(np.ones(4)),
        nonnegative_x=bounded,
    )
    if method == "minres":
        monkeypatch.setattr("gpusaddle.minimax.systems.BASIS_BYTES", 1)
    options = {
        "method": "implicit",
        "linear_solver": "direct" if method == "direct" else "diagonal",
    }
    if method in ("secant", "paper", "appendix"):
        options = {"method": gs.QuasiNewton(update=method)}
    result = gs.solve(problem, tol=1e-5, **options)
    assert result.status == "optimal" and result.log[0].startswith("cuda")
    assert result.x.get() == pytest.approx(gs.solve(problem, device="cpu").x.get(), abs=1e-3)


@pytest.mark.parametrize("method", ["implicit", "quasi-newton"])
@pytest.mark.parametrize("domain", [gs.Box(-0.1, 0.2), gs.Ball(0.3)], ids=["box", "ball"])
def test_domains_on_cupy_arrays(cuda, domain, method):
    cp, A = cuda.cp, cuda.cp.asarray(np.random.default_rng(0).standard_normal((4, 5)))
    problem = gs.Minimax(
        lambda x, y: cp.sum(cp.cosh(x - 0.3)) + y @ A @ x - y @ y / 2,
        lambda x, y: (cp.sinh(x - 0.3) + A.T @ y, A @ x - y),
        cp.asarray(np.ones(5)), cp.asarray(np.ones(4)), x_in=domain, y_in=gs.Simplex(),
    )  # fmt: skip
    result = gs.solve(problem, method, tol=1e-5)
    assert result.status == "optimal" and result.log[0].startswith("cuda")
    assert result.x.get() == pytest.approx(gs.solve(problem, device="cpu").x.get(), abs=1e-3)


def test_transport(cuda):
    x = np.random.default_rng(0).standard_normal(60)
    image = gs.transport.fit(cuda.cp.asarray(x), cuda.cp.asarray(x + x**3))(cuda.cp.asarray(x))
    assert image.get() == pytest.approx(gs.transport.fit(x, x + x**3)(x), abs=1e-3)


def test_selftest_and_info(cuda, capsys):
    assert main(["selftest", "--device", "cuda", "--size", "300"]) == main(["info"]) == 0
    assert capsys.readouterr().out.count("cuda:0") == 2


def marginal(machine, work):
    """The counts of work(2) less those of work(1), which leaves out the set-up."""
    counts = []
    for size in (1, 2):
        machine.counts.clear()
        work(size)
        counts.append(machine.counts.copy())
    return counts[1] - counts[0]


@EMULATED
@pytest.mark.parametrize(
    "problem", [gs.gallery.flow2d(0.0005), gs.MatrixGame(np.random.default_rng(0).random((9, 9)))]
)
def test_split_waits_at_most_once_in_50_steps(machine, problem, monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.split.phases.FINISH_ERROR", 0)
    steps = 512
    counts = marginal(
        machine, lambda k: gs.solve(problem, "split", "cuda", 1e-300, max_steps=k * steps)
    )
    assert 0 < counts["syncs"] <= steps / 50
    assert counts["graphs"] == steps / 64 and counts["allocations"] <= 2 * counts["graphs"]


@EMULATED
@pytest.mark.parametrize("solver", ["diagonal", "low-rank", "amg", "minres"])
def test_krylov_solves_wait_once_in_8_iterations_and_allocate_nothing(machine, solver):
    from gpusaddle.backends.matrices import Sparse
    from gpusaddle.linalg import iterative, minres, multigrid, preconditioners

    A = Sparse(gs.gallery.flow2d(0.004).A)
    kinds = {
        "low-rank": preconditioners.LowRank,
        "amg": lambda *a: multigrid.Multigrid(*a, np.ones(A.shape[0])),
    }
    with open_backend(0) as backend:
        system = iterative.KrylovSystem(backend, A, kinds.get(solver, preconditioners.Diagonal))
        system.theta[...], system.e[...] = 1.0, 1e-3
        system.h[...] = backend.array(np.random.default_rng(0).random(A.shape[0]))
        system.update(0.0)

        def apply(v, out):
            middle = backend.zeros(A.shape[1])
            first = backend.bind(vectors.store, A.T.times(v), out=middle)
            return backend.chain(first, backend.bind(vectors.store, A.times(middle), out=out))

        def work(k):
            system.most_iterations = 8 * k
            if solver == "minres":
                minres.solve_minres(backend, apply, system.h, system.preconditioner, -1.0, 8 * k)
            else:
                system.solve(-1.0)

        counts = marginal(machine, work)
    assert (counts["syncs"], counts["graphs"], counts["allocations"], counts["launches"]) == (
        1,
        1,
        0,
        0,
    )


@EMULATED
def test_the_choice_of_device_is_explained(machine):
    small, large = paper_lp(0, 5, 6), gs.gallery.cover(0.7)
    assert gs.solve(small).log[0].endswith("too small for a GPU")
    assert gs.solve(large, time_limit=0).log[0].startswith("cuda:0")
    assert gs.solve(small, device="cuda:1").log[0].startswith("cuda:1") and machine.device == 0
    with pytest.raises(gs.InputError, match="cuda:0 to cuda:1"):
        gs.solve(small, device="cuda:2")
    machine.devices = 0
    assert gs.solve(large, time_limit=0).log[0].endswith("finds no GPU")
    with pytest.raises(gs.InputError, match="finds no GPU"):
        gs.solve(small, device="cuda")


@EMULATED
def test_running_out_of_memory_says_how_much(machine):
    machine.memory = 1_000_000
    with pytest.raises(MemoryError, match=r"0\.\d MB more is needed .* 0\.\d MB is free"):
        gs.solve(gs.gallery.cover(0.2), "split", "cuda")


@EMULATED
def test_the_double_is_strict(machine):
    cp = importlib.import_module("cupy")
    a, stream = cp.zeros(3), cp.cuda.Stream(non_blocking=True)
    for mistake in (
        np.asarray,
        np.sum,
        lambda a: a + np.ones(3),
        lambda a: np.ones(3) * a,
        lambda a: a.__setitem__(..., np.ones(3)),
    ):
        with pytest.raises(TypeError):
            mistake(a)
    stream.begin_capture()
    for mistake in (
        a.get,
        lambda: cp.zeros(1),
        lambda: a @ a,
        lambda: a.set(np.ones(3)),
        stream.synchronize,
    ):
        with pytest.raises(RuntimeError, match="capture"):
            mistake()
    stream.end_capture()
