"""The way of a batch: members side by side, the checker on them all, and the rest one by one."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends import Backend, HostArray, arrays, cpu_backend
from ..backends.budget import Phase
from ..backends.devices import GPU_ENTRIES
from ..backends.matrices import MOST_ENTRIES
from ..backends.threads import in_order
from ..driver.job import Job
from ..driver.run import Run, Stop, reraise_ctrl_c
from ..games.check import assess_members
from ..lp import check
from ..lp.barrier.batched import BatchBarrier
from ..lp.model import BALANCE_BYTES
from ..lp.newton import NewtonSystem
from ..problems.batch import BOUNDS, Batch
from ..problems.games import MatrixGame
from ..problems.quadratic import QuadraticProgram
from ..result import Record, Result, Start, Status
from .models import CHUNK_ENTRIES, Members, has_all_entries
from .result import MEMBER_SCALARS, MEMBER_VECTORS, BatchResult

# A member is one thread's work on a GPU, where a thread is slow. So `auto` needs this many. It is
# an estimate, and not a measurement.
GPU_MEMBERS = 8192
MOST_DEVICE_MEMBERS = 1 << 16  # of a launch: they fill any GPU, and more would only lengthen it
TEAMS = 2  # of threads on the host, each with a chunk: one computes while the other runs Python
OWN = "message", "ray", "basis", "pivots", "log"  # what is kept of a member that was solved alone


class BatchJob(Job):
    resumes = False

    def __init__(self, run: Run, batch: Batch, solve_one: Callable[..., Result]) -> None:
        self.run, self._batch, self._solve_one = run, batch, solve_one
        self._done = 0  # members that have a status
        self.is_game = isinstance(batch.problem, MatrixGame)
        self.has_vertices = not isinstance(batch.problem, QuadraticProgram)
        known = has_all_entries(batch.problem)
        self._members = Members.of(batch, run.settings.threads) if known else None
        (m, n), count = batch.problem.shape, len(batch)
        self.sizes, self.entries = (n, m), count * (self._members.entries if self._members else 0)
        if count < GPU_MEMBERS:
            self.unfit_for_gpu = f"a GPU needs {GPU_MEMBERS:,} members to be busy"
        shapes = {"x": (n,), "y": (m,), "objective": (), "error": ()}
        of_programs = {"reduced_costs": (n,), "violation": ()}
        shapes |= {"exploitability": ()} if self.is_game else of_programs
        found: dict[str, Any] = {k: np.full((count, *shape), np.nan) for k, shape in shapes.items()}
        found["_steps"], found["_regular"] = np.zeros(count, int), np.zeros(count, bool)
        self._result = BatchResult(status=np.full(count, "", "U11"), **found)
        self._result._mark, self._result._threads = batch._mark, run.settings.threads

    def blas_limit(self, asked: int | None) -> int | None:
        """Its threads sleep through a chunk's small products, unless a new limit wakes them."""
        return asked

    def solve(self, backend: Backend, start: Start) -> Any:
        settings, members = self.run.settings, self._members
        plain = settings.method in ("auto", "barrier") and settings.vertex is not True
        if members and plain and settings.linear_solver in ("auto", "direct"):
            self._side_by_side(backend, members.on(backend))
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
            unknown: Any = dict.fromkeys(("objective", "primal", "dual", "gap", "eta"), np.nan)
            record = Record(step=self._done, seconds=run.budget.elapsed, method="batch", **unknown)
            if run.settings.callback(record):
                raise Stop(Status.INTERRUPTED, "the callback asked to stop")

    def _side_by_side(self, backend: Backend, members: Members) -> None:
        if not members.plan:
            return
        run, shape = self.run, (members.count, sum(self.sizes) + 1)
        run.note("barrier, on the members side by side")
        self._result._log_units = None if self.is_game else np.zeros(shape, np.int16)
        entries = _device_chunk(backend, members) if backend.on_device else CHUNK_ENTRIES
        spans = members.chunks(entries)
        teams = 1 if backend.on_device else min(TEAMS, backend.threads, len(spans))
        solved = in_order(partial(self._chunk, backend, members, teams), spans, teams)
        with closing(solved):
            for span in spans:
                self._progress(span.start, len(self._batch), "members")
                with run.budget.phase(Phase.STEPS):
                    self._keep(span, next(solved))

    def _chunk(self, backend: Backend, members: Members, teams: int, span: slice) -> dict[str, Any]:
        """The result's fields for these members."""
        threads = members.threads if teams == 1 else backend.threads // teams
        backend = backend if teams == 1 else cpu_backend(threads=threads)
        chunk = _Games(members, span) if self.is_game else _Programs(members, span, threads)
        limits = self.run.settings.tol, self.run.steps_left
        ends = BatchBarrier(backend, members.plan).solve(chunk.model, *limits, chunk.units)
        return chunk.checked(ends.x, ends.y) | {"_steps": ends.steps, "_regular": ends.regular}

    def _keep(self, span: slice, found: dict[str, Any]) -> None:
        settings, result = self.run.settings, self._result
        for name, values in found.items():
            getattr(result, name)[span] = values
        passed, spent = found["error"] <= settings.tol, found["_steps"] == settings.max_steps
        if settings.exploitability is not None:
            passed = found["exploitability"] <= settings.exploitability
        result._regular[span] &= passed
        result.status[span] = np.where(passed, "optimal", np.where(spent, "step_limit", ""))
        self._done += int(np.count_nonzero(passed | spent))

    def _alone(self, k: int) -> None:
        settings, result, left = self.run.settings, self._result, self.run.budget.remaining
        own = replace(settings, time_limit=max(left, 0.0), callback=None, verbose=False)
        small = self._members and self._members.entries < GPU_ENTRIES
        device = "cpu" if small else self.run.device
        found = reraise_ctrl_c(self._solve_one(self._batch[k], device=device, **vars(own)))
        for name in MEMBER_SCALARS + MEMBER_VECTORS[:3]:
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
        for name in MEMBER_SCALARS:
            setattr(result, name, arrays.send_home(getattr(result, name), home))
        return result


