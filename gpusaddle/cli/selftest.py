"""`gpusaddle selftest`: every kernel, routine and method on one device, against the reference."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import gallery
from ..backends import Backend, cpu
from ..backends.devices import GPU_ENTRIES, choose_device, open_backend
from ..backends.host import multiply
from ..backends.kernel import KERNELS, Kernel
from ..backends.matrices import Dense, Matrix, Sparse
from ..backends.routine import CONE_ROUTINES, ConeRoutine
from ..backends.trial import bind_trial, disagreement
from ..linalg.direct import DirectSystem
from ..linalg.kkt import kkt_of
from ..lp.check import Checker, measure
from ..lp.model import VECTORS, Model
from ..lp.scaling import scale
from ..lp.units import balance
from ..problems.conic import ConeProgram, Rotated, SecondOrder
from ..problems.games import MatrixGame
from ..problems.linear import LinearProgram
from ..problems.minimax import Minimax
from ..problems.quadratic import QuadraticProgram
from ..solve import solve
from .routine_trials import ROUTINE_TRIALS

ROUNDINGS = 500  # sums are taken in another order than the reference's
TRIAL_AGREEMENT = 1e-9  # of a routine's trial, which takes many steps
REPEATS = 10


def _matrices() -> list[Matrix]:
    """Empty rows, a very long row, both widths of index and both sides of a dense matrix."""
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((259, 700)) * (rng.random((259, 700)) < 0.01)
    dense[7], dense[::5] = rng.standard_normal(700) / 10, 0.0
    wide = sp.csr_array(dense)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    return [Sparse(sp.csr_array(dense)), Sparse(wide), Dense(dense), Dense(dense.T.copy()).T]


def _kernel(backend: Backend, kernel: Kernel, size: int) -> tuple[bool, str]:
    workers = backend, backend.with_precision("float32")
    worst = max(disagreement(w, kernel, A.shape[0], A) for w in workers for A in _matrices())
    facts, streams = f"within {worst:.0f} roundings", list(kernel.fields.values()).count("vector")
    if streams:
        launch, _ = bind_trial(backend, kernel, size)
        launch()
        backend.synchronize()
        start = time.perf_counter()
        for _ in range(REPEATS):
            launch()
        backend.synchronize()
        moved = 8 * size * (streams + 1) * REPEATS  # each vector counts once, read or written
        facts += f", {moved / (time.perf_counter() - start) / 1e9:.1f} GB/s"
    return worst <= ROUNDINGS, facts


def _cone_routine(backend: Backend, routine: ConeRoutine) -> tuple[bool, str]:
    worst = disagreement(backend, routine)
    return worst <= ROUNDINGS, f"within {worst:.0f} roundings"


def _routines(backend: Backend, trial: Callable[[Backend], float]) -> tuple[bool, str]:
    difference = trial(backend)
    return difference <= TRIAL_AGREEMENT, f"within {difference:.0e}"


def _balancing(backend: Backend) -> tuple[bool, str]:
    """In array code on a GPU, against the host's. They round differently."""
    model = Model.of(gallery.staircase(2e-3))
    vectors = [getattr(model, name) for name in VECTORS]
    units = balance(model.A, vectors, model.Q.diagonal, model.noise, 1, backend)
    bits = np.abs(np.log2(np.hstack(units) / np.hstack(model.units))).max()
    return bits <= 1, f"within {bits:.2f} bits"


def _set_up(backend: Backend) -> tuple[bool, str]:
    """The upload, the transpose, the scaling and the check, against plain NumPy and SciPy."""
    model, rng, errors = Model.of(gallery.svm(2e-3)), np.random.default_rng(0), []
    ours, wanted = scale(model, backend).scaled.A, scale(model, Backend()).scaled.A
    y, x = map(rng.random, model.A.shape)
    for A, B, v in ((ours, wanted, x), (ours.T, wanted.T, y)):
        image = backend.host(backend.multiply(A.times(backend.array(v))))
        errors.append(np.abs(image - multiply(B.times(v))).max())
    notes: list[str] = []
    backend.note = notes.append
    errors.append(abs(Checker(model, backend).measure(x, y).error - measure(model, x, y).error))
    return max(errors) < 1e-12 and not notes, "; ".join([f"within {max(errors):.0e}", *notes])


