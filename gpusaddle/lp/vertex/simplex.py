"""The way to the compiled simplex method in kernels/cpu/simplex, and back.

Like every method, it only proposes, and the checker decides. What the checker refuses is taken up
again from the same basis in extended precision.
"""

import math
from collections.abc import Callable, Generator, Iterable

import numpy as np

from ...backends import HostArray, Matrix, cpu
from ...backends.budget import Phase
from ...backends.matrices import MOST_ENTRIES, has_entries
from ...result import Basis
from ..candidates import Candidate, Feasible, Point, Ray, Stage, Task
from ..model import HostPoint, Model
from ..rays import CUTS, certify

TOO_LONG = "it would have taken too long beside the solve"
NONE_PASSES = "the simplex method found none that passes the check"
OUTCOMES = {
    "optimal": "a vertex",
    "infeasible": "a contradiction",
    "unbounded": "an endless edge",
    "out of work": "given up",
    "stuck": "stuck",
}
NO_POINT = np.zeros(0), np.zeros(0)
# Whether in extended precision, and the tolerance on the scaled LP. The last is for data that span
# more orders of magnitude than any scaling can remove.
PASSES = (False, 1e-9), (True, 4e-13), (True, 1e-22)
BYTES, FEW_BYTES = 60, 5e6  # of memory: for each of those, and too few to ask the system about
SET_UP = 30, 400, 100  # the work of scaling and of a first basis: for an entry, a row and a column


def obstacle(model: Model) -> str | None:
    """Why the simplex method cannot take this LP."""
    if model.cones:
        return "there are cones"
    return "the objective is quadratic" if model.Q else obstacle_in(model.A)


def obstacle_in(A: Matrix) -> str | None:
    if not has_entries(A):
        return f"A is {A.kind}"
    if cpu.native is None:
        return "gpusaddle was installed without a C++ compiler"
    return "A has over a billion entries" if A.size > MOST_ENTRIES else None


def set_up(model: Model) -> float:
    (m, n), (entry, row, column) = model.A.shape, SET_UP
    return entry * model.A.entries + row * m + column * n


def pivot(
    task: Task,
    start: Basis | HostPoint | None,
    most_work: float,
    purpose: str,
    most_pivots: float = math.inf,
    replay: Callable[[HostArray, Iterable[Candidate]], Stage] | None = None,
) -> Generator[Candidate, None, str]:
    """From a basis, by crossover from a pair, or from a cold start. Returns why it has no more.

    `replay` gets x and y after 0, 1, 4, 16… pivots and at the end, with the candidates to pass on.
    """
    run, model, needed = task.run, task.model, BYTES * task.model.A.size
    if (most_work := most_work - (preparing := set_up(model))) < 2 * preparing:
        return TOO_LONG
    if needed > FEW_BYTES and needed > task.backend.on_host().free_memory():
        return "the simplex method would not fit in memory"
    places = start._codes() if isinstance(start, Basis) else None
    point = start if isinstance(start, tuple) else NO_POINT
    phase = Phase.CROSSOVER if purpose == Phase.CROSSOVER else Phase.SIMPLEX
    with run.budget.phase(phase):
        run.budget.poll()
        session = task.kept.session(model)
    for wide, tolerance in PASSES:
        given = wide, tolerance, places, *point, most_work, most_pivots, bool(replay)
        try:
            with run.budget.phase(phase):
                outcome, x, y, ray, path, work = session.run(*given, run.budget.poll)
        finally:  # a limit or Ctrl-C loses no pivots
            run.pivots, places = run.pivots + session.pivots, session.places()
            basis = Basis._of(places, len(model.c))
            if model is task.kept.model and phase is Phase.SIMPLEX and places.size:
                task.kept.basis = basis
        precision = " in extended precision" * wide
        run.note(f"{purpose}: {OUTCOMES[outcome]} after {session.pivots:,} pivots{precision}")
        ends = [Point(x, y, basis)] if outcome == "optimal" else _rays(task, outcome, x, ray)
        yield from replay(path, ends) if replay else ends
        if outcome == "out of work":
            return TOO_LONG
        if task.findings.ray is not None:
            break
        task.kept.distrust_session()
        most_work, most_pivots = most_work - work, most_pivots - session.pivots
    return NONE_PASSES


def _rays(task: Task, outcome: str, x: HostArray, direction: HostArray) -> Stage:
    if outcome in ("infeasible", "unbounded") and not task.has_optimum:
        dual, model = outcome == "infeasible", task.model
        if dual and model.compiled:
            clean = model.compiled.clean_ray(model.compiled_units, direction, CUTS[0])
            yield Ray(clean, dual)
        task.run.limit_blas()
        for ray in certify(model, direction, dual, sharpen_on=task.backend.on_host()):
            yield from (ray, Feasible(x))
