"""A GPU's self-test, and its race with the CPU, cuOpt and MPAX, to paste into a bug report."""

import subprocess
import sys
from functools import partial
from unittest.mock import patch

from gpusaddle import gallery
from gpusaddle.backends import Backend

from ..harness.race import race
from ..harness.tables import by_solver
from ..peers.lp import SOLVERS, ours

LIMIT, SIZE = 60.0, 10
FAMILIES = {
    name: getattr(gallery, name) for name in ("cover", "svm", "flow2d", "multi", "staircase")
}


def _command(folder, *arguments):
    words = [sys.executable, "-m", "gpusaddle", *arguments]
    done = subprocess.run(words, capture_output=True, text=True, cwd=folder)
    return {
        "command": " ".join(arguments),
        "said": done.stdout + done.stderr,
        "code": done.returncode,
    }


def _barrier(lp, tol, limit, lends_order):
    with patch.object(Backend, "lends_order", lends_order):
        return ours(lp, tol, limit, method="barrier", linear_solver="direct", device="cuda")


def rows(options):
    yield _command(options.output, "info")
    yield (selftest := _command(options.output, "selftest", "--device", "cuda"))
    solvers = options.solvers(SOLVERS, ("cuOpt", "MPAX")) | {
        "gpusaddle": partial(ours, device="cuda")
    }
    solvers["gpusaddle, barrier in cuDSS's order"] = partial(_barrier, lends_order=False)
    solvers["gpusaddle, barrier in our order"] = partial(_barrier, lends_order=True)
    solvers["gpusaddle, CPU"] = partial(ours, device="cpu")
    for name, make in options.problems(FAMILIES).items() if not selftest["code"] else ():
        yield from race(name, make(SIZE), solvers, options.tol, options.limit)


def table(rows):
    parts = [
        f"`gpusaddle {row['command']}`\n\n```\n{row['said']}```" for row in rows if "said" in row
    ]
    runs = [row for row in rows if "solver" in row]
    race_or_why = (
        by_solver(runs, "Family; seconds")
        if runs
        else "The self-test failed, so there was no race."
    )
    return "\n\n".join([*parts, race_or_why])
