"""The one entry point for every kind of problem."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .backends import HostArray, arrays
from .backends.cpu import warn_if_not_compiled
from .backends.cpu.blas import BlasThreads
from .backends.resources import ration_arenas
from .batch.cone_derivative import ConeDerivative
from .batch.derivative import Derivative
from .batch.job import BatchJob
from .driver.checkpoints import keep_checkpoints
from .driver.job import Job
from .driver.process import Process, process_of
from .driver.run import Run, reraise_ctrl_c
from .driver.settings import Settings
from .errors import InputError
from .formats.atomic import check_writable
from .formats.solution import is_basis_path, read_start, save_solution
from .games.solve import GameJob
from .lp.cone_job import ConeJob
from .lp.conflict import Conflict, find_conflict
from .lp.job import LpJob
from .lp.kept import Kept
from .minimax.solve import MinimaxJob
from .options import Implicit, QuasiNewton
from .problems import validation
from .problems.batch import Batch
from .problems.conic import ConeProgram
from .problems.games import MatrixGame, SequenceGame
from .problems.labels import aligned_point
from .problems.lineage import Ending
from .problems.linear import LinearProgram
from .problems.minimax import Minimax
from .problems.quadratic import QuadraticProgram
from .problems.shapes import flat_point
from .result import RESULT_VECTORS, Record, Result, Start

JOBS: dict[type, Callable[[Run, Any, Kept], Job]] = {
    QuadraticProgram: LpJob,
    LinearProgram: LpJob,
    ConeProgram: ConeJob,
    MatrixGame: GameJob,
    SequenceGame: GameJob,
    Minimax: lambda run, problem, _: MinimaxJob(run, problem),
    Batch: lambda run, batch, _: BatchJob(run, batch, solve),
}


class Call(NamedTuple):
    """The options of `solve`, but for the start."""

    settings: Settings
    device: str = "auto"
    checkpoint: Any = None
    checkpoint_every: float = 30.0


def conflict(lp: LinearProgram, result: Result, *, time_limit: float | None = 30.0) -> Conflict:
    """Why the result is `infeasible`: a small set of rows and bounds that cannot hold together.

    It is irreducible, and says so, unless `time_limit` seconds or the digits run out. For an
    `unbounded` result, the columns that run away.

    >>> lp = LinearProgram([1, 1], [[1, 1], [1, -1]], [5, 0], None, upper=2, row_names="ab")
    >>> print(conflict(lp, solve(lp)))
    These cannot all hold, but without any one of them the others can:
      row a >= 5
      bound x0 <= 2
      bound x1 <= 2
    """
    solve_part = partial(solve, time_limit=time_limit, vertex=True, tol=1e-9)
    return find_conflict(lp, result, lambda part: reraise_ctrl_c(solve_part(part)))


def derivative(
    problem: Any, result: Any, smoothing: float = 0.0, *, threads: int | None = None
) -> Derivative | ConeDerivative:
    """Of an optimal result of an LP, a QP, a cone program, a game or a `Batch`, in its numbers.

    An `InputWarning` tells of a kink, and of a derivative that fails its check.

    Args:
        smoothing: with μ > 0, it is that of the point of the central path where each slack times
            its multiplier is μ. That is of use for LPs and games, whose solutions are piecewise
            constant.
        threads: by default those of a batch's solve, or else every core.

    >>> qp = QuadraticProgram([2.0], [-4], [[1]], None, 1)
    >>> derivative(qp, solve(qp)).backward(x=[1])["row_upper"].round(6)
    array([1.])
    """
    kind = ConeDerivative if isinstance(problem, ConeProgram) else Derivative
    found = kind(problem, result, smoothing, threads, solve)
    found._tell_all()
    return found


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
    vertex: bool | str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 30.0,
    exploitability: float | None = None,
) -> Result:
    """Solve a `LinearProgram`, a `QuadraticProgram`, a `ConeProgram`, a game or a `Minimax`.

    Or a `Batch`, whose result has a leading axis in each field, and a `Result` for each member.

    Args:
        method: "auto", "barrier", "split", "simplex", "regret", "implicit" or "quasi-newton";
            or an `Implicit` or a `QuasiNewton` with options.
        device: "auto", "cpu", "cuda" or "cuda:N".
        tol: the relative error at which the checker says `optimal`.
        time_limit, max_steps: at either, and at Ctrl-C, the best point so far is returned.
        threads: by default, every core that the process may use.
        start: an earlier `Result`, a pair (x, y), or the path of a solution or of an MPS basis.
            A cone program also takes (x, y, z).
            An LP is re-solved from a basis by simplex pivots. For a loop, a `Solver` is quicker.
        callback: gets a `Record` after each step or block of steps; returning True stops the solve.
        verbose: show progress on standard error.
        presolve: whether a sparse LP may be reduced first.
        linear_solver: "auto", "direct", or Krylov with a "diagonal", "low-rank" or "amg"
            preconditioner.
        precision: "auto", "float64" or "float32", in which `split` begins. The check is in float64.
        vertex: whether the answer of an LP or a matrix game is taken on to a vertex, with a
            `basis`. "auto" does that for an LP where it is cheap. With True, the status is
            `optimal` only at a vertex.
        checkpoint: a solution file to write every `checkpoint_every` seconds, and at the end.
        exploitability: for a game, in place of `tol`: the most that best responses may gain, in
            the payoffs' own units.

    >>> result = solve(LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True))
    >>> print(result.status, round(result.objective, 6))
    optimal 6.0
    """
    if not isinstance(problem, tuple(JOBS)):
        known, hint = ", ".join(kind.__name__ for kind in JOBS), "; gs.read opens a file"
        raise InputError(f"problem must be one of {known}, not {type(problem).__name__}{hint}")
    prepare_process()
    process = process_of(problem)
    validate = partial(
        Settings, method=method, tol=tol, time_limit=time_limit, max_steps=max_steps,
        threads=threads, callback=callback, verbose=verbose, presolve=presolve,
        linear_solver=linear_solver, precision=precision, vertex=vertex,
        exploitability=exploitability,
    )  # fmt: skip
    call = Call(process.read(validate), device, checkpoint, checkpoint_every)
    return carry_out(problem, call, start, process, Kept())


def prepare_process() -> None:
    warn_if_not_compiled()
    ration_arenas()


def carry_out(problem: Any, call: Call, start: Any, process: Process, kept: Kept) -> Result:
    """The way of every solve. A `Solver` brings the `process` and the `kept` of its last one."""
    kind = next(kind for kind in type(problem).__mro__ if kind in JOBS)
    run = process.begin(call.settings, start is None, call.checkpoint is None)
    run.device = call.device
    job = JOBS[kind](run, problem, kept)
    job.require_suitable(run.settings, kind.__name__)
    if not (job.resumes or (start is None and call.checkpoint is None)):
        raise InputError(f"a {kind.__name__} takes no start and no checkpoint")
    first = _start(process, problem, start, job)
    save = _checkpoints(run, process, problem, call.checkpoint, call.checkpoint_every)

    with (
        process.device(run, job, problem._device) as backend,
        BlasThreads(job.blas_limit(run.settings.threads), job.calls_blas) as blas,
    ):
        backend.note, run.limit_blas = run.note, blas.impose
        work = partial(job.solve, backend, first)
        result = process.gather(run.complete(backend, work, job.best_so_far))
    save(result)
    for name in RESULT_VECTORS if problem._device is not None else ():
        if (vector := getattr(result, name, None)) is not None:
            setattr(result, name, arrays.send_home(vector, problem._device))
    if shapes := getattr(problem, "_shapes", None):
        result.x, result.y = shapes[0].restore(result.x), shapes[1].restore(result.y)
    return result


def _start(process: Process, problem: Any, start: Any, job: Job) -> Start:
    if isinstance(start, Ending):
        return start.start_for(problem)

    def whole(name: str, value: Any, size: int) -> HostArray:
        value = np.zeros(size) if value is None else value
        return validation.vector(f"start's {name}", value, size, f"the problem has {size}")

    given = process.read(partial(read_start, start, problem))
    if point := given.point:
        x, y = flat_point(problem, *aligned_point(problem, *point))
        n, m = job.sizes
        point = process.share(partial(whole, "x", x), n), process.share(partial(whole, "y", y), m)
    z = None if given.z is None else whole("z", given.z, len(problem.h))
    return given._replace(point=point, z=z)


def _checkpoints(
    run: Run, process: Process, problem: Any, path: Any, every: float
) -> Callable[[Result], None]:
    """Returns what saves the final result."""
    if path is None:
        return lambda result: None
    process.write(partial(check_writable, path))
    if is_basis_path(path):
        raise InputError("a checkpoint is a solution in JSON or CSV, and cannot be a .bas file")
    return keep_checkpoints(run, process, partial(save_solution, path, problem), every)
