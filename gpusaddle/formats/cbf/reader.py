"""The CBF reader. A file states that x, and Ax + b, lie in lists of cones."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray, resources
from ...errors import InputError, quoted
from ...problems.conic import ConeProgram, Rotated, SecondOrder
from ...problems.linear import LinearProgram
from ..draft import warn_of_integers
from ..text import Source
from .lines import Index, Lines

NEWEST_CBF = 4
LINE_BYTES = 200  # that a variable or a row takes while it is read, even with no entries
INTERVALS = {"F": (-math.inf, math.inf), "L+": (0, math.inf), "L-": (-math.inf, 0), "L=": (0, 0)}
CONE_KINDS: dict[str, type[SecondOrder | Rotated]] = {"Q": SecondOrder, "QR": Rotated}
# By how their names, or those of their sections, begin.
OTHER_CONES = {
    "exponential cones": ("EXP",),
    "power cones": ("POW", "@"),
    "semidefinite cones": ("PSD", "SVECPSD", "OBJFCOORD", "FCOORD", "HCOORD", "DCOORD"),
    "geometric-mean cones": ("GMEAN",),
    "one-norm and infinity-norm cones": ("ONENORM", "INFNORM"),
}


class Domains(NamedTuple):
    """Of the variables, or of the rows."""

    lower: HostArray
    upper: HostArray
    conic: HostArray
    cones: list[SecondOrder | Rotated]

    @classmethod
    def of(cls, listed: Sequence[tuple[str, int]]) -> "Domains":
        runs = [(name, size, len(list(run))) for (name, size), run in groupby(listed)]
        lengths = np.array([size * count for _, size, count in runs], int)
        sides = np.reshape([INTERVALS.get(name, INTERVALS["F"]) for name, *_ in runs], (-1, 2))
        conic = np.array([name in CONE_KINDS for name, *_ in runs], bool)
        cones = [CONE_KINDS[name](*sizes) for name, *sizes in runs if name in CONE_KINDS]
        lower, upper = sides.repeat(lengths, axis=0).T
        return cls(lower, upper, conic.repeat(lengths), cones)


def starts_like_cbf(source: Source) -> bool:
    return [word.upper() for word in Lines(source).next_words()] == ["VER"]


def read_cbf(source: Source) -> LinearProgram | ConeProgram:
    return _Reader(source).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source, self._lines = source, Lines(source)
        self._found: dict[str, Any] = {}  # by section

    def read(self) -> LinearProgram | ConeProgram:
        lines, found = self._lines, self._found
        sections: dict[str, Callable[[], Any]] = {
            "VER": self._version,
            "OBJSENSE": self._maximizes,
            "VAR": self._domains,
            "CON": self._domains,
            "INT": lambda: lines.table([self._index("VAR")], valued=False),
            "OBJACOORD": lambda: lines.table([self._index("VAR")]),
            "OBJBCOORD": self._constant,
            "ACOORD": lambda: lines.table([self._index("CON"), self._index("VAR")]),
            "BCOORD": lambda: lines.table([self._index("CON")]),
        }
        while words := lines.next_words():
            if (name := " ".join(words).upper()) != "VER" and not found:
                raise lines.error(f"a CBF file begins with VER, not {quoted(' '.join(words))}")
            if name == "CHANGE":
                raise lines.error("CHANGE begins a further problem, and a file may hold only one")
            if name not in sections:
                after = f"a section of CBF; is the count of {lines.section} too small?"
                raise self._unknown(" ".join(words), after)
            if name in found:
                raise lines.error(f"there is a second {name} section")
            lines.section = name
            found[name] = sections[name]()
        for name in ("VER", "OBJSENSE", "VAR"):
            if name not in found:
                raise self._source.error(None, f"there is no {name} section")
        if integers := len(np.unique(found.get("INT", []))):
            warn_of_integers(self._source, integers)
        return self._problem()

    def _unknown(self, word: str, what: str) -> InputError:
        for kind, beginnings in OTHER_CONES.items():
            if word.upper().startswith(beginnings):
                takes = "gpusaddle takes linear and second-order cones only"
                return self._lines.error(f"{kind} ({quoted(word)}) cannot be solved: {takes}")
        return self._lines.error(f"{quoted(word)} is not {what}")

    def _version(self) -> None:
        lines = self._lines
        if not 1 <= (version := lines.whole(*lines.words("a version"))) <= NEWEST_CBF:
            raise lines.error(f"its version is {version}, and gpusaddle reads 1 to {NEWEST_CBF}")

    def _maximizes(self) -> bool:
        (word,) = self._lines.words("MIN or MAX")
        if word.upper() not in ("MIN", "MAX"):
            raise self._lines.error(f"OBJSENSE must be MIN or MAX, not {quoted(word)}")
        return word.upper() == "MAX"

    def _constant(self) -> float:
        (word,) = self._lines.words("a value")
        return self._source.number(self._lines.number, word)

    def _domains(self) -> Domains:
        lines, listed = self._lines, []
        total, count = map(lines.count, lines.words("a size", "a count of cones"))
        for _ in range(count):
            word, digits = lines.words("a cone", "a size")
            name, size = word.upper().replace("\N{MINUS SIGN}", "-"), lines.count(digits)
            if name not in INTERVALS and name not in CONE_KINDS:
                raise self._unknown(word, "a cone of CBF")
            if name in CONE_KINDS and size < (least := CONE_KINDS[name]._heads):
                raise lines.error(f"a cone {name} needs a size of at least {least}, not {size}")
            listed.append((name, size))
        if (added := sum(size for _, size in listed)) != total:
            raise lines.error(f"{lines.section} declares {total}, but its cones add up to {added}")
        if LINE_BYTES * total > resources.free_memory():
            raise lines.error(f"{lines.section} declares {total}, which would not fit in memory")
        return Domains.of(listed)

    def _index(self, section: str) -> Index:
        if section not in self._found:
            raise self._lines.error(f"{self._lines.section} needs a {section} section before it")
        return "row" if section == "CON" else "variable", len(self._found[section].lower)

    def _entries(self, section: str, **sizes: int) -> tuple[HostArray, tuple[HostArray, ...]]:
        """The values, and their indices along each axis."""
        table = self._found.get(section)
        if table is None:
            return np.zeros(0), (np.zeros(0, int),) * len(sizes)
        places, shape = tuple(table[name] for name in sizes), tuple(sizes.values())
        flat = np.sort(np.ravel_multi_index(places, shape)) if len(table) else np.zeros(0)
        if len(twice := flat[1:][flat[1:] == flat[:-1]]):
            pairs = zip(sizes, np.unravel_index(twice[0], shape), strict=True)
            where = " and ".join(f"{name} {index}" for name, index in pairs)
            raise self._source.error(None, f"{section} has two values for {where}")
        return table["value"], places

    def _problem(self) -> LinearProgram | ConeProgram:
        found = self._found
        columns, rows = found["VAR"], found.get("CON") or Domains.of([])
        m, n = len(rows.lower), len(columns.lower)
        A = sp.csr_array(self._entries("ACOORD", row=m, variable=n), shape=(m, n))
        b, c = np.zeros(m), np.zeros(n)
        for vector, section, axis in ((b, "BCOORD", "row"), (c, "OBJACOORD", "variable")):
            values, places = self._entries(section, **{axis: len(vector)})
            vector[places] = values
        linear, objective = ~rows.conic, (found["OBJSENSE"], found.get("OBJBCOORD", 0.0))
        bounds = (rows.lower - b)[linear], (rows.upper - b)[linear], columns.lower, columns.upper
        try:
            lp = LinearProgram(c, A[linear], *bounds, maximize=objective[0], offset=objective[1])
        except InputError as error:  # a constant so large that it counts as infinite
            raise self._source.error(None, str(error)) from None
        if not (cones := columns.cones + rows.cones):
            return lp
        own = sp.eye_array(n, format="csr")[columns.conic]
        h = np.append(np.zeros(own.shape[0]), b[rows.conic])
        return ConeProgram(lp, sp.vstack([own, A[rows.conic]], "csr"), h, cones)
