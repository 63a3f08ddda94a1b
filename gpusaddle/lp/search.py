"""The one loop that judges candidates, and keeps the best."""

from typing import Protocol

from ..backends import HostArray
from ..backends.budget import Budget, Phase
from ..result import Result
from .candidates import Draft, Feasible, Findings, Point, Ray, Stage


class Judge(Protocol):
    def point(self, candidate: Point) -> Result:
        """`optimal`, or `stalled` with the point's error."""

    def is_feasible(self, x: HostArray) -> bool:
        return False

    def proves(self, ray: Ray) -> bool:
        return False


def _rank(verdict: Result) -> tuple[bool, float]:
    gap = verdict.exploitability
    return not verdict.status.conclusive, verdict.error if gap is None else gap


class Search:
    def __init__(self, judge: Judge, origin: Point, budget: Budget, given: bool = False) -> None:
        """`origin` is the answer if the solve ends before there is any other; and if the user has
        `given` it, before there is a better one."""
        self.findings = Findings()
        self.farkas: HostArray | None = None  # the ray that proves infeasibility
        self.polished = False  # whether the optimal point came so
        self._judge, self._origin, self._budget = judge, origin, budget
        self._draft: Draft | None = None
        self._owed = given  # whether the origin has yet to be judged

    @property
    def unbounded(self) -> bool:
        return self.findings.ray is not None and self.findings.feasible is not None

    def run(self, candidates: Stage) -> bool:
        """Whether a point is optimal, or a ray has proved that none is."""
        findings = self.findings
        for candidate in candidates:
            match candidate:
                case Draft():
                    self._draft = candidate
                case Point() if self._keep(candidate).status.conclusive:
                    self._draft, self.polished = None, candidate.polished
                    return True
                case Feasible(x) if self._judge.is_feasible(x):
                    findings.feasible = x
                case Ray(direction, dual=True) if self._judge.proves(candidate):
                    self.farkas = direction
                case Ray(direction, dual=False) if self._judge.proves(candidate):
                    findings.ray = direction
            if self.farkas is not None or self.unbounded:
                return True
        return False

    def best(self) -> Result:
        if draft := self._draft:
            self._draft = None
            self._keep(Point(*draft.fetch()))
        best = self.findings.best
        if not best or (self._owed and not best.status.conclusive):
            self._owed = False
            self._keep(self._origin)
        assert self.findings.best
        return self.findings.best

    def _keep(self, candidate: Point) -> Result:
        with self._budget.phase(Phase.CHECKS):
            verdict, best = self._judge.point(candidate), self.findings.best
        if best is None or _rank(verdict) < _rank(best):
            self.findings.best = verdict
        return verdict
