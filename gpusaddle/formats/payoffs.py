"""A payoff matrix from NumPy's .npy, or from CSV with or without labels."""

import math
import re
from array import array
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ..errors import InputError, quoted
from ..problems.games import MatrixGame
from .table import Row, table_rows
from .text import Source

MOST_HEADS = 3  # rows of units or remarks between the labels and the payoffs
NUMERIC = re.compile(
    r"[-+−(]?[$€£]?\s*[.,]?\d[\d.,/' \u00a0\u202f]*([eEdD][-+]?\d+)?\s*[%$€£)]?|[-+]?(nan|inf)",
    re.I,
)


class _Stream:
    """A source's decompressed bytes, as the little of a file that NumPy's header reader needs."""

    def __init__(self, source: Source) -> None:
        self._chunks, self.buffer = source.chunks(), bytearray()

    def fill(self, size: int) -> None:
        while len(self.buffer) < size and (chunk := next(self._chunks, b"")):
            self.buffer += chunk

    def read(self, size: int = 0) -> bytes:
        self.fill(size)
        head, self.buffer = bytes(self.buffer[:size]), self.buffer[size:]
        return head


def read_npy(source: Source) -> MatrixGame:
    stream, npy = _Stream(source), np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    except InputError:
        raise
    except Exception as error:  # NumPy parses the header as Python, which can fail in many ways
        raise source.error(None, f"not a valid .npy file: {quoted(str(error), 100)}") from None
    if dtype.kind not in "biuf" or len(shape) != 2 or min(shape) < 1:
        raise source.error(None, f"payoffs must be a real matrix, not {dtype} of shape {shape}")
    if (entries := math.prod(shape)) > source.limits.entries:
        cause = f"{shape} is more than {source.limits.entries} (the limit `entries`)"
        raise source.error(None, cause)
    stream.fill(entries * dtype.itemsize)
    if len(stream.buffer) < entries * dtype.itemsize:
        raise source.error(None, f"the file is cut off: it does not hold {entries} entries")
    A = np.frombuffer(stream.buffer, dtype, entries).reshape(shape, order="F" if fortran else "C")
    try:
        return MatrixGame(A)
    except InputError as error:
        raise source.error(None, str(error)) from None


def _is_label(cell: str) -> bool:
    return not NUMERIC.fullmatch(cell)


def read_csv(source: Source) -> MatrixGame:
    """Labels are told by not being numbers, or by an empty corner above and beside them."""
    rows = (r for r in table_rows(source) if not r.cells[0].startswith("#") or any(r.cells[1:]))
    above: list[Row] = []
    body: list[Row] = []
    for row in rows:  # text above the numbers is titles, and then the columns' labels
        if all(map(_is_label, row.cells)):
            above = [*above[-MOST_HEADS:], row]
            continue
        body = [row, *islice(rows, 1)]
        break
    if not body:
        raise source.error(None, "it holds no payoffs")
    header = _header(above, body[0])
    if _ends_in_label(body):
        size = len(_trimmed(body[0], 0))
        header, body = header and _turned(header, size), [_turned(row, size) for row in body]
        rows = (_turned(row, size) for row in rows)
    lines = (row.cells for row in (*body, header) if row)
    lead = min(next(k for k, cell in enumerate(cells) if cell) for cells in lines)
    first, *second = (_trimmed(row, lead) for row in body)
    if header and len(_trimmed(header, lead)) < len(first) - _is_label(first[0]):
        header = None  # only a title
    numbered = header is None and bool(second) and _heads_numbered_columns(first, second[0])
    if numbered:
        header, first = body.pop(0), second[0]
    heads = _trimmed(header, lead) if header else None
    cornered = bool(heads and (numbered or not heads[0] or len(heads) < len(first)))
    labelled = _is_label(first[0]) or cornered
    width = len(first) - labelled
    if heads and len(heads) > len(first):
        raise source.error(body[0].line, f"{len(first)} cells stand under {len(heads)} labels")

    payoffs, names = array("d"), []
    for row in chain(body, rows):
        cells = _trimmed(row, lead)
        if any(row.cells[:lead]) or len(cells) != len(first) or not all(cells[labelled:]):
            filled = sum(map(bool, row.cells[lead + labelled :]))
            raise source.error(row.line, f"expected {width} payoffs, but {filled} cells are filled")
        names.append(cells[0])
        payoffs.extend(map(row.number, cells[labelled:]))
        if len(payoffs) > source.limits.entries:
            raise source.error(row.line, f"more than {source.limits.entries} (the limit `entries`)")
    if not width:
        raise source.error(body[0].line, "it holds no payoffs")
    if header and heads and numbered and not _is_label(first[0]):
        _doubt_numbers_as_labels(header, heads, names)
    if labelled and not header and width > 2 and _counts(first[1:]):
        cause = f"line {body[0].line} was read as payoffs; if it is labels, empty its first cell"
        source.warn("labels", cause)
    for label in (names[-1], heads[-1] if heads else ""):
        if re.fullmatch(r"(grand )?totals?|sum", label, re.I):
            source.warn("total", f"{quoted(label)} was read as a strategy; remove it if it is none")
    A = np.frombuffer(payoffs).reshape(-1, width)
    rows_named, columns_named = names if labelled else None, heads and heads[-width:]
    return MatrixGame(A, row_names=rows_named, column_names=columns_named)


