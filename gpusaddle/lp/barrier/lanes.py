"""The way to kernels/batch.h, where the barrier takes small problems side by side."""

import numpy as np

from ...backends import Array, Backend, HostArray, cpu
from ...backends.members import Stack
from ...backends.reference.batch import batch_barrier
from ..model import Model

MOST_NODES, MOST_FLOPS = 2000, 2e7  # beyond these, a member is solved as fast on its own
MOST_STEPS = 60
AIM = 1e-4  # of the tolerance: the lanes' own error, so that the checker seldom refuses a member


class Lanes:
    """For models whose matrices are stacks of the same patterns as this one's."""

    def __init__(self, backend: Backend, model: Model) -> None:
        A, Q = _stacks(model)
        (m, n), self._backend, self._plan = A.shape, backend, {}
        if not cpu.native or not 0 < m + n <= MOST_NODES:
            return
        bends, counts, lower = np.full(n, -1), np.zeros(n, int), np.zeros(0, int)
        if Q:
            own, lower = (
                np.flatnonzero(test(Q.rows, Q.pattern.indices)) for test in (np.equal, np.greater)
            )
            bends[Q.rows[own]], counts = own, np.bincount(Q.rows[lower], minlength=n)
        starts = np.concatenate(
            [[0], np.cumsum(counts), len(lower) + A.pattern.indptr[1:]], dtype=np.int32
        )
        ends = np.concatenate(
            [Q.pattern.indices[lower] if Q else lower, A.pattern.indices], dtype=np.int32
        )
        free = (np.isinf(model.lower) & np.isinf(model.upper)).any(axis=0) & (bends < 0)
        weak = np.append(free, (model.row_lower == model.row_upper).any(axis=0))
        if not (plan := cpu.native.batch.plan(starts, ends, weak, MOST_FLOPS)):
            return
        self._length = (m + n) * cpu.native.batch.vectors + len(ends) + len(plan["below"])
        sources = np.append(lower, np.arange(A.entries))
        plan |= {"starts": starts, "ends": ends, "sources": sources, "bends": bends}
        self._plan = {name: backend.indices(values) for name, values in plan.items()}

    def __bool__(self) -> bool:
        """Whether the problems are small enough."""
        return bool(self._plan)

    def solve(self, model: Model, tol: float, most_steps: int = MOST_STEPS) -> list[HostArray]:
        """Each member's best x and y, and its steps."""
        backend, (A, Q), (count, n) = self._backend, _stacks(model), model.c.shape
        size, lanes = sum(A.shape), 1 if backend.on_device else cpu.native.batch.lanes
        tasks = count if backend.on_device else min(-(-count // lanes), 2 * backend.threads)
        points, Q = backend.zeros((count, size + 1)), Q or A
        backend.bind_routine(
            batch_barrier, tasks, 100.0 * count * self._length,
            n=n, size=size, members=count, tasks=tasks, **self._plan,
            A=backend.array(A.values), A_stride=A.entries * (len(A.values) > 1),
            Q=backend.array(Q.values), Q_stride=Q.entries * (len(Q.values) > 1),
            c=backend.array(model.c),
            lower=backend.array(np.concatenate([model.lower, model.row_lower], axis=1)),
            upper=backend.array(np.concatenate([model.upper, model.row_upper], axis=1)),
            tol=AIM * min(tol, 1e-6), most_steps=min(most_steps, MOST_STEPS),
            store=_aligned(backend, tasks * lanes * self._length), points=points,
        )()  # fmt: skip
        found = backend.host(points)
        return [found[:, :n], found[:, n:-1], found[:, -1].astype(int)]


def _aligned(backend: Backend, size: int) -> Array:
    """So that no vector straddles two lines of the cache."""
    store = backend.zeros(size + 8)
    return store if backend.on_device else store[-cpu.native.address(store) % 64 // 8 :]


def _stacks(model: Model) -> tuple[Stack, Stack | None]:
    return Stack.of(model.A), Stack.of(model.Q.matrix) if model.Q else None
