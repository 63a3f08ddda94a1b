"""Reading files of 5 million nonzeros, which HiGHS wrote, beside HiGHS."""

import tempfile
from pathlib import Path

import gpusaddle as gs

from ..harness.process import isolated, timed
from ..harness.tables import by_solver
from ..peers.lp import highs_model

LIMIT = 60.0
FILES = {"svm.mps": 7.7, "svm.lp": 7.7}


def _write(started, path, size):
    highs_model(gs.gallery.svm(size)).writeModel(path)
    return {"written": path}


def _ours(started, path):
    started()
    return {"solved": True, "seconds": timed(lambda: gs.read(path))[1]}


def _theirs(started, path):
    highs = highs_model(gs.gallery.cover(1e-3))
    started()
    status, seconds = timed(lambda: highs.readModel(path))
    return {"solved": status.name != "kError", "seconds": seconds}


def rows(options):
    for name, size in options.problems(FILES).items():
        with tempfile.TemporaryDirectory() as folder:
            made = isolated(_write, path := str(Path(folder) / name), size)
            for solver, read in {"gpusaddle": _ours, "HiGHS": _theirs}.items():
                run = isolated(read, path, limit=options.limit) if "written" in made else made
                yield {"problem": name, "solver": solver, "limit": options.limit} | run


def table(rows):
    return by_solver(rows, "File; seconds")
