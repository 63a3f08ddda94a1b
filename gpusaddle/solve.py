"""The one entry point for every kind of problem."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .backends import Array, Backend, arrays
from .backends.communicator import ALONE, Team
from .backends.cpu.blas import blas_threads
from .backends.devices import choose_device, open_backend
from .driver.run import Run, Stop
from .driver.settings import Settings
from .errors import InputError, InputWarning
from .formats.atomic import check_writable
from .formats.solution import save_solution, starting_point
from .games.solve import GameSolve
from .lp.verdicts import LinearSolve
from .minimax.solve import MinimaxSolve
from .options import Implicit, QuasiNewton
from .problems import validation
from .problems.games import MatrixGame, SequenceGame
from .problems.linear import LinearProgram
from .problems.minimax import Minimax
from .result import Record, Result

ARRAY_FIELDS = ("x", "y", "reduced_costs", "ray", "row_strategy", "column_strategy")
# Rows and columns up to which BLAS gains little from threads, and on a busy machine loses much.
ONE_THREAD = 600


class Job(Protocol):
    """The solve of one kind of problem."""

    sizes: tuple[int, int]  # of x and y
    entries: int  # of the matrix that a device would work on

    def solve(self, backend: Backend, start: tuple[Array, Array] | None) -> Result: ...

    def salvage(self, stop: Stop) -> Result:
        """The best point so far, under this ending."""


JOBS: dict[type, Callable[[Run, Any], Job]] = {
    LinearProgram: LinearSolve,
    MatrixGame: GameSolve,
    SequenceGame: GameSolve,
    Minimax: MinimaxSolve,
}


def solve(
    problem: Any,
    method: str | Implicit | QuasiNewton = "auto",
    device: str = "auto",
    tol: float = 1e-8,
    time_limit: float | None = None,
    max_steps: int | None = None,
    threads: int | None = None,
    start: Any = None,
    callback: Callable[[Record], object] | None = None,
    verbose: bool = False,
    *,
    presolve: bool = True,
    linear_solver: str = "auto",
    precision: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 30.0,
) -> Result:
    """Solve a `LinearProgram`, `MatrixGame`, `SequenceGame` or `Minimax`.

    Args:
        method: "auto", "barrier", "split", "implicit" or "quasi-newton"; or an `Implicit` or a
            `QuasiNewton` with options.
        device: "auto", "cpu", "cuda" or "cuda:N".
        tol: the relative error at which the checker says `optimal`.
        time_limit, max_steps: at either, and at Ctrl-C, the best point so far is returned.
        threads: by default, every core that the process may use.
        start: an earlier `Result`, a pair (x, y), or the path of a solution file.
        callback: gets a `Record` after each step or block of steps; returning True stops the solve.
        verbose: show progress on standard error.
        presolve: whether a sparse LP may be reduced first.
        linear_solver: "auto", "direct", or Krylov with a "diagonal", "low-rank" or "amg"
            preconditioner.
        precision: "auto", "float64" or "float32", in which `split` begins. The check is in float64.
        checkpoint: a solution file to write every `checkpoint_every` seconds, and at the end.

    >>> result = solve(LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True))
    >>> print(result.status, round(result.objective, 6))
    optimal 6.0
    """
    kind = next((kind for kind in JOBS if isinstance(problem, kind)), None)
    if kind is None:
        known, hint = ", ".join(kind.__name__ for kind in JOBS), "; gs.read opens a file"
        raise InputError(f"problem must be one of {known}, not {type(problem).__name__}{hint}")
    team: Team = problem._team
    choices = {"presolve": presolve, "linear_solver": linear_solver, "precision": precision}
    limits = {"time_limit": time_limit, "max_steps": max_steps, "threads": threads}
    arguments: dict[str, Any] = {"callback": callback, "verbose": verbose, **choices, **limits}
    settings = team.agree(lambda: Settings(method=method, tol=tol, **arguments))
    if team is not ALONE:
        _check_distributed(team, settings, start is None, checkpoint is None)
    run = Run(settings, team)
    job = JOBS[kind](run, problem)
    entries, home = int(team.max(job.entries)), problem._device
    index, reason = team.agree(lambda: choose_device(device, entries, home, team))
    first = None if start is None else _first_point(start, problem, job.sizes)
    if checkpoint is not None:
        _keep_checkpoints(run, problem, checkpoint, checkpoint_every)
    backend = team.agree(lambda: open_backend(index, run.budget, settings.threads, team))

    def work() -> Result:
        ranks = "" if team is ALONE else f", on each of {team.size} ranks"
        run.note(f"{backend.description}{ranks}: {reason}")
        return job.solve(backend, first)

    small = not isinstance(problem, Minimax) and sum(job.sizes) <= ONE_THREAD
    with team.lockstep(), backend, blas_threads(1 if small else settings.threads):
        result = _whole(run.complete(work, job.salvage), team)
    if checkpoint is not None:
        _save(run, checkpoint, problem, result)
    for name in ARRAY_FIELDS:
        setattr(result, name, arrays.send_home(getattr(result, name), home))
    return result


def _check_distributed(team: Team, settings: Settings, *others: object) -> None:
    shared = settings.method, settings.tol, settings.max_steps, settings.linear_solver
    team.require_same("solve's arguments", (*shared, settings.precision, *others))
    if settings.method not in ("auto", "split") or settings.linear_solver != "auto":
        raise InputError(
            "a distributed problem takes method 'auto' or 'split', and no linear_solver"
        )


def _whole(result: Result, team: Team) -> Result:
    vectors = {name: getattr(result, name) for name in ARRAY_FIELDS}
    return replace(result, **{name: team.gather(v) for name, v in vectors.items() if v is not None})


def _first_point(start: Any, problem: Any, sizes: tuple[int, int]) -> tuple[Array, Array]:
    team = problem._team
    totals = [round(team.sum(size)) for size in sizes]

    def checked(name: str, value: Any, size: int) -> Array:
        value = np.zeros(size) if value is None else value
        return validation.vector(f"start's {name}", value, size, f"the problem has {size}")

    x, y = team.agree(lambda: list(map(checked, "xy", starting_point(start, problem), totals)))
    return team.share(x, sizes[0]), team.share(y, sizes[1])


def _save(run: Run, path: Any, problem: Any, result: Result) -> None:
    try:
        if run.team.rank == 0:
            save_solution(path, problem, result)
    except InputError as error:  # a full disk must not cost the solve
        run.note(str(error))
        warnings.warn(str(error), InputWarning, stacklevel=3)


def _keep_checkpoints(run: Run, problem: Any, path: Any, every: float) -> None:
    team = run.team
    team.agree(lambda: None if team.rank else check_writable(path))
    due = team.agree(lambda: validation.positive("checkpoint_every", every, zero=True))

    def save() -> None:
        nonlocal due
        if team.max(run.budget.elapsed >= due):
            _save(run, path, problem, _whole(run.best(), team))
            due = run.budget.elapsed + every

    run.after_step = save
