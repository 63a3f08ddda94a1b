"""The MPS reader, for the free layout and the fixed one."""

import math
from array import array
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from ..errors import quoted
from ..problems.linear import LinearProgram
from ..problems.packed import NameIndex, PackedNames
from ..problems.validation import INFINITE
from .draft import Draft
from .text import LineError, Source

FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
SENSES = {"MIN": False, "MAX": True}
SENSES |= {f"{short}IMI{s}E": sense for short, sense in SENSES.items() for s in "SZ"}
REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), "a quadratic objective"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS)"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise linear objective",
}
# Each bound type's lower and upper bound: the line's value, a constant, or None to leave it be.
VALUE = math.nan
BOUND_TYPES: dict[str, tuple[float | None, float | None]] = {
    "LO": (VALUE, None),
    "UP": (None, VALUE),
    "FX": (VALUE, VALUE),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
    "LI": (VALUE, None),
    "UI": (None, VALUE),
}


def read_mps(source: Source) -> LinearProgram:
    """Names with spaces need the fixed layout, so it is tried where the free one fails."""
    try:
        return _Reader(source, str.split).read()
    except LineError as error:
        first = error.with_traceback(None)
    if not first.line:
        raise first
    source.warnings.clear()
    try:
        return _Reader(source, _fixed_fields).read()
    except LineError as second:
        raise (second if second.line > first.line else first) from None


def _fixed_fields(line: str) -> list[str]:
    if "\t" in line or any(line[a:b].strip() for a, b in GAPS):
        return line.split()
    # Past the last field a card may carry a sequence number, but only after a gap.
    last = (49, 61 if line[61:72].isspace() else len(line))
    return [field for a, b in (*FIELDS[:-1], last) if (field := line[a:b].strip())]


def _without(values: np.ndarray, index: int) -> np.ndarray:
    return np.delete(values, index) if index >= 0 else values


