"""The CPLEX LP format."""

import math
import re
from array import array
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import quoted
from ..problems.linear import LinearProgram
from ..problems.packed import PackedNames
from .draft import Draft
from .text import Source

TOKEN = re.compile(
    r"[^\s\d.+\-*^<>=:\[\]][^\s+\-*^<>=:]*|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[<>=]+|->|\S", re.A
)
PLAIN_NAME = re.compile(r"(?!(?:inf|infinity|nan)$)[a-z_][^+\-*^:]*", re.I)
RELATION = re.compile("[<>=]")
LABEL = re.compile(r"(?:^|(?<=\s))([^\s:<>=]+)\s*:")
SECTIONS = {
    "objective": r"m(?:in|ax)(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?|lazy\s+constraints|user\s+cuts",
    "bounds": r"bounds?",
    "refused": r"general\s+constraints|pwlobj|sos[12]?|semi-continuous|semis?",
    "integers": r"gen(?:erals?)?|int(?:egers?)?",
    "binaries": r"bin(?:ary|aries)?",
    "end": r"end",
}
KEYWORDS = "|".join(f"(?P<{section}>{words})" for section, words in SECTIONS.items())
HEADER = re.compile(rf"\s*(?:{KEYWORDS})(?=\s|:|$)", re.I)
RELATIONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
MIRRORED = {"<": ">", ">": "<", "=": "="}
NOT_A_NAME = frozenset("0123456789.+-*^<>=:[]")
INFINITY = ("inf", "infinity")


def read_lp(source: Source) -> LinearProgram:
    return _Reader(source).read()


def starts_like_lp(line: str) -> bool:
    header = HEADER.match(line)
    return line.lstrip().startswith("\\") or bool(header and header.lastgroup == "objective")


