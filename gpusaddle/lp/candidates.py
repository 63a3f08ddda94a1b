"""What the stages of a solve propose. All of it is in the user's units, and none is a verdict."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

from ..backends import Backend, HostArray
from ..driver.run import Report, Run
from ..driver.settings import Settings
from ..linalg.kkt import Kkt
from ..result import Basis, Result
from .kept import Kept
from .model import HostPoint, Model
from .presolve import Presolved


@dataclass(eq=False, slots=True)
class Point:
    """It may be optimal."""

    x: HostArray
    y: HostArray
    basis: Basis | None = None
    polished: bool = False  # of a QP: exact on its active set


@dataclass(eq=False, slots=True)
class Draft:
    """A method's best point so far, which is worth fetching only if the solve ends here."""

    fetch: Callable[[], HostPoint]


@dataclass(eq=False, slots=True)
class Feasible:
    """It may meet the constraints."""

    x: HostArray


@dataclass(eq=False, slots=True)
class Ray:
    """Over the rows if it is `dual`, and then it may prove infeasibility; else over the columns."""

    direction: HostArray
    dual: bool
    proved_on: Model | None = None  # if the checker has accepted it for that model already


class Setback(Enum):
    """A stage's word that another should have a turn."""

    STALL = "a method has stopped gaining"
    DOUBT = "the LP may have no optimum"
    SPENT = "points that the method takes for perfect are refused"


Candidate: TypeAlias = Point | Draft | Feasible | Ray | Setback
Stage: TypeAlias = Iterator[Candidate]


@dataclass(eq=False)
class Findings:
    """What has been established so far. The search writes it, and stages read it."""

    best: Result | None = None
    feasible: HostArray | None = None
    ray: HostArray | None = None  # of endless gain, which needs a feasible point to be a verdict


class Row(NamedTuple):
    """Of the route. The words are the manual's."""

    when: str
    applies: Callable[[Any], object]
    what: str
    run: Callable[[Any], Iterable[Any]]


class Route(NamedTuple):
    """Each part's rows call the next part."""

    stages: Sequence[Row]
    forms: Sequence[Row]
    methods: Sequence[Row]
    split: Sequence[Row]


def take(rows: Sequence[Row], state: object) -> Iterator[Any]:
    for row in rows:
        if row.applies(state):
            yield from row.run(state)


@dataclass(eq=False, slots=True)
class Task:
    """All that a stage is given."""

    route: Route
    run: Run
    backend: Backend
    settings: Settings
    model: Model
    findings: Findings
    error: Callable[[Report], float] = attrgetter("error")  # about what the judge would find
    start: HostPoint | None = None
    basis: Basis | None = None
    kkt: Kkt | None = None  # of the first form, once it is prepared
    presolved: Presolved | None = None  # that form, unless it is the model itself
    kept: Kept = field(default_factory=Kept)
    auxiliary: bool = False  # whether it only serves the search for another's ray
    has_optimum: bool = False  # for certain, so that no ray is sought
