"""The way to kernels/batch*.h, which take small problems side by side."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...backends import Backend, HostArray, cpu
from ...backends.members import Stack
from ...backends.reference.batch import PAUSED_SIZE, batch_barrier, batch_solve
from ...backends.repeated import aligned, group_width
from ...backends.routine import Routine
from ...linalg.block_plan import BlockPlan, Stage
from ...linalg.kkt import lower_triangle
from ..model import Model
from .method import FIRST_MOST_DELTA, FIRST_MOST_RHO

# Beyond these, a member is solved as fast on its own.
MOST_MEMBER_NODES, MOST_MEMBER_FLOPS = 2000, 2e7
MOST_MEMBER_STEPS = 60
# Of one member in a launch on a GPU, which nothing can stop. It is meant to be a fraction of a
# second; but a launch has at least one step.
LAUNCH_FLOPS = 5e6
STEP_PASSES = 4  # over a member's store
AIM = 1e-4  # of the tolerance: the kernel's own error, so that the checker seldom refuses a member
POLISHED_AIM = 1e-2  # the same where a polish follows, which needs only the active set
ROUGH_ERROR = 1e-5  # from which a polish is tried; from 1e-3 it often fails
LEAST_SHIFT = 0.2  # of the start, where the largest bound and the largest cost are 1
MEMBER_ROUNDS = 4  # of polishing a QP, which nearly always takes one


class Ends(NamedTuple):
    x: HostArray  # each member's best
    y: HostArray
    steps: HostArray
    polished: HostArray  # whether they are exact on their active set
    regular: HostArray  # and whether K is far from singular on that set, so that they are unique


def probe(size: int) -> HostArray:
    """As good as a random vector, and quicker to make."""
    return np.sin(np.arange(1.0, size + 1) ** 2)


def tuning(tol: float, most_steps: int, polishes: bool) -> dict[str, Any]:
    """The kernel's constants."""
    return {
        "floor": LEAST_SHIFT,
        "rho": FIRST_MOST_RHO,
        "delta": FIRST_MOST_DELTA,
        "tol": (POLISHED_AIM if polishes else AIM) * min(tol, 1e-6),
        "rough_tol": polishes * ROUGH_ERROR,
        "most_steps": min(most_steps, MOST_MEMBER_STEPS),
        "rounds": polishes * MEMBER_ROUNDS,
    }


class MemberPlan(NamedTuple):
    triangle: dict[str, HostArray]  # the pattern of the members' K
    factor: BlockPlan

    @property
    def length(self) -> int:
        """Of a member's store."""
        vectors = self.factor.size * cpu.native.blocks.vectors
        return vectors + len(self.triangle["ends"]) + 1 + self.factor.numbers


def plan_for(model: Model) -> MemberPlan | None:
    """None if its members are too large."""
    if not cpu.native or not 0 < sum(model.A.shape) <= MOST_MEMBER_NODES:
        return None
    K = lower_triangle(Stack.of(model.A), Stack.of(model.Q.matrix))
    # A weak node's own pivot is only the regularisation.
    free = (np.isinf(model.lower) & np.isinf(model.upper)).any(axis=0) & (K["q_diagonal"] < 0)
    weak = np.concatenate([free, (model.row_lower == model.row_upper).any(axis=0)])
    stages = np.where(weak, Stage.LATE, Stage.EARLY)
    factor = BlockPlan.of(K["starts"], K["ends"], len(free), stages, MOST_MEMBER_FLOPS)
    return MemberPlan(K, factor) if factor else None


class BatchBarrier:
    """For models whose matrices have the patterns of the plan."""

    def __init__(self, backend: Backend, plan: MemberPlan | None) -> None:
        self._backend, self._plan = backend, dict[str, Any]()
        if plan:
            K, factor = plan
            self._plan = factor.fields(backend) | {k: backend.indices(v) for k, v in K.items()}
            self._length = plan.length
            step = factor.flops + STEP_PASSES * plan.length
            self._launch_steps = max(int(LAUNCH_FLOPS / step), 1)

    def __bool__(self) -> bool:
        """Whether the problems are small enough."""
        return bool(self._plan)

    def solve(
        self, model: Model, tol: float, most_steps: int, units: HostArray, mu: float = 0.0
    ) -> Ends:
        """In these `units` of x and Ax. With `mu`, it ends at that point of the central path."""
        backend, (count, n), size = self._backend, model.c.shape, sum(model.A.shape)
        points = backend.zeros((count, size + 3))
        arrays = {
            "c": model.c,
            "lower": np.concatenate([model.lower, model.row_lower], axis=1),
            "upper": np.concatenate([model.upper, model.row_upper], axis=1),
            "units": units,
            "probe": probe(size),
        }
        given = {name: backend.array(values) for name, values in arrays.items()}
        given |= tuning(tol, most_steps, polishes=bool(model.Q) and not mu)
        paused = backend.zeros((count * backend.on_device, PAUSED_SIZE))
        launch = self._bound(batch_barrier, 100.0, model, **given, points=points, paused=paused)
        stretch = self._launch_steps * backend.on_device
        for resume in itertools.count(0, stretch):
            launch(mu=mu, resume=resume, pause=resume + stretch)
            if not (stretch and bool(backend.xp.any(paused[:, 0]))):
                break
            backend.poll()
        found = backend.host(points)
        steps, (polished, regular) = found[:, size].astype(int), found[:, -2:].T > 0
        return Ends(found[:, :n], found[:, n:size], steps, polished, regular)

    def solve_kkt(self, model: Model, sweeps: int, **vectors: HostArray) -> HostArray:
        """With each member's K, given the vectors of `batch_solve`."""
        backend = self._backend
        given = {name: backend.array(v) for name, v in vectors.items()}
        u = backend.zeros(vectors["rhs"].shape)
        self._bound(batch_solve, 10.0, model, **given)(sweeps=sweeps, u=u)
        return backend.host(u)

    def _bound(
        self, routine: Routine, passes: float, model: Model, **fields: Any
    ) -> Callable[..., None]:
        """A launch, which takes the other fields. It makes about so many `passes` over each
        member's numbers."""
        backend, count = self._backend, len(model.c)
        A, Q = Stack.of(model.A), Stack.of(model.Q.matrix)
        lanes = group_width(backend)
        groups = -(-count // lanes)  # of members, whose arrays are interleaved
        groups = groups if backend.on_device else min(groups, 2 * backend.threads)
        tasks = count if backend.on_device else groups
        fields |= dict(
            members=count, tasks=tasks, **self._plan,
            A=backend.array(A.values), A_stride=A.entries * (len(A.values) > 1),
            Q=backend.array(Q.values), Q_stride=Q.entries * (len(Q.values) > 1),
            store=aligned(backend, groups * lanes * self._length), length=self._length,
        )  # fmt: skip
        work = passes * count * self._length
        return lambda **rest: backend.bind_routine(routine, tasks, work, **fields, **rest)()