def _factorisation(backend: Backend) -> tuple[bool, str]:
    """On a GPU it fails unless cuDSS does the work."""
    notes: list[str] = []
    backend.note, rng = notes.append, np.random.default_rng(0)
    if not (kkt := kkt_of(backend, Sparse(gallery.flow2d(1e-3).A))).analyse():
        return False, "there is no room for it"
    system, errors = DirectSystem(kkt), []
    for _ in range(2):  # the second finds the plan in place
        for vector in (system.theta, system.e, system.rhs):
            vector[...] = backend.array(rng.uniform(0.1, 1, vector.shape[0]))
        errors.append(system.solve(1e-9, 1e-9) if system.update(0.0) else np.inf)
    in_place = kkt.description.startswith("cuDSS") or not backend.on_device
    return max(errors) <= 1 and in_place, "; ".join([system.description, *notes])


def _solves() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    A, payoffs = rng.random((5, 6)), rng.standard_normal((6, 7))
    lp, flow = LinearProgram(rng.random(6), A, rng.random(5), None), gallery.flow2d(2e-4)
    for method in ("barrier", "split", "implicit", "quasi-newton"):
        yield f"LP, {method}", lp, {"method": method}
    yield "LP, split in float32", lp, {"method": "split", "precision": "float32"}
    for solver in ("direct", "diagonal", "low-rank", "amg"):
        yield f"flow, barrier, {solver}", flow, {"method": "barrier", "linear_solver": solver}
    coupled = QuadraticProgram(A.T @ A, lp.c - 1, A, None, 1)
    for method in ("barrier", "split"):
        yield f"QP, {method}", coupled, {"method": method}
    cones = [Rotated(3), SecondOrder(9)]
    conic = ConeProgram(coupled, rng.random((12, 6)), np.isin(np.arange(12), [0, 1, 3]), cones)
    for method in ("barrier", "split"):
        yield f"cones, {method}", conic, {"method": method}
    yield "sparse LP, presolved", gallery.staircase(2e-3), {"method": "barrier"}
    for method in ("barrier", "split"):
        yield f"game, {method}", MatrixGame(payoffs), {"method": method}
    smooth = Minimax(
        lambda x, y: np.sum(np.cosh(x)) + y @ A @ x - y @ y / 2 + y.sum(),
        lambda x, y: (np.sinh(x) + A.T @ y, A @ x - y + 1),
        np.ones(6),
        np.ones(5),
    )
    yield "minimax, implicit, Krylov", smooth, {"method": "implicit", "linear_solver": "diagonal"}
    yield "minimax, quasi-newton", smooth, {"method": "quasi-newton"}


def _method(device: str, problem: Any, options: dict[str, Any]) -> tuple[bool, str]:
    result = solve(problem, device=device, tol=1e-6, **options)
    wanted = solve(problem, device="cpu")
    agrees = abs(result.objective - wanted.objective) <= 1e-4 * (1 + abs(wanted.objective))
    return result.status == "optimal" and agrees, f"{result.status} in {result.steps} steps"


def _report(name: str, test: Callable[[], tuple[bool, str]]) -> bool:
    try:
        passed, facts = test()
    except Exception as error:  # the other tests may show where the fault lies
        passed, facts = False, f"{type(error).__name__}: {error}"
    print(f"{'ok  ' if passed else 'FAIL'} {name}: {facts}", flush=True)
    return passed


def selftest(device: str, size: int) -> bool:
    index, reason = choose_device(device, GPU_ENTRIES, None)
    with open_backend(index) as backend:
        print(f"{backend.description}: {reason}")
        passed = [_report(name, partial(_kernel, backend, k, size)) for name, k in KERNELS.items()]
        passed += [_report(k, partial(_cone_routine, backend, v)) for k, v in CONE_ROUTINES.items()]
        trials = ROUTINE_TRIALS.items() if cpu.native else ()  # which plans their work
        passed += [_report(names, partial(_routines, backend, trial)) for names, trial in trials]
        if backend.on_device:
            passed.append(_report("balancing", partial(_balancing, backend)))
        passed.append(_report("set-up and check", partial(_set_up, backend)))
        passed.append(_report("sparse factorisation", partial(_factorisation, backend)))
    where = "cpu" if index is None else f"cuda:{index}"
    passed += [_report(name, partial(_method, where, *case)) for name, *case in _solves()]
    print(f"{sum(passed)} of {len(passed)} tests passed")
    return all(passed)
