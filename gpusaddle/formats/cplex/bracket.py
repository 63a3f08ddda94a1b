"""The quadratic part of an LP file's objective: `[ 2 x^2 + 2 x * y ] / 2`, over any lines."""

import re
from bisect import bisect_right
from itertools import accumulate

from ...errors import quoted
from .draft import CplexDraft
from .words import NUMBER, TOKEN

OPENING = re.compile(r"(?:^|(?<=[\s+\-:]))\[")  # any other belongs to a name, as in x[1]
NAME = r"[^\s\d.+\-*^<>=:\[\]](?:[^\s+\-*^<>=:\[\]]|\[[^\s\[\]]*\])*"
TERM = re.compile(
    rf"\s*(?P<signs>(?:[+-]\s*)*)(?:(?P<factor>{NUMBER})\s*(?:\*\s*)?)?"
    rf"(?P<first>{NAME})\s*(?:\^\s*2(?![\d.])|\*\s*(?P<second>{NAME}))"
)
BRACKET_END = re.compile(rf"\s*\](?:\s*/\s*(?P<divisor>{NUMBER}))?")


class Bracketed:
    """The objective from the line of its first bracket on. It is read once it is complete."""

    def __init__(self, draft: CplexDraft, lines: list[tuple[int, str]]) -> None:
        self._draft, self._numbers = draft, [number for number, _ in lines]
        self._text = "".join(f"{text}\n" for _, text in lines)
        self._ends = list(accumulate(len(text) + 1 for _, text in lines))

    def _line(self, at: int) -> int:
        return self._numbers[min(bisect_right(self._ends, at), len(self._ends) - 1)]

    def read(self) -> None:
        at = 0
        while opening := OPENING.search(self._text, at):
            self._linear(at, opening.start())
            at = self._bracket(opening.end())
        self._linear(at, len(self._text))

    def _linear(self, first: int, last: int) -> None:
        for piece in re.compile(".+").finditer(self._text, first, last):
            self._draft.add_tokens(self._line(piece.start()), TOKEN.findall(piece[0]))

    def _bracket(self, at: int) -> int:
        draft, terms = self._draft, list[tuple[int, int, float]]()
        if draft.factor is not None or draft.complete:
            raise draft.source.error(self._line(at), "a sign, and no number, must precede '['")
        while (term := TERM.match(self._text, at)) and (term["signs"] or not terms):
            value = (-1) ** term["signs"].count("-") * float(term["factor"] or 1)
            names = term["first"], term["second"] or term["first"]
            for name in names:
                draft.vet(self._line(term.end() - 1), name)
            terms.append((draft.column(names[0]), draft.column(names[1]), value))
            at = term.end()
        if not (closing := BRACKET_END.match(self._text, at)):
            rest = self._text[at:].lstrip()
            found = quoted(rest.partition("\n")[0]) if rest else "the objective's end"
            cause = f"expected a term such as + 2 x^2 or + x * y, or ']', not {found}"
            raise draft.source.error(self._line(len(self._text) - len(rest)), cause)
        if float(closing["divisor"] or 2) != 2:
            raise draft.source.error(self._line(at), "a bracket can be divided only by 2")
        share = (draft.sign or 1.0) * (0.5 if closing["divisor"] else 1.0)
        for i, j, value in terms:
            for pair in ((i, j), (j, i)):
                draft.add_curvature(*pair, share * value)
        draft.sign, draft.complete = None, True
        return closing.end()
