"""The one entry point for every kind of problem."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from threadpoolctl import threadpool_limits

from .backends import Array, arrays, cpu_backend
from .errors import InputError
from .methods.driver import Run
from .methods.linear import LinearSolve
from .problems import validation
from .problems.linear import LinearProgram
from .result import Record, Result
from .settings import Settings


def solve(
    problem: Any,
    method: str = "auto",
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
) -> Result:
    settings = Settings(method=method, device=device, tol=tol, time_limit=time_limit, max_steps=max_steps, threads=threads, callback=callback, verbose=verbose, presolve=presolve, linear_solver=linear_solver, precision=precision)
    run = Run(settings)
    job = LinearSolve(run, problem)
    return run.complete(lambda: job.solve(cpu_backend(run.budget, threads), start), job.salvage)
