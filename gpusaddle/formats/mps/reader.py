"""The MPS reader, for the free layout and the fixed one."""

import math
from collections.abc import Callable
from functools import partial

from ...errors import quoted
from ...problems.linear import LinearProgram
from ..batches import feed
from ..text import LineError, Source
from .batches import take_batch
from .draft import BOUND_TYPES, VALUE, MpsDraft
from .quadratic import Q_SECTIONS, QuadraticEntries

FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
SENSES = {"MIN": False, "MAX": True}
SENSES |= {f"{short}IMI{s}E": sense for short, sense in SENSES.items() for s in "SZ"}
SETS = ("RHS", "RANGES", "BOUNDS")
REFUSED = {
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS)"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise linear objective",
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


class _Reader:
    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.source, self.split, self.draft, self.section = source, split, MpsDraft(source), ""
        self.quadratic = QuadraticEntries(self.draft)
        self.handlers: dict[str, Callable[[int, list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._entries,
            **dict.fromkeys(("RHS", "RANGES"), self._side),
            "BOUNDS": self._bound,
            **{section: partial(self.quadratic.add, section) for section in Q_SECTIONS},
        }

    def read(self) -> LinearProgram:
        number = feed(self.source, self._batch, self._line)
        if not self.section:
            raise self.source.error(None, "the file is empty")
        if self.section != "ENDATA":
            raise self.source.error(number, "the file ends before ENDATA: it may be cut off")
        self.quadratic.assemble()
        return self.draft.assemble()

    def _batch(self, lines: list[str]) -> int:
        taken = self.split is str.split and take_batch(self.draft, self.section, lines)
        return len(lines) if taken else 0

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
        titled = key in ("NAME", "OBJSENSE", "OBJNAME", "QSECTION") or key in REFUSED
        titled = titled and (margin or not self.draft.rows)
        if known and (len(words) == 1 or titled or (margin and self._names_a_set(key, words))):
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
            nameless = self.section == "COLUMNS" and cut % 2 == 0 and line[:12].isspace()
            if nameless and self.draft.run_columns:  # the column above continues
                last = self.draft.columns.names[self.draft.run_columns[-1]]
                fields, cut = [last, *fields], cut + 1
            self.handlers[self.section](number, fields[:cut])

    def _is_comment(self, line: str, words: list[str]) -> bool:
        """An indented one starts and ends its first word with a star, and names nothing."""
        starred = words[0].startswith("*") and words[0].endswith("*")
        return line[0] == "*" or (starred and not self._is_data(words))

    def _is_data(self, words: list[str]) -> bool:
        return any(word in self.draft.rows or word in self.draft.columns for word in words[:2])

    def _names_a_set(self, key: str, words: list[str]) -> bool:
        """As `RHS  RIGHT` does. Data, even if it is cut off, names a row."""
        named = words if key == self.section else words[:1]
        return key in SETS and len(words) == 2 and not any(w in self.draft.rows for w in named)

    def _header(self, number: int, key: str, words: list[str], line: str) -> None:
        if key in REFUSED:
            raise self.draft.refuse(number, REFUSED[key], key)
        if key == "QSECTION" and words[1:] not in ([], [self.draft.objective]):
            raise self.draft.refuse(number, REFUSED["QCMATRIX"], " ".join(words))
        if self.section == "ENDATA" and key not in Q_SECTIONS:
            if key not in ("NAME", "ENDATA"):  # some quadratic files reopen with NAME
                raise self.source.error(number, f"a {key} section follows ENDATA")
            return
        self.section, self.draft.last_set = key, ""
        if key == "NAME":
            self.draft.name = line.strip()[4:].strip()
        elif key in SETS:
            self.draft.last_set = "".join(words[1:])
        elif len(words) > 1 and key != "QSECTION":
            self.handlers[key](number, words[1:])

    def _sense(self, number: int, fields: list[str]) -> None:
        word = " ".join(fields)
        if word.upper() not in SENSES:
            raise self.source.error(number, f"OBJSENSE must be MIN or MAX, not {quoted(word)}")
        self.draft.maximize = SENSES[word.upper()]

    def _objective_name(self, number: int, fields: list[str]) -> None:
        self.draft.objective = " ".join(fields)

    def _row(self, number: int, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            cause = f"a row is a type (N, L, G or E) and a name, not {quoted(' '.join(fields))}"
            raise self.source.error(number, cause)
        kind, name = fields[0].upper(), fields[1]
        if name in self.draft.rows:
            raise self.source.error(number, f"row {quoted(name)} is declared twice")
        self.draft.rows.number(name)
        self.draft.add_kinds(kind)
        if kind == "N" and self.draft.objective is None:
            self.draft.objective = name

    def _entries(self, number: int, fields: list[str]) -> None:
        words = [field.strip("'\"").upper() for field in fields]
        marker = next((k for k in (1, 2) if words[k : k + 1] == ["MARKER"]), None)
        if marker and fields[marker] not in self.draft.rows:
            if words[-1] in ("SOSORG", "SOSEND"):
                raise self.draft.refuse(number, REFUSED["SOS"], words[-1])
            if words[-1] not in ("INTORG", "INTEND"):
                raise self.source.error(number, f"{quoted(fields[-1])} is not a known marker")
            self.draft.in_integers = words[-1] == "INTORG"
            return
        draft, pairs = self.draft, self._pairs(number, fields[1:])
        if draft.run_columns[-1:].tolist() != [j := draft.column(fields[0])]:
            draft.run_columns.append(j)
            draft.run_starts.append(len(draft.entry_rows))
        if draft.in_integers:
            draft.mark_integers([j])
        for i, value in pairs:
            draft.entry_rows.append(i)
            draft.entry_values.append(value)

    def _pairs(self, number: int, fields: list[str]) -> list[tuple[int, float]]:
        if not fields or len(fields) % 2:
            cause = f"expected pairs of a row and a number, not {quoted(' '.join(fields))}"
            raise self.source.error(number, f"{cause}: the line may be cut off")
        pairs = []
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if (i := self.draft.rows[row]) < 0:
                raise self.source.error(number, f"row {quoted(row)} is not declared in ROWS")
            infinite = self.section != "COLUMNS" and row != self.draft.objective
            pairs.append((i, self.source.number(number, word, infinite=infinite)))
        return pairs

    def _in_first_set(self, number: int, name: str) -> bool:
        """A file may hold several right-hand sides, ranges or bounds; the first is the model's."""
        name = self.draft.last_set = name or self.draft.last_set
        first = self.draft.set_names.setdefault(self.section, name) if name else name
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
            side = self.draft.sides[self.section]
            if not math.isnan(side[i]) and side[i] != value:
                name = quoted(self.draft.rows.names[i])
                raise self.source.error(number, f"row {name} has two values in {self.section}")
            side[i], kind = value, chr(self.draft.kinds[i])
            if self.section == "RHS":
                self.draft.check_bounds(number, value * (kind in "GE"), value * (kind in "LE"))
            constant = self.section == "RHS" and i == self.draft.rows[self.draft.objective or ""]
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
            found = quoted(" ".join(fields))
            cause = f"a bound is a type, a set, a column and a value, not {found}"
            raise self.source.error(number, cause)
        value = self.source.number(number, word, infinite=True)
        if not self._in_first_set(number, rest[0] if len(rest) == 2 else ""):
            return
        j = self.draft.stray_column(number, rest[-1], "line of COLUMNS")
        lower, upper = (value if bound is VALUE else bound for bound in BOUND_TYPES[kind])
        if lower is not None:
            self.draft.has_lower[j] = True
        elif value < 0 and valued and not self.draft.has_lower[j]:
            lower = -math.inf
            self.source.warn("negative", f"{quoted(rest[-1])} (line {number}) has a negative upper "
                             "bound and no lower one, which is taken as -inf")  # fmt: skip
        self.draft.set_bounds(number, j, lower, upper)
        if kind in ("BV", "LI", "UI"):
            self.draft.integers.add(j)
