"""Saving the best point so far, every so many seconds."""

import warnings
from collections.abc import Callable

from ..errors import InputError, InputWarning
from ..problems import validation
from ..result import Result
from .ranks import Ranks
from .run import Run


def keep_checkpoints(
    run: Run, ranks: Ranks, write: Callable[[Result], None], every: float
) -> Callable[[Result], None]:
    """Save between the run's steps from now on. Returns what saves the final result."""
    due = ranks.comm.agree(lambda: validation.positive("checkpoint_every", every, zero=True))

    def save(result: Result) -> None:
        try:
            ranks.on_first(lambda: write(result))
        except InputError as error:  # a full disk must not cost the solve
            run.note(str(error))
            warnings.warn(str(error), InputWarning, stacklevel=3)

    def save_if_due() -> None:
        nonlocal due
        if ranks.comm.any(run.budget.elapsed >= due):
            save(ranks.gather(run.best()))
            due = run.budget.elapsed + every

    run.after_step = save_if_due
    if not ranks.distributed:  # where the other ranks would not join in
        run.before_failing = lambda: save(run.best())
    return save