class _Reader:
    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.source, self.split, self.draft = source, split, Draft(source, NameIndex())
        self.rows: dict[str, int] = {}
        self.kinds = bytearray()
        self.objective: str | None = None
        # The entries come in runs of one column: its index, and where the run starts.
        self.entry_rows, self.entry_values = array("i"), array("d")
        self.run_columns, self.run_starts = array("i"), array("q")
        self.in_integers = False
        self.sides = {"RHS": array("d"), "RANGES": array("d")}  # NaN where a row has none
        self.set_names: dict[str, str] = {}
        self.has_lower = bytearray()
        self.section = ""
        self.handlers: dict[str, Callable[[int, list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._entries,
            "RHS": self._side,
            "RANGES": self._side,
            "BOUNDS": self._bound,
        }

    def read(self) -> LinearProgram:
        lines, number = self.source.lines(), 0
        for number, line in lines:
            if self.section == "COLUMNS":
                number, line = self._plain_entries(number, line, lines)
            self._line(number, line)
        if not self.section:
            raise self.source.error(None, "the file is empty")
        if self.section != "ENDATA":
            raise self.source.error(number, "the file ends before ENDATA: it may be cut off")
        return self._finish()

    def _line(self, number: int, line: str) -> None:
        words = line.split()
        if not words or self._is_comment(line, words):
            if line.upper().startswith("*SENSE:"):  # how PuLP records a maximisation
                self.draft.maximize = SENSES.get(line[7:].strip().upper(), False)
            return
        key = words[0].upper()
        # A header starts in the first column, but in free files data may too.
        known = key in self.handlers or key in REFUSED or key in ("NAME", "ENDATA")
        margin = not line[0].isspace()
        titled = key in ("NAME", "OBJSENSE", "OBJNAME") or key in REFUSED
        if known and (len(words) == 1 or (titled and (margin or not self.rows))):
            self._header(number, key, words, line)
        elif self.section == "ENDATA":
            self.source.warn("trailing", f"the text after ENDATA (line {number}) was not read")
        elif margin and len(words) == 1 and self.section not in ("OBJSENSE", "OBJNAME"):
            raise self.source.error(number, f"{quoted(words[0])} is not an MPS section")
        elif self.section not in self.handlers:
            raise self.source.error(number, f"expected a section such as ROWS, not {quoted(line)}")
        else:
            fields = words if margin else self.split(line)
            remarks = (k for k, word in enumerate(fields) if word[0] == "$" and k >= 2)
            cut = next((k for k in remarks if not self._is_data([fields[k]])), len(fields))
            self.handlers[self.section](number, fields[:cut])

    def _is_comment(self, line: str, words: list[str]) -> bool:
        """An indented one starts and ends its first word with a star, and names nothing."""
        starred = words[0].startswith("*") and words[0].endswith("*")
        return line[0] == "*" or (starred and not self._is_data(words))

    def _is_data(self, words: list[str]) -> bool:
        return any(word in self.rows or word in self.draft.columns for word in words[:2])

    def _header(self, number: int, key: str, words: list[str], line: str) -> None:
        if key in REFUSED:
            raise self.draft.refuse(number, REFUSED[key], key)
        if self.section == "ENDATA":
            if key not in ("NAME", "ENDATA"):  # some quadratic files reopen with NAME
                raise self.source.error(number, f"a {key} section follows ENDATA")
            return
        self.section = key
        if key == "NAME":
            self.draft.name = line.strip()[4:].strip()
        elif len(words) > 1:
            self.handlers[key](number, words[1:])

    def _sense(self, number: int, fields: list[str]) -> None:
        word = " ".join(fields)
        if word.upper() not in SENSES:
            raise self.source.error(number, f"OBJSENSE must be MIN or MAX, not {quoted(word)}")
        self.draft.maximize = SENSES[word.upper()]

    def _objective_name(self, number: int, fields: list[str]) -> None:
        self.objective = " ".join(fields)

    def _row(self, number: int, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            cause = f"a row is a type (N, L, G or E) and a name, not {quoted(' '.join(fields))}"
            raise self.source.error(number, cause)
        kind, name = fields[0].upper(), fields[1]
        if name in self.rows:
            raise self.source.error(number, f"row {quoted(name)} is declared twice")
        self.rows[name] = len(self.kinds)
        self.kinds.append(ord(kind))
        for side in self.sides.values():
            side.append(math.nan)
        if kind == "N" and self.objective is None:
            self.objective = name

    def _plain_entries(
        self, number: int, line: str, lines: Iterator[tuple[int, str]]
    ) -> tuple[int, str]:
        """Take ordinary COLUMNS lines at full speed, and return the first line that is not one."""
        split, rows, current = self.split, self.rows, None
        add_row, add_value = self.entry_rows.append, self.entry_values.append
        try:
            while True:
                fields = split(line)
                if len(fields) == 3:
                    name, row, word = fields
                    i, value = rows[row], float(word)
                    if value - value or "_" in word:  # float() also takes nan, inf and 1_0
                        break
                    second = None
                else:
                    name, row, word, row2, word2 = fields
                    i, value, second = rows[row], float(word), (rows[row2], float(word2))
                    if value - value or second[1] - second[1] or "_" in word or "_" in word2:
                        break
                if name != current:
                    if name[0] == "*":
                        break
                    self._start_run(current := name)
                add_row(i)
                add_value(value)
                if second:
                    add_row(second[0])
                    add_value(second[1])
                line = ""
                number, line = next(lines)
        except LineError:
            raise
        except (KeyError, ValueError, StopIteration):
            pass
        return number, line

    def _start_run(self, name: str) -> None:
        j = self.draft.column(name)
        self.run_columns.append(j)
        self.run_starts.append(len(self.entry_rows))
        if self.in_integers:
            self.draft.integers.add(j)

    def _entries(self, number: int, fields: list[str]) -> None:
        words = [field.strip("'\"").upper() for field in fields]
        marker = next((k for k in (1, 2) if words[k : k + 1] == ["MARKER"]), None)
        if marker and fields[marker] not in self.rows:
            if words[-1] in ("SOSORG", "SOSEND"):
                raise self.draft.refuse(number, REFUSED["SOS"], words[-1])
            if words[-1] not in ("INTORG", "INTEND"):
                raise self.source.error(number, f"{quoted(fields[-1])} is not a known marker")
            self.in_integers = words[-1] == "INTORG"
            return
        pairs = self._pairs(number, fields[1:])
        self._start_run(fields[0])
        for i, value in pairs:
            self.entry_rows.append(i)
            self.entry_values.append(value)

    def _pairs(self, number: int, fields: list[str]) -> list[tuple[int, float]]:
        if not fields or len(fields) % 2:
            cause = f"expected pairs of a row and a number, not {quoted(' '.join(fields))}"
            raise self.source.error(number, f"{cause}: the line may be cut off")
        pairs = []
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in self.rows:
                raise self.source.error(number, f"row {quoted(row)} is not declared in ROWS")
            infinite = self.section != "COLUMNS" and row != self.objective
            pairs.append((self.rows[row], self.source.number(number, word, infinite=infinite)))
        return pairs

    def _in_first_set(self, number: int, name: str) -> bool:
        """A file may hold several right-hand sides, ranges or bounds; the first is the model's."""
        first = self.set_names.setdefault(self.section, name) if name else name
        if name != first:
            self.source.warn(self.section, f"only the first {self.section} set, {quoted(first)}, "
                             f"is used; {quoted(name)} (line {number}) is not")  # fmt: skip
        return name == first

    def _side(self, number: int, fields: list[str]) -> None:
        named = len(fields) % 2
        pairs = self._pairs(number, fields[named:])
        if not self._in_first_set(number, fields[0] if named else ""):
            return
        for i, value in pairs:
            side = self.sides[self.section]
            if not math.isnan(side[i]) and side[i] != value:
                name = quoted(list(self.rows)[i])
                raise self.source.error(number, f"row {name} has two values in {self.section}")
            side[i], kind = value, chr(self.kinds[i])
            if self.section == "RHS":
                self.draft.check_bounds(number, value * (kind in "GE"), value * (kind in "LE"))
            constant = self.section == "RHS" and i == self.rows.get(self.objective or "")
            if kind == "N" and not constant:
                cause = f"line {number} gives a free (N) row a value that bounds nothing"
                self.source.warn("free row", cause)

    def _bound(self, number: int, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind in ("SC", "SI"):
            raise self.draft.refuse(number, "a semi-continuous variable", kind)
        if kind not in BOUND_TYPES:
            raise self.source.error(number, f"{quoted(fields[0])} is not a bound type")
        valued, columns = VALUE in BOUND_TYPES[kind], self.draft.columns
        # A type that takes no value may carry one all the same.
        idle = len(rest) == 3 or (len(rest) == 2 and rest[1] not in columns and rest[0] in columns)
        word = rest.pop() if rest and (valued or idle) else "0"
        if len(rest) not in (1, 2):
            cause = (
                f"a bound is a type, a set, a column and a value, not {quoted(' '.join(fields))}"
            )
            raise self.source.error(number, cause)
        value = self.source.number(number, word, infinite=True)
        if rest[-1] not in columns:
            raise self.source.error(number, f"column {quoted(rest[-1])} is not in COLUMNS")
        if not self._in_first_set(number, rest[0] if len(rest) == 2 else ""):
            return
        j = columns[rest[-1]]
        lower, upper = (value if bound is VALUE else bound for bound in BOUND_TYPES[kind])
        self.has_lower += bytes(len(columns) - len(self.has_lower))
        if lower is not None:
            self.has_lower[j] = True
        elif value < 0 and valued and not self.has_lower[j]:
            lower = -math.inf
            self.source.warn("negative", f"{quoted(rest[-1])} (line {number}) has a negative upper "
                             "bound and no lower one, which is taken as -inf")  # fmt: skip
        self.draft.set_bounds(number, j, lower, upper)
        if kind in ("BV", "LI", "UI"):
            self.draft.integers.add(j)

    def _row_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        kinds, ranges = np.frombuffer(self.kinds, "S1").astype("U1"), self.sides["RANGES"]
        rhs = np.where(np.isnan(self.sides["RHS"]), 0.0, self.sides["RHS"])
        lower = np.where((kinds == "G") | (kinds == "E"), rhs, -np.inf)
        upper = np.where((kinds == "L") | (kinds == "E"), rhs, np.inf)
        for i in np.flatnonzero(~np.isnan(ranges)):
            width = ranges[i]
            if kinds[i] == "N" or abs(rhs[i]) >= INFINITE:
                continue
            if kinds[i] == "L" or (kinds[i] == "E" and width < 0):
                lower[i] = rhs[i] - abs(width)
            else:
                upper[i] = rhs[i] + abs(width)
        return lower, upper

    def _matrix(self, objective: int) -> tuple[np.ndarray, sp.csr_array]:
        """The costs, and the other rows. Each array is let go as soon as it can be."""
        m, n = len(self.kinds), len(self.draft.columns)
        rows, values = np.frombuffer(self.entry_rows, np.intc), np.frombuffer(self.entry_values)
        starts = np.append(self.run_starts, len(rows)).astype(np.intc if len(rows) < 2**31 else int)
        runs = sp.csc_array((values, rows, starts), shape=(m, len(self.run_columns))).tocsr()
        del rows, values, self.entry_rows, self.entry_values, self.run_starts
        columns = np.frombuffer(self.run_columns, np.intc)[runs.indices]
        A = sp.csr_array((runs.data, columns, runs.indptr), shape=(m, n))
        del runs
        written = A.nnz
        A.sum_duplicates()
        if A.nnz < written:
            self.source.warn(
                "repeats", f"{written - A.nnz} repeated entries in COLUMNS were summed"
            )
        c = np.zeros(n)
        if objective >= 0:
            span = slice(*A.indptr[objective : objective + 2])
            c[A.indices[span]], A.data[span] = A.data[span], 0.0
        A.eliminate_zeros()
        starts = _without(A.indptr, objective)
        return c, sp.csr_array((A.data, A.indices, starts), shape=(len(starts) - 1, n))

    def _finish(self) -> LinearProgram:
        if self.objective is not None and self.objective not in self.rows:
            raise self.source.error(None, f"the objective {quoted(self.objective)} is not in ROWS")
        objective = self.rows.get(self.objective or "", -1)
        if objective >= 0 and not math.isnan(constant := self.sides["RHS"][objective]):
            self.draft.offset = 0.0 - constant
        names = PackedNames(name for name in self.rows if name != self.objective)
        self.rows.clear()
        c, A = self._matrix(objective)
        lower, upper = (_without(side, objective) for side in self._row_bounds())
        return self.draft.finish(c, A, (lower, upper), names)
