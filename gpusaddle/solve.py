"""The one entry point for every kind of problem."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from .backends import Array, Backend, arrays
from .backends.devices import choose_device, open_backend
from .errors import InputError
from .formats.atomic import check_writable
from .formats.solution import save_solution, starting_point
from .methods.driver import Run, Stop
from .methods.games import GameSolve
from .methods.linear import LinearSolve
from .methods.smooth.minimax import MinimaxSolve
from .options import Implicit, QuasiNewton
from .problems import validation
from .problems.games import MatrixGame, SequenceGame
from .problems.linear import LinearProgram
from .problems.minimax import Minimax
from .result import Record, Result, Status
from .settings import Settings

ARRAY_FIELDS = ("x", "y", "reduced_costs", "ray", "row_strategy", "column_strategy")


class Job(Protocol):
    """The solve of one kind of problem."""

    sizes: tuple[int, int]  # of x and y
    entries: int  # of the matrix that a device would work on

    def solve(self, backend: Backend, start: tuple[Array, Array] | None) -> Result: ...

    def salvage(self, stop: Stop) -> Result:
        """The best point so far, under this ending."""


JOBS: dict[type, Callable[[Run, Any], Job]] = {LinearProgram: LinearSolve, MatrixGame: GameSolve, SequenceGame: GameSolve, Minimax: MinimaxSolve}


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
    precision: str = "float64",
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
        precision: "float32" lets `split` begin in single precision. The check is always in float64.
        checkpoint: a solution file to write every `checkpoint_every` seconds, and at the end.

    >>> result = solve(LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True))
    >>> print(result.status, round(result.objective, 6))
    optimal 6.0
    """
    settings = Settings(
        method=method,
        tol=tol,
        time_limit=time_limit,
        max_steps=max_steps,
        threads=threads,
        callback=callback,
        verbose=verbose,
        presolve=presolve,
        linear_solver=linear_solver,
        precision=precision,
    )
    kind = next((kind for kind in JOBS if isinstance(problem, kind)), None)
    if kind is None:
        known, hint = ", ".join(kind.__name__ for kind in JOBS), "; gs.read opens a file"
        raise InputError(f"problem must be one of {known}, not {type(problem).__name__}{hint}")
    run = Run(settings)
    job = JOBS[kind](run, problem)
    index, reason = choose_device(device, job.entries, problem._device)
    first = None if start is None else _checked_start(starting_point(start, problem), job.sizes)
    if checkpoint is not None:
        _keep_checkpoints(run, job, problem, checkpoint, checkpoint_every)

    def work() -> Result:
        run.note(f"{backend.description}: {reason}")
        return job.solve(backend, first)

    blas = nullcontext() if threads is None else threadpool_limits(settings.threads, "blas")
    with open_backend(index, run.budget, settings.threads) as backend, blas:
        result = run.complete(work, job.salvage)
    if checkpoint is not None:
        save_solution(checkpoint, problem, result)
    for name in ARRAY_FIELDS:
        setattr(result, name, arrays.send_home(getattr(result, name), problem._device))
    return result


def _checked_start(pair: tuple[Any, Any], sizes: tuple[int, int]) -> tuple[Array, Array]:
    x, y = (
        validation.vector(f"start's {name}", [0.0] * size if value is None else value, size,
                          f"the problem has {size}")
        for name, value, size in zip("xy", pair, sizes, strict=True)
    )  # fmt: skip
    return x, y


def _keep_checkpoints(run: Run, job: Job, problem: Any, path: Any, every: float) -> None:
    check_writable(path)
    due = every = validation.positive("checkpoint_every", every, zero=True)

    def save() -> None:
        nonlocal due
        if run.budget.elapsed >= due:
            so_far = job.salvage(Stop(Status.INTERRUPTED, "a checkpoint of a running solve"))
            so_far.steps, so_far.seconds = run.steps, run.budget.elapsed
            try:
                save_solution(path, problem, so_far)
            except InputError as error:  # a full disk must not end the solve
                run.note(str(error))
            due = run.budget.elapsed + every

    run.after_step = save
