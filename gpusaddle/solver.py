"""A problem that is edited in place, and solved again from where its last solve ended."""

import inspect
import math
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .backends import csr
from .backends.devices import require_device
from .backends.matrices import Matrix, Resident, ResidentDense
from .driver.process import Process
from .driver.run import was_ctrl_c
from .driver.settings import Settings
from .errors import InputError, InputTypeError
from .lp.kept import Kept
from .lp.model import is_sparse_enough
from .problems import growth
from .problems.conic import FIXED_COLUMNS, ConeProgram
from .problems.games import MatrixGame
from .problems.lineage import Ending
from .problems.linear import LinearProgram
from .result import Result
from .solve import Call, carry_out, prepare_process, solve

OPTIONS = tuple(inspect.signature(solve).parameters)[1:]
NOT_GIVEN: Any = object()


class Solver:
    """For a loop of related LPs, QPs, cone programs or matrix games, with the options of `solve`.

    It owns a copy of the problem, and keeps what the next solve can use: the basis with its
    factors, or the scaling, the order of K and the last point. A bad edit changes nothing.

    >>> solver = Solver(LinearProgram([2, 1], [[1, 1]], None, 3, maximize=True))
    >>> solver.solve().objective
    6.0
    >>> solver.add_rows([1, 0], None, 2)
    >>> solver.solve().objective
    5.0
    """

    def __init__(self, problem: Any, **options: Any) -> None:
        if not isinstance(problem, LinearProgram | ConeProgram | MatrixGame):
            kinds = "a LinearProgram, a QuadraticProgram, a ConeProgram or a MatrixGame"
            raise InputError(f"a Solver takes {kinds}, not {type(problem).__name__}")
        if problem._ranks:
            raise InputError("a distributed problem cannot be changed: use gs.solve")
        self._first_start = options.pop("start", None)
        self._options, self._call = options, _call_of(options)
        self._problem = _copied(problem._validated())
        self._store(self._problem)
        self._additions: list[growth.Addition] = []  # which are joined when the problem is needed
        self._ending: Ending | None = None
        self._kept: Kept | None = None
        self._process, self._lock = Process(lasting=True), threading.Lock()
        prepare_process()

    @property
    def problem(self) -> Any:
        """A copy of the problem as it now stands."""
        problem = _copied(self._joined())
        if self._is_dense and sp.issparse(problem.A):
            vars(problem)["A"] = problem.A.toarray()
        return problem

    def update(self, **changes: Any) -> None:
        """Change any of the arguments of the problem's constructor."""
        with self._turn():
            before = self._current()
            problem = before._changed(changes, "update")
            if "problem" in changes:
                vars(problem)["problem"] = _copied(problem.problem._validated())
            if "G" in changes:
                vars(problem)["G"] = _copy_of(problem.G)
            if "A" in changes:
                _copy_matrix(getattr(problem, "problem", problem))
                self._store(problem)
            if problem.shape != before.shape:
                self._ending = self._kept = None
            self._problem = problem

    def add_rows(
        self,
        A: Any,
        row_lower: Any = NOT_GIVEN,
        row_upper: Any = NOT_GIVEN,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        """After the problem's own. A game takes the payoffs alone."""
        self._add(0, {"A": A, "row_lower": row_lower, "row_upper": row_upper}, names)

    def add_columns(
        self,
        c: Any = NOT_GIVEN,
        A: Any = NOT_GIVEN,
        lower: Any = 0,
        upper: Any = math.inf,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        """The same for columns. They have no part in Q, or in G."""
        given = {"A": A, "c": c, "lower": lower, "upper": upper}
        if isinstance(self._problem, MatrixGame) and np.isscalar(lower) and np.isscalar(upper):
            payoffs = {"A": c} if A is NOT_GIVEN else {"A": A, "c": c}
            given = payoffs if (lower, upper) == (0, math.inf) else given
        self._add(1, given, names)

    def remove(self, rows: Any = (), columns: Any = ()) -> None:
        """They are given by index, by name or by a mask."""
        with self._turn():
            problem = self._current()._shrunk(rows, columns)
            if isinstance(problem, MatrixGame) and 0 in problem.shape:
                raise InputError("each player needs a strategy, so the last cannot be removed")
            self._problem = problem

    def solve(self, **options: Any) -> Result:
        """These options hold for this solve alone. A `start` takes the place of the last result."""
        with self._turn():
            given = options.pop("start", None)
            call = _call_of(self._options | options) if options else self._call
            problem, start = self._current(), self._start(given, call)
            # Ctrl-C or an error may come between any two lines, and leave what is kept half made.
            kept, self._kept = self._kept, None
            kept = kept or Kept(lasting=True)
            result = carry_out(problem, call, start, self._process, kept)
            self._kept = None if was_ctrl_c(result) else kept
            ending = Ending.of(result)
            if ending.has_point or ending.codes is not None:
                self._ending = ending
            return result

    def _start(self, given: Any, call: Call) -> Any:
        first, self._first_start = self._first_start, None
        if given is not None or first is not None:
            return first if given is None else given
        if self._ending and call.settings.method not in ("auto", "simplex"):
            return self._ending._replace(codes=None)  # or pivots would take that method's place
        return self._ending

    def _turn(self) -> AbstractContextManager[bool]:
        """A solve works on what is kept without the interpreter's lock, so nothing may overlap it.
        The lock's own `with` is compiled, and Ctrl-C cannot leave it held."""
        if self._lock.locked():
            raise InputError("this Solver is in use, by its own callback or by another thread")
        return self._lock

    def _add(self, axis: int, given: dict[str, Any], names: Sequence[str] | None) -> None:
        wanted, kind = ("A", *self._problem._vectors[axis]), ("add_rows", "add_columns")[axis]
        vectors = {name: value for name, value in given.items() if value is not NOT_GIVEN}
        if vectors.keys() != set(wanted):
            takes = "the payoffs alone" if len(wanted) == 1 else ", ".join(given)
            raise InputTypeError(f"{kind} of a {type(self._problem).__name__} takes {takes}")
        with self._turn():
            if self._additions and self._additions[0].axis != axis:
                self._current()
            if axis and isinstance(getattr(self._problem, "G", None), Matrix):
                raise InputError(FIXED_COLUMNS)
            addition = growth.addition(self._problem, axis, vectors.pop("A"), vectors, names)
            self._additions.append(addition)

    def _joined(self) -> Any:
        return self._problem._grown(self._additions) if self._additions else self._problem

    def _current(self) -> Any:
        if self._additions:
            vars(self).update(_problem=self._joined(), _additions=[])  # which Ctrl-C cannot part
        return self._problem

    def _store(self, problem: Any) -> None:
        """A is held in the form that the methods read."""
        self._is_dense = isinstance(problem, LinearProgram) and isinstance(problem._A, np.ndarray)
        if self._is_dense and is_sparse_enough(problem.A):
            vars(problem)["A"] = csr.of_dense(problem.A)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle has the problem, the options and the start, but no factors."""
        starts = {"_ending": self._ending, "_first_start": self._first_start}
        return partial(type(self), **self._options), (self.problem,), starts

    def __repr__(self) -> str:
        return f"<Solver of {self._joined()!r}>"


def _call_of(options: dict[str, Any]) -> Call:
    if unknown := options.keys() - set(OPTIONS):
        known = ", ".join(OPTIONS)
        raise InputTypeError(f"a Solver has no option {min(unknown)}; it takes {known}")
    outer = {name: options[name] for name in Call._fields if name in options}
    call = Call(Settings(**{k: v for k, v in options.items() if k not in outer}), **outer)
    require_device(call.device)
    return call


def _copy_of(value: Any) -> Any:
    """An operator cannot be copied."""
    if sp.issparse(value):
        return csr.copied(value)
    return value if isinstance(value, Matrix) else value.copy()


def _copy_matrix(problem: Any) -> None:
    """Nothing changes a resident A, but the host's copy of it must not be shared."""
    if isinstance(A := getattr(problem, "_A", None), Resident | ResidentDense):
        problem._keep("A", type(A)(A.there))
    else:
        vars(problem)["A"] = _copy_of(problem.A)


def _copied(problem: Any) -> Any:
    twin = problem._twin()
    names = "Q", "G", "h", *problem._vectors[0], *problem._vectors[1]
    if isinstance(problem, ConeProgram):
        vars(twin)["problem"] = _copied(problem.problem)
    else:
        _copy_matrix(twin)
    vars(twin).update({name: _copy_of(vars(twin)[name]) for name in names if name in vars(twin)})
    return twin