class _Reader:
    """Rows are gathered as they come, the objective being row 0."""

    def __init__(self, source: Source) -> None:
        self.known: dict[str, int] = {}  # looked up for every entry, so not packed
        self.source, self.draft = source, Draft(source, self.known)
        self.section = self.keyword = ""
        self.columns, self.values, self.starts = array("i"), array("d"), array("q", [0])
        self.lower, self.upper, self.binaries = array("d"), array("d"), set[int]()
        self.names = PackedNames()
        self._begin_row()

    def _begin_row(self) -> None:
        self.label: str | None = None
        self.sign: float | None = None  # of the term being read
        self.factor: float | None = None
        self.complete = False  # whether a whole term has been read, so that a sign must come next
        self.sides: list[float | None] = [None]  # the constants between the relations
        self.relations: list[str] = []
        self.middle: int | None = None  # the side that has the variables

    def read(self) -> LinearProgram:
        number = 0
        for number, line in self.source.lines():
            if "\\" in line:
                line = re.sub(r"\\\*.*?\*\\", " ", line).partition("\\")[0]
            if not line.isascii():
                line = re.sub(r"\s", " ", line).replace("\N{MINUS SIGN}", "-")
            if (header := HEADER.match(line)) and self._is_header(header, line):
                self._enter(number, header)
                line = line[header.end() :].removeprefix(":")
            if line and not line.isspace():
                self._line(number, line)
        if not self.section:
            raise self.source.error(None, "the file is empty")
        if self.section != "end":
            raise self.source.error(number, "the file ends before End: it may be cut off")
        return self._finish()

    def _is_header(self, header: re.Match[str], line: str) -> bool:
        """A keyword may also be a variable's name; what follows it tells which."""
        kind, rest = header.lastgroup, line[header.end() :].strip()
        if kind == "objective":
            return not self.section
        if line[0].isspace() and header[0].strip() in self.draft.columns:
            return False
        awaits_term = self.sign is not None and self.factor is None
        if kind == "rows" and self.section == "objective":
            return not awaits_term
        return not rest or (rest[0] not in "+-<>=:" and rest.lower() != "free" and not awaits_term)

    def _enter(self, number: int, header: re.Match[str]) -> None:
        if self.section == "end":
            raise self.source.error(number, f"{quoted(header[0].strip())} follows End")
        if self.section in ("objective", "rows"):
            self._end_row(number)
        elif not self.section and header.lastgroup != "objective":
            raise self.source.error(number, "the file must start with Minimize or Maximize")
        self.section, self.keyword = header.lastgroup or "", header[0].strip().lower()
        if self.section == "objective":
            self.draft.maximize = self.keyword.startswith("max")

    def _line(self, number: int, line: str) -> None:
        if self.section in ("objective", "rows"):
            before, colon, after = line.partition(":")
            if colon and len(first := before.split()) == 1 and ":" not in after:  # the usual case
                pieces = ["", first[0], after]
            else:
                pieces = LABEL.split(line) if colon else [line]
            self._text(number, pieces[0])
            for label, text in zip(pieces[1::2], pieces[2::2], strict=True):
                if self.section == "rows":
                    self._end_row(number)
                elif self.label is not None or self.complete:
                    raise self.source.error(
                        number, f"{quoted(label)} starts a second objective: is Subject To missing?"
                    )
                self.label = label
                self._text(number, text)
        elif self.section == "bounds":
            self._bounds(number, TOKEN.findall(line))
        elif self.section in ("integers", "binaries"):
            columns = set(map(self.draft.column, line.split()))
            self.draft.integers |= columns
            self.binaries |= columns if self.section == "binaries" else set()
        elif self.section == "refused":  # an empty section is harmless, and HiGHS writes them
            kinds = {"se": "a semi-continuous variable", "so": "special ordered sets (SOS)"}
            raise self.draft.refuse(
                number, kinds.get(self.keyword[:2], "non-linear content"), self.keyword
            )
        elif self.section:
            self.source.warn("trailing", f"the text after End (line {number}) was not read")
        else:
            raise self.source.error(number, f"expected Minimize or Maximize, not {quoted(line)}")

    # The objective and the constraints

    def _text(self, number: int, text: str) -> None:
        relation = RELATION.search(text)
        cut = relation.start() if relation else len(text)
        if self._plain_terms(text[:cut]):
            text = text[cut:]
        if text:
            self._terms(number, TOKEN.findall(text))

    def _plain_terms(self, text: str) -> bool:
        """Take a run like `+2 x - 3 y` at full speed; or return False, having taken nothing."""
        if self.relations or self.sign is not None or self.factor is not None:
            return False
        text = " " + text.replace("+ ", "+").replace("- ", "-")
        words = text.split()
        unsigned = len(words) // 2 - text.count(" +") - text.count(" -")
        if (
            not words
            or len(words) % 2
            or unsigned != (not self.complete and words[0][0] not in "+-")
        ):
            return False
        try:
            values = list(map(float, words[::2]))
        except ValueError:
            return False
        columns: list[Any] = list(map(self.known.get, names := words[1::2]))
        if None in columns:
            if not all(map(PLAIN_NAME.fullmatch, names)):
                return False
            columns = [
                self.draft.column(n) if j is None else j
                for j, n in zip(columns, names, strict=True)
            ]
        self.columns.fromlist(columns)
        self.values.fromlist(values)
        self.middle, self.complete = 0, True
        return True

    def _terms(self, number: int, tokens: list[str]) -> None:
        known, add_column, add_value = self.known, self.columns.append, self.values.append
        for position, token in enumerate(tokens):
            if token == "+" or token == "-":
                if self.factor is not None:
                    self._constant()
                self.sign = (self.sign or 1.0) * (1.0 if token == "+" else -1.0)
                self.complete = False
            elif token[0] not in NOT_A_NAME and (token in known or token.lower() not in INFINITY):
                if self.complete or self.middle != len(self.relations):
                    self._open_terms(number, position, token)
                add_column(known[token] if token in known else self._declare(number, token))
                add_value((self.sign or 1.0) * (1.0 if self.factor is None else self.factor))
                self.sign, self.factor, self.complete = None, None, True
            elif token in RELATIONS:
                self._relation(number, RELATIONS[token])
            elif self._number(number, position, token):
                if rest := tokens[position + 1 :]:
                    raise self._unexpected(number, rest[0], "after a constraint's right-hand side")
                return

    def _unexpected(self, number: int, token: str, where: str) -> Exception:
        if token in ("[", "^", "*"):
            return self.draft.refuse(number, "a quadratic term", token)
        if token == "->":
            return self.draft.refuse(number, "an indicator constraint", token)
        hint = "; write a decimal point, and no commas" if token[0] == "," else ""
        return self.source.error(number, f"{quoted(token)} is not expected {where}{hint}")

    def _declare(self, number: int, name: str) -> int:
        if name[0] == "," or name.lower() == "nan":
            raise self._unexpected(number, name, "as a name")
        return self.draft.column(name)

    def _open_terms(self, number: int, position: int, token: str) -> None:
        if self.complete:
            self._new_statement(number, position, token)
        if self.middle is not None:
            raise self._unexpected(
                number, token, "on a second side: move the variables to the left"
            )
        self.middle = len(self.relations)

    def _new_statement(self, number: int, position: int, token: str) -> None:
        """Only `3 <= x + y` ends with a term, and then the next row starts a line."""
        if position or not self.relations:
            raise self._unexpected(number, token, "here: a sign or a relation is missing")
        self._end_row(number)

    def _number(self, number: int, position: int, token: str) -> bool:
        """Returns whether it was the right-hand side, which ends the row."""
        if (
            not (token[0].isdigit() or token[-1].isdigit() or token.lower() in INFINITY)
            or self.factor is not None
        ):
            raise self._unexpected(number, token, "here")
        if self.complete:
            self._new_statement(number, position, token)
        self.factor = float(token)
        if (
            not self.relations
            or (self.middle is None and self.sides[0] is not None)
            or self.middle == len(self.relations)
        ):
            return False
        self._end_row(number)
        return True

    def _constant(self) -> None:
        assert self.factor is not None
        self.sides[-1] = (self.sides[-1] or 0.0) + (self.sign or 1.0) * self.factor
        self.sign = self.factor = None

    def _close_side(self, number: int) -> None:
        if self.factor is not None:
            self._constant()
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

    def _end_row(self, number: int) -> None:
        self._close_side(number)
        sides, middle = self.sides, self.middle or 0
        lower, upper, constant = -math.inf, math.inf, sides[middle] or 0.0
        if not self.relations and self.section == "rows":
            if self.label is None and self.middle is None and sides == [None]:
                return
            raise self.source.error(number, "the constraint before this line has no relation")
        if not math.isfinite(constant + sum(self.values[self.starts[-1] :]) * 0):
            raise self.source.error(number, "a coefficient or a constant is infinite")
        for k, relation in enumerate(self.relations):
            side, relation = (
                (sides[k], MIRRORED[relation]) if k < middle else (sides[k + 1], relation)
            )
            if side is None:
                raise self.source.error(number, "a constraint needs a number on its other side")
            lower = lower if relation == "<" else side - constant
            upper = upper if relation == ">" else side - constant
        self.draft.check_bounds(number, lower, upper)
        if self.section == "objective":
            self.draft.offset = constant
        else:
            self.names.append(self.label or f"c{len(self.lower)}")
        self.lower.append(lower)
        self.upper.append(upper)
        self.starts.append(len(self.values))
        self._begin_row()

    # Bounds

    def _bounds(self, number: int, tokens: list[str]) -> None:
        items: list[str | float] = []
        shape, sign = "", 1.0  # a letter for each item: number, relation, variable or free
        for token in tokens:
            if token in "+-":
                sign *= 1.0 if token == "+" else -1.0
            elif token[0].isdigit() or token[0] == "." or token.lower() in INFINITY:
                items.append(sign * self.source.number(number, token, infinite=True))
                shape, sign = shape + "n", 1.0
            elif token in RELATIONS or (
                token[0] not in NOT_A_NAME and token[0] != "," and sign > 0
            ):
                free = token.lower() == "free" and shape.endswith("v")
                items.append(RELATIONS.get(token, token))
                shape += "r" if token in RELATIONS else "f" if free else "v"
            else:
                raise self._unexpected(number, token, "in a bound")
        if not re.fullmatch("(nrvrn|nrv|vrn|vf)+", shape):
            raise self.source.error(number, "a bound reads like 0 <= x <= 1, x >= 2 or x free")
        for found in re.finditer("nrvrn|nrv|vrn|vf", shape):
            at = shape.index("v", found.start())
            j = self.draft.column(str(items[at]))
            if found[0] == "vf":
                self.draft.set_bounds(number, j, -math.inf, math.inf)
            if found[0].startswith("n"):
                self._bound(number, j, MIRRORED[str(items[at - 1])], float(items[at - 2]))
            if found[0].endswith("n"):
                self._bound(number, j, str(items[at + 1]), float(items[at + 2]))

    def _bound(self, number: int, j: int, relation: str, value: float) -> None:
        self.draft.set_bounds(
            number, j, None if relation == "<" else value, None if relation == ">" else value
        )

    def _finish(self) -> LinearProgram:
        draft = self.draft
        for j in self.binaries:
            draft.lower[j], draft.upper[j] = max(draft.lower[j], 0.0), min(draft.upper[j], 1.0)
        values, columns = np.frombuffer(self.values), np.frombuffer(self.columns, np.intc)
        starts, n = np.array(self.starts[1:]), len(draft.columns)
        first = starts[0]
        c = np.bincount(columns[:first], values[:first], n)
        starts = (starts - first).astype(np.intc if len(values) < 2**31 else np.int64)
        A = sp.csr_array((values[first:], columns[first:], starts), shape=(len(starts) - 1, n))
        A.sum_duplicates()
        A.eliminate_zeros()
        return draft.finish(c, A, (np.array(self.lower[1:]), np.array(self.upper[1:])), self.names)