def _device_chunk(backend: Backend, members: Members) -> float:
    """The entries of as many members as half of the free memory can take."""
    assert members.plan
    each = 8 * members.plan.length + 2 * BALANCE_BYTES * members.entries
    count = min(backend.free_memory() / 2 / each, MOST_DEVICE_MEMBERS)
    return min(count * (members.entries + 1), MOST_ENTRIES)


class _Programs:
    def __init__(self, members: Members, span: slice, threads: int) -> None:
        self.given = self.model = members.model(span)
        if threads < self.model.threads:
            self.given = self.model = self.model.derive(threads=threads)
        self._sign = members.sign
        if self.model.rounding and (self.model.row_lower == self.model.row_upper).any():
            host = cpu_backend(threads=threads)
            kernel, own = BatchBarrier(host, members.plan), members.on(host).model(span)
            found = NewtonSystem(host, own, self.given.units, kernel).reconciled().model
            self.model = self.given.derive(**{name: getattr(found, name) for name in BOUNDS})

    @property
    def units(self) -> HostArray:
        return np.hstack(self.given.units[:2])

    def checked(self, x: HostArray, y: HostArray) -> dict[str, Any]:
        """The result's fields."""
        sign, (x, y) = self._sign, self.given.clip(x, y)
        found = check.Checker(self.given, self.given.device).measure(x, y)
        columns = sign * found.objective, found.error, found.violation
        vectors = {"x": x, "y": sign * y + 0.0, "reduced_costs": sign * found.reduced_costs + 0.0}
        vectors["_log_units"] = np.rint(np.log2(np.hstack(self.given.units)))
        return vectors | dict(zip(MEMBER_SCALARS, map(np.ravel, columns), strict=False))


class _Games:
    def __init__(self, members: Members, span: slice) -> None:
        self._A, values = members.stack("A", span), members.payoffs(span).values
        with arrays.at_home(values) as xp:
            floor = xp.full((len(values), 1), 1e-300)
            sizes = xp.max(xp.concat([xp.abs(values), floor], axis=1), axis=1, keepdims=True)
        self.model = members.game_lp(values / sizes)
        self.units = np.ones((len(values), sum(self.model.A.shape)))

    def checked(self, x: HostArray, y: HostArray) -> dict[str, Any]:
        found = assess_members(self._A, y[:, : self._A.shape[0]], x[:, : self._A.shape[1]])
        parts = found.q, found.p, found.value, found.exploitability, found.error
        return dict(zip(("x", "y", "objective", "exploitability", "error"), parts, strict=True))
