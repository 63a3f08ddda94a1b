"""The solve of a cone program: an LP's, in which z follows y."""

import numpy as np

from ..backends import Backend
from ..backends.matrices import has_entries
from ..driver.run import Run
from ..errors import InputError
from ..problems.conic import ConeProgram
from ..result import Result, Start
from .job import LpJob
from .kept import Kept


class ConeJob(LpJob):
    has_vertices = False

    def __init__(self, run: Run, problem: ConeProgram, kept: Kept) -> None:
        super().__init__(run, problem, kept)
        settings, self._wants_vertex = run.settings, False
        if settings.linear_solver not in ("auto", "direct"):
            why = "the barrier takes cones only through a factor"
            raise InputError(f"linear_solver {settings.linear_solver!r} cannot be used: {why}")
        if settings.method == "barrier" and not has_entries(self.model.A):
            why = "with cones it needs the entries of A and G; use 'auto' or 'split'"
            raise InputError(f"method 'barrier' cannot be used: {why}")

    def solve(self, backend: Backend, start: Start) -> Result:
        if start.point:
            z = np.zeros(self.model.cones.rows) if start.z is None else start.z
            start = start._replace(point=(start.point[0], np.append(start.point[1], z)))
        return super().solve(backend, start._replace(basis=None))

    def _present(self, verdict: Result) -> Result:
        result, rows = super()._present(verdict), self.sizes[1]
        result.y, result.z = result.y[:rows], result.y[rows:]
        return result
