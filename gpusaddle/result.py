"""What a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

RESULT_VECTORS = "x", "y", "z", "reduced_costs", "ray", "row_strategy", "column_strategy"
PLACES = ("basic", "lower", "upper", "free")


class Status(StrEnum):
    """How a solve ended. Members compare equal to their strings."""

    OPTIMAL = "optimal"  # the checker accepted x and y on the user's own data
    INFEASIBLE = "infeasible"  # `ray` is a Farkas certificate over the rows, and then G's
    UNBOUNDED = "unbounded"  # x is feasible, and the objective improves without end along `ray`
    NOT_MINIMAX = "not_minimax"  # x, y is stationary, but fails the second-order test
    DIVERGED = "diverged"  # the iterates blew up, or the user's function kept returning NaN
    STALLED = "stalled"  # from here down, x and y are the best point so far
    TIME_LIMIT = "time_limit"
    STEP_LIMIT = "step_limit"
    INTERRUPTED = "interrupted"  # by Ctrl-C, or by a callback that returned True

    @property
    def conclusive(self) -> bool:
        """Whether the status is proved: optimal, infeasible or unbounded."""
        return self in ("optimal", "infeasible", "unbounded")


@dataclass(frozen=True, kw_only=True, slots=True)
class Record:
    """The state after a step, or after a block of `split` steps, as the method estimates it.

    `primal`, `dual` and `gap` are relative. For a `Minimax`, `primal` and `dual` are the projected
    gradient's norms over x and y, and `gap` is zero.
    """

    step: int
    seconds: float
    method: str
    objective: float
    primal: float
    dual: float
    gap: float
    eta: float
    bracket: tuple[float, ...] | None = None  # L(x⁺, y), L(x⁺, y⁺) and L(x, y⁺), if they were found
    point: tuple[float, ...] | None = None  # (x, y), for a small problem
    # In a callback: returns the best point before this step, at the price of a check.
    best: "Callable[[], Result] | None" = field(default=None, repr=False, compare=False)
    exploitability: float | None = None  # of a game's strategies, in the payoffs' units

    def __getattr__(self, name: str) -> None:
        if name != "exploitability":  # which the pickles of earlier releases lack
            raise AttributeError(f"a Record has no {name!r}")


@dataclass(frozen=True, eq=False)
class Basis:
    """Where each column, and each row's activity, stands at a vertex: arrays of strings.

    Each is "basic"; or on its "lower" or "upper" bound; or "free": without bounds, and at zero.
    """

    columns: Any
    rows: Any

    @classmethod
    def _of(cls, codes: Any, n: int) -> Self | None:
        """From the numbers in `PLACES` of n columns and then the rows, which are not spelt out
        until they are read."""
        if codes is None:
            return None
        basis = object.__new__(cls)
        vars(basis)["_coded"] = codes, n
        return basis

    def _codes(self) -> Any:
        if "rows" not in vars(self):
            return vars(self)["_coded"][0]
        places = np.append(self.columns, self.rows)
        return (places == np.array(PLACES)[:, None]).argmax(axis=0).astype(np.int8)

    def __getattr__(self, name: str) -> Any:
        if name not in ("columns", "rows") or "_coded" not in vars(self):
            raise AttributeError(f"a Basis has no {name!r}")
        codes, n = vars(self)["_coded"]
        places = np.array(PLACES)[codes]
        vars(self).update(columns=places[:n], rows=places[n:])
        return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return {"columns": self.columns, "rows": self.rows}


class Learnt(NamedTuple):
    """What `regret` knows of one player: four vectors by sequence, and two by the rows of E."""

    regrets: Any
    shares: Any  # of the actions, in the next round
    gains: Any  # of the last round
    average: Any  # plan
    cross: Any  # the sums by which each round's gains are regressed on those of the one before
    squares: Any


class Regrets(NamedTuple):
    """All that `regret` needs, beside the best plans, to go on as if it had not stopped."""

    rounds: int
    weight: float  # of all those in the averages, over that of the last
    exploitability: float  # of the best plans, by which a later solve knows the game for the same
    players: tuple[Learnt, Learnt]  # the row player first


class Start(NamedTuple):
    """Where a solve begins: x and y as vectors on the host, and a basis."""

    point: tuple[Any, Any] | None = None
    basis: Basis | None = None
    cold_work: float = 0.0  # of a solve that cannot use that basis, if that is known
    z: Any = None  # beside the point, for a cone program
    regrets: Regrets | None = None  # and for a game


class _WhenAsked:
    """A field that may be given a function, which makes its value when that is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type | None = None) -> Any:
        if result is not None and callable(make := vars(result)[self._name]):
            vars(result)[self._name] = make()
        return None if result is None else vars(result)[self._name]

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self._name] = value


@dataclass(kw_only=True, eq=False)
class Result:
    """The outcome of `solve`. A field that does not apply to the problem is None."""

    status: Status
    message: str
    x: Any
    y: Any
    objective: float
    error: float  # the checker's measure of x and y; `optimal` needs it to be at most `tol`
    steps: int = 0
    seconds: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)  # those seconds, by what took them
    history: list[Record] = field(default_factory=list)
    log: list[str] = field(default_factory=list)  # each choice that was made, with its reason
    z: Any = None  # of a cone program: the multipliers of G's rows
    reduced_costs: Any = None
    violation: float | None = None  # of an LP's rows and bounds: the largest, in absolute terms
    ray: Any = None
    basis: Basis | None = None  # if x is a vertex
    pivots: int = 0  # of the simplex method, which are not steps
    row_strategy: Any = None
    column_strategy: Any = None
    exploitability: float | None = None
    # Of a game tree: each information set's name, to each action's name, to its probability.
    row_behaviour: Any = _WhenAsked()
    column_behaviour: Any = _WhenAsked()
    _lineages: tuple[Any, Any] = (None, None)  # its problem's, by which it is matched as a start
    _last_basis: Basis | None = None  # at which the pivots ended, if that is no optimal vertex
    _cold_work: float = 0.0  # as a `Start`'s
    _regrets: Regrets | None = None

    def _with(self, **changes: Any) -> Self:
        """As `dataclasses.replace` does, in a tenth of the time."""
        other = object.__new__(type(self))
        other.__dict__ = vars(self) | changes
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in list(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"phases": {}} | state)  # which the pickles of earlier releases lack

    def __repr__(self) -> str:
        effort = f"{self.steps} steps, {self.seconds:.3g} s"
        return f"<Result: {self.status}, objective {self.objective:.10g}, {effort}>"
