"""When a batch goes to an emulated GPU, how it is launched there, and what moves."""

import importlib

import numpy as np
import pytest
import scipy.sparse as sp
from emulator import cupy_double
from test_cuda import fibres, machine  # noqa: F401

import gpusaddle as gs
from gpusaddle.backends.budget import Budget
from gpusaddle.backends.devices import open_backend
from gpusaddle.batch import job
from gpusaddle.batch.models import Members
from gpusaddle.lp import check
from gpusaddle.lp.barrier import batched

# ruff: noqa: F811
pytestmark = pytest.mark.emulated
M, N = 12, 15


def batch(kind, count, place=lambda A: A):
    rng = np.random.default_rng(0)
    A = rng.random((count, M, N))
    if kind == "game":
        return gs.Batch(gs.MatrixGame(A[0]), A=place(A - 0.5))
    data = -np.ones(N), A[0], None, 1
    if kind == "sparse":
        lp = gs.LinearProgram(data[0], sp.csr_array(A[0] * (A[0] > 0.3)), None, 1, upper=5)
        return gs.Batch(lp, A=place(rng.uniform(0.1, 1, (count, lp.A.nnz))))
    if kind == "rounded":  # equations in float32
        sides = np.float32(A.sum(axis=2))
        return gs.Batch(
            gs.LinearProgram(*data), A=place(np.float32(A)), row_lower=sides, row_upper=sides
        )
    problem = (
        gs.LinearProgram(*data) if kind == "lp" else gs.QuadraticProgram(np.eye(N) + 0.1, *data)
    )
    return gs.Batch(problem, A=place(A * (np.arange(N) % 3 == np.arange(M)[:, None] % 3)))


def launches(machine, monkeypatch):
    """The blocks of each launch of the barrier."""
    seen, launch = [], machine.emulator.launch

    def counted(name, blocks, arguments):
        seen.extend([blocks] * ("BatchBarrier" in name))
        launch(name, blocks, arguments)

    monkeypatch.setattr(machine.emulator, "launch", counted)
    return seen


def test_auto_wants_enough_members(machine, monkeypatch):
    lp, cupy = (
        gs.LinearProgram(np.ones(200), np.ones((100, 200)), 1, None),
        importlib.import_module("cupy"),
    )
    few = gs.Batch(lp, c=np.ones((10, 200)))
    for given in (few, batch("lp", 10, cupy.asarray)):
        assert gs.solve(given).log[0].endswith("a GPU needs 8,192 members to be busy")
    seen = launches(machine, monkeypatch)
    monkeypatch.setattr("gpusaddle.backends.devices.GPU_ENTRIES", 1000)
    many = gs.Batch(
        gs.LinearProgram([1, 2], [[1, 1]], 1, None), c=1 + np.zeros((job.GPU_MEMBERS, 2))
    )
    assert set(gs.solve(many).status) == {"optimal"} and seen == [job.GPU_MEMBERS // 256]


@pytest.mark.parametrize("kind", ["lp", "qp", "sparse", "game", "rounded"])
def test_the_matrices_stay_on_the_device_for_the_balancing_and_the_check(machine, kind):
    count, cupy = 40, importlib.import_module("cupy")
    wanted = gs.solve(batch(kind, count), device="cpu")
    result = gs.solve(batch(kind, count, cupy.asarray), device="cuda")
    assert kind == "rounded" or max(machine.moved["down"]) <= count * (M + N + 5)
    assert set(result.status) == {"optimal"} and len(result.log) == 2
    assert result.objective.get() == pytest.approx(wanted.objective)


@pytest.mark.parametrize("kind", ["qp", "sparse", "rounded"])
def test_the_check_on_the_device_is_the_hosts(machine, kind):
    members, rng = Members(batch(kind, 5)), np.random.default_rng(0)
    point, wanted = (rng.random((5, N)), -rng.random((5, M))), members.model(slice(0, 5))
    with open_backend(0) as backend:
        model = members.on(backend).model(slice(0, 5))
        assert np.log2(np.hstack(model.units)) == pytest.approx(
            np.log2(np.hstack(wanted.units)), abs=0.1
        )
        model.units = wanted.units
        found = check.Checker(model, backend).measure(*point)
    for ours, theirs in zip(found, check.measure(wanted, *point), strict=True):
        assert ours == pytest.approx(theirs)


def test_a_bad_member_on_the_device_is_named(machine):
    def spoilt(A):
        A[3, 1, 2] = np.inf
        return importlib.import_module("cupy").asarray(A)

    with pytest.raises(gs.InputError, match=r"member 3 of A\[1, 2\] is inf"):
        batch("game", 5, spoilt)


def test_launches_fit_the_free_memory(machine, monkeypatch):
    seen, machine.memory = launches(machine, monkeypatch), 4_000_000
    assert set(gs.solve(batch("game", 100), device="cuda").status) == {"optimal"}
    assert 2 < len(seen) < 10


@pytest.mark.parametrize("kind", ["lp", "qp"])
def test_short_launches_change_nothing_and_heed_a_limit(machine, monkeypatch, kind):
    whole = gs.solve(given := batch(kind, 40), device="cuda")
    monkeypatch.setattr(batched, "LAUNCH_FLOPS", 1)
    seen = launches(machine, monkeypatch)
    stepped = gs.solve(given, device="cuda")
    assert len(seen) == whole._steps.max() + 1 > whole._steps.min() + 1
    assert np.array_equal(stepped.x, whole.x) and np.array_equal(stepped._steps, whole._steps)
    seen.clear()
    monkeypatch.setattr(Budget, "remaining", property(lambda _: 2 - len(seen)))
    assert set(gs.solve(given, device="cuda").status) == {"time_limit"} and len(seen) == 2


def test_large_members_are_solved_where_they_were_asked_for(machine, monkeypatch):
    for module in ("batch.job", "backends.devices"):
        monkeypatch.setattr(f"gpusaddle.{module}.GPU_ENTRIES", 0)
    for device in ("cpu", "cuda:1"):
        assert gs.solve(batch("lp", 1), "split", device, 1e-2)[0].log[0].startswith(device)


@pytest.mark.parametrize("library", ["jax", pytest.param("torch", marks=pytest.mark.torch)])
def test_a_layer_takes_its_matrices_through_dlpack(in_new_process, library):
    in_new_process(
        library,
        f"""
        import sys; sys.path.insert(0, {str(cupy_double.__file__).rsplit("emulator", 1)[0]!r})
        import emulator, numpy as np
        from emulator import cupy_double
        layer = gs.interfaces.{library}
        qp = gs.QuadraticProgram(np.eye(3), -np.ones(3), np.ones((2, 3)), None, 1)
        A, xp = np.random.default_rng(0).random((4, 2, 3)), cupy_double

        def gradient():
            if {library == "jax"}:
                return library.grad(lambda A: layer.solve(qp, A=A, device="cuda")[0].sum())(A)
            own = library.tensor(A, requires_grad=True)
            return library.autograd.grad(layer.solve(qp, A=own, device="cuda")[0].sum(), own)[0]

        with cupy_double.installed(emulator.Emulator(emulator.build())) as machine:
            wanted, uploads = gradient(), machine.moved["up"].count(A.size)
            layer.adopted = lambda t: xp.ndarray(np.from_dlpack(getattr(t, "data", t)), 0)
            assert np.allclose(gradient(), wanted) and np.any(np.asarray(wanted))
            assert 0 < machine.moved["up"].count(A.size) == 2 * uploads - 1
    """,
    )
