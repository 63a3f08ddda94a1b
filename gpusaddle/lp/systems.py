"""The linear solvers that the barrier may use in one attempt."""

import math
from collections.abc import Callable
from functools import cached_property, partial

from ..backends.matrices import has_entries
from ..errors import InputError
from ..linalg import work
from ..linalg.direct import DirectSystem
from ..linalg.iterative import KrylovSystem
from ..linalg.kkt import Kkt
from ..linalg.multigrid import Multigrid, is_network
from ..linalg.preconditioners import Diagonal, LowRank
from ..linalg.projected import ProjectedSystem
from ..linalg.saddle import SaddleSystem
from .device_lp import DeviceLp


class Systems:
    def __init__(self, lp: DeviceLp, kkt: Kkt) -> None:
        self._lp, self.kkt = lp, kkt
        kkt.set_values(lp.A, lp.Q)

    @property
    def why_no_factor(self) -> str:
        A = self._lp.A
        return "a factor would not fit in memory" if has_entries(A) else f"A is {A.kind}"

    def within(self, most_work: float = math.inf, effort: float = math.inf) -> list[SaddleSystem]:
        """Those whose step takes at most this work, the cheapest first."""
        A, systems = self._lp.A, list[SaddleSystem]()
        if self._suits_multigrid:
            systems.append(self._krylov("amg"))
            systems[0].step_work = multigrid = work.multigrid_step(A)
            # Dissection, which comes later, may yet save that much.
            most_work, effort = 3 * multigrid, math.inf
        if has_entries(A) and self.kkt.analyse(most_work, effort):
            systems.append(DirectSystem(self.kkt))
        return sorted(map(self._completed, systems), key=lambda system: system.step_work)

    def named(self, name: str) -> SaddleSystem:
        if name != "direct":
            return self._completed(self._krylov(name))
        if has_entries(self._lp.A) and self.kkt.analyse():
            return self._completed(DirectSystem(self.kkt))
        raise InputError(f"linear_solver 'direct' cannot be used: {self.why_no_factor}")

    @cached_property
    def _suits_multigrid(self) -> bool:
        lp = self._lp
        large = work.multigrid_step(lp.A) > work.TRIFLE / 10
        return large and not lp.cones and is_network(lp.A, lp.scaling.rows)

    def _krylov(self, name: str) -> SaddleSystem:
        lp = self._lp
        if name == "amg" and not has_entries(lp.A):
            raise InputError("linear_solver 'amg' needs the entries of A, which is an operator")
        kind: Callable[..., Diagonal] = LowRank if name == "low-rank" else Diagonal
        if name == "amg":
            kind = partial(Multigrid, units=lp.scaling.rows)
        return KrylovSystem(lp.backend, lp.A, kind if lp.m else Diagonal)

    def _completed(self, system: SaddleSystem) -> SaddleSystem:
        """With all of Q, where the system has only its diagonal."""
        Q = self._lp.Q
        return system if Q.separable or system.has_corner else ProjectedSystem(system, Q)