def _header(above: list[Row], first: Row) -> Row | None:
    """The first row of text that names every column. Any below it hold units or remarks."""
    numbers = [k for k, cell in enumerate(first.cells) if not _is_label(cell)]
    for at, row in enumerate(above[:-1] if numbers[-1] > 0 else ()):
        names = {"".join(row.cells[k : k + 1]) for k in numbers}
        if len(names - {""}) == len(numbers) or len(set(row.cells) - {""}) == len(numbers) > 1:
            cause = f"line {above[at + 1].line} was not read"
            row.dialect.source.warn("header", f"line {row.line} names the columns, and {cause}")
            return row
    return above[-1] if above else None


def _ends_in_label(body: list[Row]) -> bool:
    """Whether the rows' labels stand in the last column."""
    filled = [[cell for cell in row.cells if cell] for row in body]
    worded = all(_is_label(cells[-1]) and re.search(r"[^\W\d]", cells[-1]) for cells in filled)
    return len(body) > 1 and worded and not all(_is_label(cells[0]) for cells in filled)


def _turned(row: Row, size: int) -> Row:
    """With its last cell before the others."""
    cells = row.cells + [""] * (size - len(row.cells))
    lead = next(k for k, cell in enumerate(cells) if cell)
    moved = [*cells[:lead], cells[size - 1], *cells[lead : size - 1], *cells[size:]]
    return replace(row, cells=moved)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + k) for k in range(len(cells))] for start in (0, 1))


def _doubt_numbers_as_labels(header: Row, heads: list[str], names: list[str]) -> None:
    """Numbers all round a corner that is none: labels, or payoffs with a damaged first cell?"""
    source = header.dialect.source
    if _counts(heads[1:]) and _counts(names):
        return
    if heads[0]:
        cause = "is not a number; if its row and its column are labels, leave it empty"
        raise source.error(header.line, f"{quoted(heads[0])} {cause}")
    source.warn("labels", "the first cell is empty, so its row and its column were read as labels")


def _trimmed(row: Row, lead: int) -> list[str]:
    cells = row.cells[lead:]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _heads_numbered_columns(first: list[str], second: list[str]) -> bool:
    """Whether a row with numbers in it is labels all the same."""
    corner = not first[0] or (_is_label(first[0]) and not _is_label(second[0]))
    return corner or (len(first) == len(second) - 1 and _is_label(second[0]))
