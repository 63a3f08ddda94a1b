"""The arguments of `solve`, validated once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..options import Implicit, QuasiNewton
from ..problems import validation
from ..result import Record

METHODS = ("auto", "barrier", "split", "implicit", "quasi-newton", "regret", "simplex")
LINEAR_SOLVERS = ("auto", "direct", "diagonal", "low-rank", "amg")
PRECISIONS = ("auto", "float64", "float32")
LOCAL_SLACK = 100  # tolerances by which a single entry, or a test in balanced units, may miss


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str | Implicit | QuasiNewton = "auto"
    tol: float = 1e-8
    time_limit: float | None = None
    max_steps: int | None = None
    threads: int | None = None
    callback: Callable[[Record], object] | None = None
    verbose: bool = False
    presolve: bool = True
    linear_solver: str = "auto"
    precision: str = "auto"
    vertex: bool | str = "auto"
    exploitability: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, Implicit | QuasiNewton):
            validation.choice("method", self.method, METHODS)
        validation.choice("linear_solver", self.linear_solver, LINEAR_SOLVERS)
        validation.choice("precision", self.precision, PRECISIONS)
        if isinstance(self.vertex, bool | np.bool_):
            object.__setattr__(self, "vertex", bool(self.vertex))
        elif not (isinstance(self.vertex, str) and self.vertex == "auto"):
            raise InputError(f"vertex must be True, False or 'auto', not {self.vertex!r}")
        if math.isinf(validation.positive("tol", self.tol)):
            raise InputError("tol must be finite")
        if self.exploitability is not None:
            validation.positive("exploitability", self.exploitability)
            validation.number("exploitability", self.exploitability)
        if self.time_limit is not None:
            validation.positive("time_limit", self.time_limit, zero=True)
        for name, least in (("max_steps", 0), ("threads", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, validation.count(name, getattr(self, name), least))
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")
        if self.precision == "float32" and self.method_name not in ("auto", "split"):
            raise InputError(f"precision 'float32' is for split, not for {self.method_name}")

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    @property
    def options(self) -> Implicit | QuasiNewton | None:
        """Those of a smooth method, if one was asked for."""
        if not isinstance(self.method, str):
            return self.method
        if self.method == "implicit":
            return Implicit()
        return QuasiNewton() if self.method == "quasi-newton" else None
