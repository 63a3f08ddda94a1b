"""Delimited text as spreadsheets save it: commas, semicolons or tabs, and either decimal mark."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from ..errors import quoted
from .text import Source

GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234: a thousand, or about one?
SAMPLE_LINES = 50


@dataclass
class Dialect:
    source: Source
    delimiter: str
    decimal_comma: bool = False


@dataclass
class Row:
    line: int
    cells: list[str]
    dialect: Dialect

    def number(self, cell: str) -> float:
        dialect, source = self.dialect, self.dialect.source
        if fraction := re.fullmatch(r"([+-]?\d{1,300})/([1-9]\d{0,300})", cell):
            return int(fraction[1]) / int(fraction[2])
        comma = "," in cell
        if comma or "." in cell:
            if GROUPED.fullmatch(cell) and comma != dialect.decimal_comma:
                marks = "a decimal mark or a thousands separator"
                cause = f"could hold {marks}; save it without the latter"
                raise source.error(self.line, f"{quoted(cell)} {cause}")
            if comma and dialect.decimal_comma:
                cell = cell.replace(",", ".", 1) if "." not in cell else cell
        return source.number(self.line, cell)


def _delimiter(sample: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in sample if line.strip()]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in unquoted) >= max(len(unquoted), 1):
            return mark
    numbers = [line for line in unquoted if re.fullmatch(r"[-+.\deE]+( +[-+.\deE]+)+", line)]
    return " " if numbers else ","


def table_rows(source: Source) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed."""

    def from_the_top() -> Iterator[str]:
        """All passes share the file's position, so none may go on after another has begun."""
        return (line for _, line in source.lines())

    sample = list(islice(from_the_top(), SAMPLE_LINES))
    if sample and (hint := re.fullmatch(r"sep=(.)", sample[0].strip(" "), re.I)):  # Excel's
        dialect, sample[0] = Dialect(source, hint[1]), ""
    else:
        dialect = Dialect(source, _delimiter(sample))

    def parse(lines: Iterator[str]) -> Iterator[Row]:
        spaced = dialect.delimiter == " "
        ended = ((line.strip() if spaced else line) + "\n" for line in lines)
        reader = csv.reader(ended, delimiter=dialect.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any(cells := [cell.strip() for cell in cells]):
                    yield Row(reader.line_num, cells, dialect)
        except csv.Error as error:
            raise source.error(reader.line_num, f"not valid CSV: {error}") from None

    # A comma is the decimal mark if some number can be read in no other way.
    dialect.decimal_comma = any(
        re.fullmatch(r"[+−-]?\d*,\d+([eE][+-]?\d+)?", cell) and not GROUPED.fullmatch(cell)
        for row in parse(from_the_top())
        if "," in "".join(row.cells)
        for cell in row.cells
    )
    return parse(chain(sample, islice(from_the_top(), len(sample), None)))
