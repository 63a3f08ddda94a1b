"""The writer of the CPLEX LP format, with every number's shortest exact digits."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import scipy.sparse as sp

from ...errors import InputError, InputWarning
from ...problems.linear import LinearProgram
from ...problems.names import axis_names, distinct
from .words import KEYWORDS

TERMS_A_LINE = 6
LP_UNWRITABLE = re.compile(r"[^\w!#$%&(),.?@{}|~']", re.A)
# A name must not begin like a number, nor be a keyword.
MISLEADING = re.compile(rf"[\d.,(]|inf|nan|(?:{KEYWORDS}|free|subject|such|lazy|user)?$", re.I)


def _writable(names: list[str]) -> list[str]:
    safe = ["_" * bool(MISLEADING.match(name)) + LP_UNWRITABLE.sub("_", name) for name in names]
    safe = [s if s.count("(") == s.count(")") else re.sub("[()]", "_", s) for s in safe]
    while len(set(safe)) < len(safe):
        safe = [name.replace(" ", "") for name in distinct(safe)]
    if safe != names:
        warnings.warn("some names were changed to fit the LP format", InputWarning, stacklevel=6)
    return safe


def _term(value: float, name: str) -> str:
    return f"{'-' if value < 0 else '+'} {abs(value)!r} {name}".rstrip()


def _wrapped(label: str, words: Iterable[str]) -> Iterator[str]:
    words, head = iter(words), f" {label}:"
    while (line := " ".join(islice(words, TERMS_A_LINE))) or head != " ":
        yield f"{head} {line}"
        head = " "


def _bracket(lp: LinearProgram, columns: list[str]) -> Iterator[str]:
    if (Q := sp.triu(sp.coo_array(lp._Q))).nnz:
        yield "+ ["
        for i, j, value in zip(Q.row, Q.col, Q.data.tolist(), strict=True):
            square, product = f"{columns[i]}^2", f"{columns[i]} * {columns[j]}"
            yield _term(value, square) if i == j else _term(2 * value, product)
        yield "] / 2"


def _relations(lower: float, upper: float) -> list[str]:
    """Few readers take a range, so that becomes two rows."""
    if lower == upper:
        return [f"= {lower!r}"]
    sides = [f">= {lower!r}"] * math.isfinite(lower) + [f"<= {upper!r}"] * math.isfinite(upper)
    return sides or [">= -1e30"]


def lp_lines(lp: LinearProgram) -> Iterator[str]:
    if not len(lp.c):
        raise InputError("the LP format cannot hold a model with no columns")
    (columns, rows), A = map(_writable, axis_names(lp)), sp.csr_array(lp.A)
    taken = set(rows)

    def fresh(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    yield "Maximize" if lp.maximize else "Minimize"
    costs = map(_term, lp.c.tolist(), columns)  # zeros too, which keep the columns in order
    constant = [_term(lp.offset, "")] * (lp.offset != 0)
    yield from _wrapped(fresh("cost"), chain(costs, _bracket(lp, columns), constant))
    yield "Subject To"
    for i, sides in enumerate(map(_relations, lp.row_lower.tolist(), lp.row_upper.tolist())):
        span = slice(A.indptr[i], A.indptr[i + 1])
        terms = list(map(_term, A.data[span].tolist(), map(columns.__getitem__, A.indices[span])))
        for k, side in enumerate(sides):
            label = fresh(f"{rows[i]}_upper") if k else rows[i]
            yield from _wrapped(label, [*(terms or [f"0 {columns[0]}"]), side])
    yield "Bounds"
    for name, lower, upper in zip(columns, lp.lower.tolist(), lp.upper.tolist(), strict=True):
        if (lower, upper) != (0, math.inf):
            yield f" {lower!r} <= {name} <= {upper:+}"
    yield "End"
