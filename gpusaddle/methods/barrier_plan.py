"""Running the barrier: the choice of its linear solver, and of its start."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

from ..backends.matrices import explicit
from ..errors import InputError
from ..linalg.direct import DirectSystem, direct_system
from ..linalg.iterative import KrylovSystem
from ..linalg.multigrid import Multigrid, looks_like_network
from ..linalg.preconditioners import Diagonal, LowRank
from ..linalg.saddle import SaddleSystem
from ..lp.resident import Resident
from .barrier import Barrier
from .costs import CHEAP, Costs
from .driver import Report, Run
from .stage import Stage, Standing

WARM = 5e-3  # the error from which a point saves the barrier about a third of its steps
WARM_PATIENCE = 10  # steps in which a warm barrier must halve its error
DARING = 1e7  # the factor on η after a stall: longer steps, at the risk of a singular system

Option = tuple[float, Callable[[], SaddleSystem]]  # a predicted cost, and what makes the solver


class BarrierPlan:
    def __init__(self, run: Run, lp: Resident, costs: Costs, standing: Standing) -> None:
        self.run, self.lp, self.costs, self.standing = run, lp, costs, standing

    @cached_property
    def direct(self) -> DirectSystem | str:
        """The factorisation, or why there can be none."""
        backend = self.lp.backend
        free = backend.on_host().free_memory() / 2
        if explicit(self.lp.A) is None:
            return "A is an operator"
        if self.costs.analysis()[1] > free:
            return "even predicting a factorisation would not fit in memory"
        system = direct_system(backend, self.lp.A)
        if system.forecast.library == "dense Cholesky":
            free = min(free, backend.free_memory())
        if system.forecast.memory > free:
            return f"a factorisation would need {system.forecast.memory / 1e9:.1f} GB"
        return system

    @cached_property
    def network(self) -> bool:
        return looks_like_network(self.lp.A, self.lp.scaling.rows)

    def _krylov(self, kind: str) -> SaddleSystem:
        lp = self.lp
        if kind == "amg" and explicit(lp.A) is None:
            raise InputError("linear_solver 'amg' needs the entries of A, which is an operator")
        choices: dict[str, Callable[..., Diagonal]] = {
            "diagonal": Diagonal,
            "low-rank": LowRank,
            "amg": partial(Multigrid, units=lp.scaling.rows),
        }
        return KrylovSystem(lp.backend, lp.A, choices[kind] if lp.m else Diagonal)

    def options(self) -> list[Option]:
        """The promising solvers, the cheapest first."""
        direct, multigrid = self.direct, self.costs.multigrid
        options: list[Option] = []
        if not isinstance(direct, str):
            options.append((self.costs.barrier(direct), lambda: direct))
        if not (options and options[0][0] < max(multigrid, CHEAP / 5)) and self.network:
            options.insert(0, (multigrid, partial(self._krylov, "amg")))
        return options

    def stages_with(self, system: SaddleSystem, why: str) -> Iterator[Stage]:
        """From a good point if there is one; and if that stalls, or there is none, from scratch."""
        best, error = self.standing.best, self.standing.error
        self.run.note(f"barrier, by {system.description}: {why}")
        if best and (error < WARM or math.isinf(error)):
            yield Stage(Barrier(self.lp, system, best), _slow_to_halve())
            self.run.note("barrier again, without the warm start")
        yield Stage(Barrier(self.lp, system))
        if system.exact:
            self.run.note("barrier again, with a larger η: the solution may lie very far out")
            yield Stage(Barrier(self.lp, system, daring=DARING))

    def stages(self) -> Iterator[Stage]:
        """The barrier alone, with the linear solver that the user named or the cheapest."""
        wish = self.run.settings.linear_solver
        if wish == "auto":
            for cost, make in (options := self.options()):
                yield from self.stages_with(make(), f"predicted to take {cost:.2g} s")
            if not options:
                yield from self.stages_with(self._krylov("low-rank"), str(self.direct))
        elif wish != "direct":
            yield from self.stages_with(self._krylov(wish), "as asked")
        elif isinstance(self.direct, str):
            raise InputError(f"linear_solver 'direct' cannot be used: {self.direct}")
        else:
            yield from self.stages_with(self.direct, "as asked")


def _slow_to_halve() -> Callable[[Report], bool]:
    errors: list[float] = []

    def until(report: Report) -> bool:
        errors.append(report.error)
        return len(errors) > WARM_PATIENCE and report.error > errors[-WARM_PATIENCE] / 2

    return until
