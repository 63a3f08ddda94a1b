"""Saving the best point so far, every so many seconds."""

import warnings
from collections.abc import Callable

from ..errors import InputError, InputWarning
from ..problems import validation
from ..result import Result
from .process import Process
from .run import Run


def keep_checkpoints(
    run: Run, process: Process, write: Callable[[Result], None], every: float
) -> Callable[[Result], None]:
    """Save between the run's steps from now on. Returns what saves the final result."""
    due = process.read(lambda: validation.positive("checkpoint_every", every, zero=True))

    def save(result: Result) -> None:
        try:
            process.write(lambda: write(result))
        except InputError as error:  # a full disk must not cost the solve
            run.note(str(error))
            warnings.warn(str(error), InputWarning, stacklevel=3)

    def save_if_due() -> None:
        nonlocal due
        if process.is_due(run.budget.elapsed >= due):
            save(process.gather(run.best()))
            due = run.budget.elapsed + every

    run.after_step = save_if_due
    if process.alone:  # other ranks would not join in
        run.before_failing = lambda: save(run.best())
    return save
