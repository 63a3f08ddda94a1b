"""The CPLEX LP format."""

import math
import re

from ...errors import quoted
from ...problems.linear import LinearProgram
from ..batches import feed
from ..text import Source
from .batches import take_batch
from .bracket import OPENING, Bracketed
from .draft import CplexDraft
from .slips import LP_SOLVE
from .words import COMMENT, HEADER, INFINITY, LABEL, MIRRORED, NOT_A_NAME, RELATIONS, TOKEN, TYPESET


def read_lp(source: Source) -> LinearProgram:
    return _Reader(source).read()


def starts_like_lp(line: str) -> bool:
    header = HEADER.match(line)
    is_comment = line.lstrip().startswith(("\\", "/*", "//"))
    return is_comment or bool(header and header.lastgroup == "objective")


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.draft, self.keyword = source, CplexDraft(source), ""
        self.comment = 0  # the line of a /* that is still open
        self.bracketed: list[tuple[int, str]] = []  # the objective's lines, from a bracket on

    def read(self) -> LinearProgram:
        number = feed(self.source, self._batch, self._line)
        if self.comment:
            raise self.source.error(self.comment, "this /* comment is never closed")
        if not self.draft.section:
            raise self.source.error(None, "the file is empty")
        if self.draft.section != "end":
            raise self.source.error(number, "the file ends before End: it may be cut off")
        return self.draft.assemble()

    def _batch(self, lines: list[str]) -> int:
        return 0 if self.bracketed or self.comment else take_batch(self.draft, lines)

    def _line(self, number: int, line: str) -> None:
        if self.comment or "\\" in line or "/" in line:
            line = self._without_comments(number, line)
        if not line.isascii():
            line = re.sub(r"\s", " ", line).translate(TYPESET)
        if (header := HEADER.match(line)) and self._is_header(header, line):
            self._enter(number, header)
            line = line[header.end() :].removeprefix(":")
        if line and not line.isspace():
            self._content(number, line)

    def _without_comments(self, number: int, line: str) -> str:
        def drop(found: re.Match[str]) -> str:
            self.comment = (opened or number) if found["open"] else 0
            return " "

        opened = self.comment
        return COMMENT.sub(drop, "/*" * bool(opened) + line)

    def _is_header(self, header: re.Match[str], line: str) -> bool:
        """A keyword may also be a variable's name; what follows it tells which."""
        kind, rest = header.lastgroup, line[header.end() :].strip()
        if kind == "objective":
            return not self.draft.section
        if line[0].isspace() and header[0].strip() in self.draft.columns:
            return False
        awaits_term = self.draft.sign is not None and self.draft.factor is None
        if self.bracketed:
            awaits_term = self.bracketed[-1][1].rstrip()[-1] in "+-*["
        if kind == "rows" and self.draft.section == "objective":
            return not awaits_term
        return not rest or (rest[0] not in "+-<>=:" and rest.lower() != "free" and not awaits_term)

    def _enter(self, number: int, header: re.Match[str]) -> None:
        if self.draft.section == "end":
            raise self.source.error(number, f"{quoted(header[0].strip())} follows End")
        if self.bracketed:
            Bracketed(self.draft, self.bracketed).read()
            self.bracketed = []
        if self.draft.section in ("objective", "rows"):
            self.draft.end_row(number)
        elif not self.draft.section and header.lastgroup != "objective":
            hint = f": {LP_SOLVE}" * (";" in header.string)
            raise self.source.error(number, f"the file must start with Minimize or Maximize{hint}")
        self.draft.section, self.keyword = header.lastgroup or "", header[0].strip().lower()
        if self.draft.section == "objective":
            self.draft.maximize = self.keyword.startswith("max")

    def _content(self, number: int, line: str) -> None:
        if line.rstrip().endswith(";") and self.draft.section not in ("", "end"):
            raise self.source.error(number, LP_SOLVE)
        if self.draft.section in ("objective", "rows"):
            self._rows(number, LABEL.split(line) if ":" in line else [line])
        elif self.draft.section == "bounds":
            self._bounds(number, TOKEN.findall(line))
        elif self.draft.section in ("integers", "binaries"):
            columns = {self.draft.known_column(number, name) for name in line.split()}
            self.draft.integers |= columns
            self.draft.binaries |= columns if self.draft.section == "binaries" else set()
        elif self.draft.section == "refused":  # an empty section is harmless, and HiGHS writes them
            kinds = {"se": "a semi-continuous variable", "so": "special ordered sets (SOS)"}
            content = kinds.get(self.keyword[:2], "non-linear content")
            raise self.draft.refuse(number, content, self.keyword)
        elif self.draft.section:
            self.source.warn("trailing", f"the text after End (line {number}) was not read")
        else:
            hint = f": {LP_SOLVE}" * (";" in line)
            cause = f"expected Minimize or Maximize, not {quoted(line)}{hint}"
            raise self.source.error(number, cause)

    def _rows(self, number: int, pieces: list[str]) -> None:
        """`pieces` is text, and then labels and text in turn."""
        draft = self.draft
        self._terms(number, pieces[0])
        for label, text in zip(pieces[1::2], pieces[2::2], strict=True):
            if draft.section == "rows":
                draft.end_row(number)
            elif draft.label is not None or draft.complete or self.bracketed:
                cause = f"{quoted(label)} starts a second objective: is Subject To missing?"
                raise self.source.error(number, cause)
            draft.label = label
            self._terms(number, text)

    def _terms(self, number: int, text: str) -> None:
        if self.draft.section == "objective" and (self.bracketed or OPENING.search(text)):
            self.bracketed += [(number, text)] * bool(text.strip())
        else:
            self.draft.add_tokens(number, TOKEN.findall(text))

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
                raise self.draft.unexpected(number, token, "in a bound")
        if not re.fullmatch("(nrvrn|nrv|vrn|vf)+", shape):
            raise self.source.error(number, "a bound reads like 0 <= x <= 1, x >= 2 or x free")
        for found in re.finditer("nrvrn|nrv|vrn|vf", shape):
            at = shape.index("v", found.start())
            j = self.draft.known_column(number, str(items[at]))
            if found[0] == "vf":
                self.draft.set_bounds(number, j, -math.inf, math.inf)
            if found[0].startswith("n"):
                self._bound(number, j, MIRRORED[str(items[at - 1])], float(items[at - 2]))
            if found[0].endswith("n"):
                self._bound(number, j, str(items[at + 1]), float(items[at + 2]))

    def _bound(self, number: int, j: int, relation: str, value: float) -> None:
        bounds = None if relation == "<" else value, None if relation == ">" else value
        self.draft.set_bounds(number, j, *bounds)
