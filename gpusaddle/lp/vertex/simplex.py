"""The way to the compiled simplex method in kernels/cpu/simplex, and back.

Like every method, it only proposes, and the checker decides. What the checker refuses is taken up
again from the same basis in extended precision.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from ...backends import HostArray, cpu
from ...backends.budget import Phase
from ...backends.cpu import interruptible
from ...backends.matrices import MOST_ENTRIES, has_entries
from ...driver.run import Run
from ...linalg.work import TRIFLE
from ...result import PLACES, Basis
from ..candidates import Candidate, Feasible, Point, Stage, Task
from ..model import HostPoint, Model
from ..rays import certify
from .session import Arrays, keep, resumed

TOO_LONG = "it would have taken too long beside the solve"
OUTCOMES = {
    "optimal": "a vertex",
    "infeasible": "a contradiction",
    "unbounded": "an endless edge",
    "out of work": "given up",
    "stuck": "stuck",
}
LONG_SIZE = 2000  # entries, rows and columns from which a limit or Ctrl-C may fall within a call
# Whether in extended precision, and the tolerance on the scaled LP. The last is for data that span
# more orders of magnitude than any scaling can remove.
PASSES = (False, 1e-9), (True, 4e-13), (True, 1e-22)
BYTES, FEW_BYTES = 60, 5e6  # of memory: for each of those, and too few to ask the system about
SET_UP = 30, 400, 100  # the work of scaling and of a first basis: for an entry, a row and a column


def obstacle(model: Model) -> str | None:
    """Why the simplex method cannot take this LP."""
    if model.Q:
        return "the objective is quadratic"
    if not has_entries(model.A):
        return f"A is {model.A.kind}"
    if cpu.native is None:
        return "gpusaddle was installed without a C++ compiler"
    return "A has over a billion entries" if model.A.size > MOST_ENTRIES else None


def set_up(model: Model) -> float:
    return float(np.dot(SET_UP, (model.A.entries, *model.A.shape)))


def codes(basis: Basis) -> HostArray:
    """The number in `PLACES` of each column's place, and then of each row's."""
    places = np.append(basis.columns, basis.rows)
    return (places == np.array(PLACES)[:, None]).argmax(axis=0).astype(np.int8)


def pivot(
    task: Task,
    start: Basis | HostPoint | None,
    most_work: float,
    purpose: str,
    most_pivots: float = math.inf,
    replay: Callable[[HostArray, Stage], Stage] | None = None,
) -> Generator[Candidate, None, str]:
    """From a basis, by crossover from a pair, or from a cold start. Returns why it has no more.

    `replay` gets x and y after 0, 1, 4, 16… pivots and at the end, with the candidates to pass on.
    """
    run, model, needed = task.run, task.model, BYTES * task.model.A.size
    if (most_work := most_work - set_up(model)) < 2 * set_up(model):
        return TOO_LONG
    if needed > FEW_BYTES and needed > task.backend.on_host().free_memory():
        return "the simplex method would not fit in memory"
    places = codes(start) if isinstance(start, Basis) else None
    phase = Phase.CROSSOVER if purpose == Phase.CROSSOVER else Phase.SIMPLEX
    with run.budget.phase(phase):
        lp = Arrays(model)
        problem = lp.compiled() if places is None else resumed(lp, places)
    point = list(map(np.ascontiguousarray, start if isinstance(start, tuple) else ([], [])))
    for wide, tolerance in PASSES:
        limits = most_work, most_pivots, bool(replay)
        call = partial(cpu.native.simplex.run, problem, wide, tolerance, places, *point, *limits)
        with run.budget.phase(phase):
            long = model.A.size > LONG_SIZE and most_work > TRIFLE
            found = interruptible(run.budget, partial(_counted, run, call), long=long)
        precision = " in extended precision" * wide
        outcome = OUTCOMES[found["outcome"]]
        run.note(f"{purpose}: {outcome} after {found['pivots']:,} pivots{precision}")
        if isinstance(start, Basis) and found["outcome"] == "optimal" and not wide:
            keep(problem, lp, found["places"])
        ends = _candidates(task, found)
        path = found["path"].reshape(-1, sum(model.A.shape) or 1)
        yield from replay(path, ends) if replay else ends
        if found["outcome"] == "out of work":
            return TOO_LONG
        if task.findings.ray is not None:
            break
        places, most_work = found["places"], most_work - found["work"]
        most_pivots -= found["pivots"]
    return "the simplex method found none that passes the check"


def _counted(run: Run, call: Callable[[Any], dict[str, Any]], stop: Any) -> dict[str, Any]:
    """Its pivots count even if a limit ends the call, whose answer is then dropped."""
    found = call(stop)
    run.pivots += found["pivots"]
    return found


def _candidates(task: Task, found: dict[str, Any]) -> Stage:
    model, outcome = task.model, found["outcome"]
    x, y = found["point"][: (n := len(model.c))], found["point"][n:]
    if outcome == "optimal":
        places = np.array(PLACES)[found["places"]]
        x = np.where(places[:n] == "lower", model.lower, x)
        x = np.where(places[:n] == "upper", model.upper, x)
        yield Point(x, y, Basis(places[:n], places[n:]))
    elif outcome in ("infeasible", "unbounded") and not task.has_optimum:
        dual = outcome == "infeasible"
        direction = np.split(found["ray"], [n])[dual]
        for ray in certify(model, direction, dual, sharpen_on=task.backend.on_host()):
            yield from (ray, Feasible(x))
