"""The way of a batch: members side by side, the checker on them all, and the rest one by one."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends import Backend, HostArray, arrays
from ..backends.budget import Phase
from ..backends.matrices import SLAB
from ..driver.job import Job, Start
from ..driver.run import Run, Stop, reraise_ctrl_c
from ..driver.settings import Settings
from ..games.check import assess_members
from ..lp import check
from ..lp.barrier.batched import BatchBarrier
from ..problems.batch import Batch
from ..problems.games import MatrixGame
from ..problems.quadratic import QuadraticProgram
from ..result import Record, Result, Status
from .models import Members, has_all_entries
from .result import SCALARS, VECTORS, BatchResult

CHUNK = SLAB / 4  # entries, over all the members that are taken at once
DEVICE_CHUNKS = 30  # a GPU takes this many times the members at once
OWN = "message", "ray", "basis", "pivots", "log"  # what is kept of a member that was solved alone


class BatchJob(Job):
    small, resumes = True, False

    def __init__(self, run: Run, batch: Batch, solve_one: Callable[..., Result]) -> None:
        self.run, self._batch, self._solve_one = run, batch, solve_one
        self._done = 0  # members that have a status
        self.is_game = isinstance(batch.problem, MatrixGame)
        self.has_vertices = not isinstance(batch.problem, MatrixGame | QuadraticProgram)
        known = has_all_entries(batch.problem)
        self._members = Members(batch, run.settings.threads) if known else None
        (m, n), count = batch.problem.shape, len(batch)
        self.sizes, self.entries = (n, m), count * (self._members.entries if self._members else 0)
        shapes = {"x": (n,), "y": (m,), "objective": (), "error": ()}
        shapes |= (
            {"exploitability": ()} if self.is_game else {"reduced_costs": (n,), "violation": ()}
        )
        found: dict[str, Any] = {k: np.full((count, *shape), np.nan) for k, shape in shapes.items()}
        self._result = BatchResult(
            status=np.full(count, "", "U11"), _steps=np.zeros(count, int), **found
        )

    def solve(self, backend: Backend, start: Start) -> Any:
        settings, members = self.run.settings, self._members
        plain = settings.method in ("auto", "barrier") and settings.vertex is not True
        plain &= settings.linear_solver in ("auto", "direct") and len(self._batch) > 0
        barrier = (
            members and plain and BatchBarrier(backend, members.model(members.chunks(CHUNK)[0]))
        )
        if members and barrier:
            self.run.note("barrier, on the members side by side")
            for span in members.chunks(CHUNK * (DEVICE_CHUNKS if backend.on_device else 1)):
                self._progress(span.start, len(self._batch), "members")
                self._side_by_side(members, barrier, span)
        if len(rest := np.flatnonzero(self._result.status == "")):
            self.run.note(f"{len(rest):,} of {len(self._batch):,} members are solved one by one")
        for done, k in enumerate(rest.tolist()):
            self._progress(done, len(rest), "members, one by one")
            self._alone(k)
        return self._present("")

    def best_so_far(self, stop: Stop) -> Any:
        self._result.status[self._result.status == ""] = stop.status
        return self._present(f"{stop.message}: ")

    def _progress(self, done: int, count: int, what: str) -> None:
        run = self.run
        run.announce(f"{done:,} of {count:,} {what}")
        run.budget.poll()
        if done and run.settings.callback:
            unknown: dict[str, Any] = dict.fromkeys(
                ("objective", "primal", "dual", "gap", "eta"), np.nan
            )
            record = Record(step=self._done, seconds=run.budget.elapsed, method="batch", **unknown)
            if run.settings.callback(record):
                raise Stop(Status.INTERRUPTED, "the callback asked to stop")

    def _side_by_side(self, members: Members, barrier: BatchBarrier, span: slice) -> None:
        settings, result = self.run.settings, self._result
        most = sys.maxsize if settings.max_steps is None else settings.max_steps
        way = _games if self.is_game else _programs
        with self.run.budget.phase(Phase.STEPS):
            found, result._steps[span] = way(members, barrier, span, settings, most)
        for name, values in found.items():
            getattr(result, name)[span] = values
        passed = found["error"] <= settings.tol
        if settings.exploitability is not None:
            passed = found["exploitability"] <= settings.exploitability
        spent = result._steps[span] == settings.max_steps
        result.status[span] = np.where(passed, "optimal", np.where(spent, "step_limit", ""))
        self._done += int(np.count_nonzero(passed | spent))

    def _alone(self, k: int) -> None:
        settings, result, left = self.run.settings, self._result, self.run.budget.remaining
        own = replace(settings, time_limit=max(left, 0.0), callback=None, verbose=False)
        found = reraise_ctrl_c(self._solve_one(self._batch[k], **vars(own)))
        for name in SCALARS + VECTORS[:3]:
            if (whole := getattr(result, name)) is not None:
                whole[k] = arrays.to_host(getattr(found, name))
        result._own[k] = {name: getattr(found, name) for name in OWN}
        result._steps[k] += found.steps
        result.status[k] = found.status
        self.run.pivots += found.pivots
        self._done += 1

    def _present(self, why: str) -> BatchResult:
        result, home = self._result, self._batch._device
        result.message, self.run.steps = why + result.tally(), int(result._steps.sum())
        if self.is_game:
            result.row_strategy, result.column_strategy = result.y, result.x
        for name in SCALARS:
            setattr(result, name, arrays.send_home(getattr(result, name), home))
        return result


Found = tuple[dict[str, HostArray], HostArray]  # a result's fields, and each member's steps


def _programs(
    members: Members, barrier: BatchBarrier, span: slice, settings: Settings, most: int
) -> Found:
    model, sign = members.model(span), members.sign
    x, y, steps, _ = barrier.solve(model, settings.tol, most)
    x, y = model.clip(x, y)
    found = check.measure(model, x, y)
    columns = {
        "objective": sign * found.objective,
        "error": found.error,
        "violation": found.violation,
    }
    vectors = {"x": x, "y": sign * y + 0.0, "reduced_costs": sign * found.reduced_costs + 0.0}
    return vectors | {name: np.ravel(column) for name, column in columns.items()}, steps


def _games(
    members: Members, barrier: BatchBarrier, span: slice, settings: Settings, most: int
) -> Found:
    A = members.stack("A", span)
    (m, n), values = A.shape, A.values
    if A.entries == m * n:  # a constant changes no strategy, and would cost digits
        values = values - values.mean(axis=1, keepdims=True)
    sizes = np.abs(values).max(axis=1, keepdims=True, initial=1e-300)
    model = members.game_lp(values / sizes)
    units = np.ones((len(values), sum(model.A.shape)))  # which need no balancing
    x, y, steps, _ = barrier.solve(model, settings.tol, most, units)
    found = assess_members(A.dense(), y[:, :m], x[:, :n])
    parts = found.q, found.p, found.value, found.exploitability, found.error
    names = "x", "y", "objective", "exploitability", "error"
    return dict(zip(names, map(np.asarray, parts), strict=True)), steps
