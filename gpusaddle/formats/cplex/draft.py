"""An LP file's objective and constraints, built up token by token."""

import math
from array import array
from collections import Counter

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ...errors import InputError, quoted
from ...problems.linear import LinearProgram
from ...problems.packed import PackedNames
from ..draft import Draft
from ..text import Source
from .slips import name_slip
from .words import INFINITY, MIRRORED, NOT_A_NAME, RELATIONS

TYPED_COLUMNS = 10_000  # a model with more was written by a program


class CplexDraft(Draft):
    """Rows are gathered as they come, the objective being row 0."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.section, self.binaries = "", set[int]()
        self.entry_columns, self.entry_values, self.starts = array("i"), array("d"), array("q", [0])
        self.row_lower, self.row_upper, self.row_names = array("d"), array("d"), PackedNames()
        self.begin_row()

    def begin_row(self) -> None:
        self.label: str | None = None
        self.sign: float | None = None  # of the term being read
        self.factor: float | None = None
        self.multiplies = False  # whether a * has followed the factor
        self.complete = False  # whether a whole term has been read, so that a sign must come next
        self.sides: list[float | None] = [None]  # the constants between the relations
        self.relations: list[str] = []
        self.middle: int | None = None  # the side that has the variables

    def add_tokens(self, number: int, tokens: list[str]) -> None:
        for position, token in enumerate(tokens):
            if token == "+" or token == "-":
                if self.factor is not None:
                    self._constant(number)
                self.sign = (self.sign or 1.0) * (1.0 if token == "+" else -1.0)
                self.complete = False
            elif token[0] not in NOT_A_NAME and (
                token.lower() not in INFINITY or token in self.columns
            ):
                if self.complete or self.middle != len(self.relations):
                    self._open_terms(number, position, token)
                self.entry_columns.append(self._declare(number, token))
                factor = 1.0 if self.factor is None else self.factor
                if math.isinf(factor):
                    raise self.source.error(number, "a coefficient is infinite")
                self.entry_values.append((self.sign or 1.0) * factor)
                self.sign, self.factor, self.complete = None, None, True
                self.multiplies = False
            elif token == "*" and self.factor is not None:  # as in 3*x
                self.multiplies = True
            elif token in RELATIONS:
                self._relation(number, RELATIONS[token])
            elif self._number(number, position, token):
                if rest := tokens[position + 1 :]:
                    raise self.unexpected(number, rest[0], "after a constraint's right-hand side")
                return

    def unexpected(self, number: int, token: str, where: str) -> Exception:
        if slip := token[0] not in "[]," and name_slip(token):
            return self.source.error(number, f"{quoted(token)} is not expected {where}: {slip[0]}")
        order = "; a coefficient is one number, before its variable" * (token == "*")
        if token in ("[", "^", "*") and self.section == "objective":
            cause = "a quadratic term belongs in brackets, as in [ 2 x^2 ] / 2"
            return self.source.error(number, cause + order)
        if token in ("[", "^", "*"):
            return InputError(f"{self.refuse(number, 'a quadratic constraint', token)}{order}")
        if token == "->":
            return self.refuse(number, "an indicator constraint", token)
        hint = "; write a decimal point, and no commas" if token[0] == "," else ""
        return self.source.error(number, f"{quoted(token)} is not expected {where}{hint}")

    def _declare(self, number: int, name: str) -> int:
        if name[0] == "," or name.lower() == "nan":
            raise self.unexpected(number, name, "as a name")
        self.vet(number, name)
        return self.column(name)

    def vet(self, number: int, name: str) -> None:
        if (slip := name_slip(name)) and name not in self.columns:
            if slip[1]:
                raise self.source.error(number, f"{quoted(name)} is not a name: {slip[0]}")
            cause = f"{quoted(name)} (line {number}) was read as one name, but {slip[0]}"
            self.source.warn("name", cause)

    def known_column(self, number: int, name: str) -> int:
        """For the sections after the rows."""
        self.vet(number, name)
        return self.stray_column(number, name, "row, nor in the objective")

    def _open_terms(self, number: int, position: int, token: str) -> None:
        if self.complete:
            self._new_statement(number, position, token)
        if self.middle is not None:
            raise self.unexpected(number, token, "on a second side: move the variables to the left")
        self.middle = len(self.relations)

    def _new_statement(self, number: int, position: int, token: str) -> None:
        """Only `3 <= x + y` ends with a term, and then the next row starts a line."""
        if position or not self.relations:
            raise self.unexpected(number, token, "here: a sign or a relation is missing")
        self.end_row(number)

    def _number(self, number: int, position: int, token: str) -> bool:
        """Returns whether it was the right-hand side, which ends the row."""
        numeric = token[0].isdigit() or token[-1].isdigit() or token.lower() in INFINITY
        if not numeric or self.factor is not None:
            raise self.unexpected(number, token, "here")
        if self.complete:
            self._new_statement(number, position, token)
        self.factor = float(token)
        terms_to_come = self.middle is None and self.sides[0] is not None
        if not self.relations or terms_to_come or self.middle == len(self.relations):
            return False
        self.end_row(number)
        return True

    def _constant(self, number: int) -> None:
        assert self.factor is not None
        if self.multiplies:
            raise self.source.error(number, "a * must be followed by a variable")
        self.sides[-1] = (self.sides[-1] or 0.0) + (self.sign or 1.0) * self.factor
        self.sign = self.factor = None

    def _close_side(self, number: int) -> None:
        if self.factor is not None:
            self._constant(number)
        if self.sign is not None:
            raise self.source.error(number, "a sign has no term after it")

    def _relation(self, number: int, relation: str) -> None:
        self._close_side(number)
        if self.section == "objective":
            raise self.source.error(number, "the objective has a relation: is Subject To missing?")
        if self.relations and (self.middle != 1 or self.relations != [relation] or relation == "="):
            raise self.source.error(number, "a range must read lower <= terms <= upper")
        self.relations.append(relation)
        self.sides.append(None)
        self.complete = False

    def end_row(self, number: int) -> None:
        self._close_side(number)
        sides, middle = self.sides, self.middle or 0
        lower, upper, constant = -math.inf, math.inf, sides[middle] or 0.0
        if not self.relations and self.section == "rows":
            if self.label is None and self.middle is None and sides == [None]:
                return
            raise self.source.error(number, "the constraint before this line has no relation")
        if not math.isfinite(constant):
            raise self.source.error(number, "a constant is infinite")
        for k, relation in enumerate(self.relations):
            side = sides[k] if k < middle else sides[k + 1]
            relation = MIRRORED[relation] if k < middle else relation
            if side is None:
                raise self.source.error(number, "a constraint needs a number on its other side")
            lower = lower if relation == "<" else side - constant
            upper = upper if relation == ">" else side - constant
        self.check_bounds(number, lower, upper)
        if self.section == "objective":
            self.offset = constant
        else:
            self.row_names.append(self.label or f"c{len(self.row_lower)}")
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        self.starts.append(len(self.entry_values))
        self.begin_row()

    def _doubt_twins(self, unused: HostArray) -> None:
        """A column in no row, whose name is another's but for its case, is probably that one."""
        if len(unused):
            names = self.columns.names
            counts = Counter(name.lower() for name in names)
            for name in (names[j] for j in unused if counts[names[j].lower()] > 1):
                cause = "is in no row, and differs from another name only in its case"
                self.source.warn("stray", f"{quoted(name)} {cause}")

    def assemble(self) -> LinearProgram:
        for j in self.binaries:
            self.lower[j], self.upper[j] = max(self.lower[j], 0.0), min(self.upper[j], 1.0)
        values = np.frombuffer(self.entry_values)
        columns = np.frombuffer(self.entry_columns, np.intc)
        starts, n = np.array(self.starts[1:]), len(self.columns)
        first = starts[0]
        c = np.bincount(columns[:first], values[:first], n)
        starts = (starts - first).astype(np.intc if len(values) < 2**31 else np.int64)
        A = sp.csr_array((values[first:], columns[first:], starts), shape=(len(starts) - 1, n))
        A.sum_duplicates()
        A.eliminate_zeros()
        if n <= TYPED_COLUMNS:
            self._doubt_twins(np.flatnonzero(np.bincount(A.indices, minlength=n) == 0))
        bounds = np.frombuffer(self.row_lower)[1:], np.frombuffer(self.row_upper)[1:]
        return self.finish(c, A, bounds, self.row_names)
