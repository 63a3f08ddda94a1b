"""The self-test's trials of the routines. Their data have a structure, which random numbers lack.

Each returns its largest relative difference from the reference, or from SciPy.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray
from ..backends.host import multiply
from ..batch.models import Members
from ..games.check import GameChecker
from ..games.payoffs import Payoffs
from ..games.regret import BLOCK_ROUNDS, Regret
from ..linalg.repeated import RepeatedKkt
from ..lp.barrier.batched import BatchBarrier
from ..lp.model import Model
from ..lp.repeats import in_blocks
from ..problems.batch import Batch
from ..problems.games import MatrixGame, SequenceGame
from ..problems.linear import LinearProgram
from ..problems.quadratic import QuadraticProgram


def _difference(found: HostArray, wanted: HostArray) -> float:
    return float(np.abs(found - wanted).max() / np.abs(wanted).max())


def _against_reference(work: Callable[[Backend], HostArray], backend: Backend) -> float:
    return _difference(work(backend), work(Backend()))


def _plans(backend: Backend) -> HostArray:
    """On a tree with a set of many actions, an action with many children, and groups of sets."""
    counts = np.repeat([1, 70, 2, 3, 5], [1, 1, 100, 10, 5])
    parents = np.concatenate([[0], np.full(100, 1), 2 + np.arange(15)])
    owners, size = np.arange(len(counts)).repeat(counts), counts.sum()
    E = sp.lil_array((len(counts), size))
    E[owners, np.arange(size)], E[1 + np.arange(len(parents)), parents] = 1, -1
    A, e = np.random.default_rng(0).standard_normal((size, 9)), np.eye(1, len(counts))[0]
    method = Regret(backend, GameChecker(SequenceGame(A, E, e, np.ones((1, 9)), [1])))
    for _ in range(2):
        method.step(BLOCK_ROUNDS)
    return np.concatenate(method.best())


def _payoffs(density: float, backend: Backend) -> float:
    """Full ones are read as dense blocks, and others as sparse lines."""
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.random((600, 600)) * (rng.random((600, 600)) < density))
    payoffs, differences = Payoffs(backend, GameChecker(MatrixGame(A)), exact=True), []
    for side, matrix in enumerate((A, A.T)):
        plan, out = np.maximum(rng.standard_normal(600), 0), backend.zeros(600)
        payoffs.bind(side, backend.array(plan), out)()
        differences.append(_difference(backend.host(out), matrix @ plan))
    return max(differences)


def _members(backend: Backend) -> HostArray:
    """The optima of more QPs than a warp has threads, and a solve with each one's K."""
    rng, count, (m, n) = np.random.default_rng(0), 40, (3, 5)
    qp = QuadraticProgram(np.eye(n) + 0.1, np.ones(n), np.ones((m, n)), None, 1)
    members = Members(Batch(qp, c=-rng.random((count, n)), A=rng.random((count, m, n))))
    model, ones = members.model(slice(0, count)), np.ones((count, n + m))
    barrier, diagonal = BatchBarrier(backend, members.plan), ones * np.repeat([-2, 1], [n, m])
    system = {"scale": ones, "diagonal": diagonal, "regularised": diagonal, "rhs": ones}
    optima = barrier.solve(model, 1e-8, 60, ones).x
    return np.hstack([optima, barrier.solve_kkt(model, 1, **system)])


def _blocks(backend: Backend) -> float:
    """A solve with the K of blocks that share a few columns, which is then multiplied out."""
    rng, count = np.random.default_rng(0), 64
    block = sp.csr_array(rng.random((20, 30)) * (rng.random((20, 30)) < 0.4))
    links = sp.vstack([sp.eye_array(20, 3)] * count)
    whole = sp.hstack([links, sp.block_diag([block] * count)])
    lp = LinearProgram(np.ones(whole.shape[1]), whole, 1, 2)
    arranged = in_blocks(Model.of(lp), backend, presolve=False)
    assert arranged, "the blocks were not found"
    A, b = arranged.model.A, rng.random(sum(lp.shape))
    kkt, diagonal = RepeatedKkt(backend, A), np.repeat([-1.0, 1.0], A.shape[::-1])
    assert kkt.analyse() and kkt.factor(backend.array(diagonal)), "they could not be factored"
    found = kkt.invert(backend.array(b))
    dx, dy = np.split(backend.host(found), [A.shape[1]])
    Adx = multiply(A.times(dx))
    product = _difference(backend.host(backend.multiply(A.times(found[: len(dx)]))), Adx)
    return max(product, _difference(np.append(multiply(A.T.times(dy)) - dx, Adx + dy), b))


# By the routines that each runs.
ROUTINE_TRIALS: dict[str, Callable[[Backend], float]] = {
    "RegretUp, PlanDown, BestUp, BlendBest": partial(_against_reference, _plans),
    "ScatterLines, AddPieces": partial(_payoffs, 0.3),
    "CollectWeights, PanelProduct": partial(_payoffs, 1.0),
    "BatchBarrier, BatchSolve": partial(_against_reference, _members),
    "BlockProduct, BlockFactor, BlockForward, BlockBackward": _blocks,
}
