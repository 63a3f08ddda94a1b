"""Ordinary lines of an LP file, a batch at a time.

Each word between spaces gets a letter, in lower case if it starts a line: Label, Variable,
Relation, lone Sign, Unsigned number, signed Number, or X for anything else. A pattern over those
letters finds how far the lines are ordinary, and arrays do the rest.
"""

import re

import numpy as np

from ...backends import HostArray
from ..batches import Words, numbers
from ..draft import possible
from .draft import CplexDraft
from .slips import ODD, name_slip
from .words import HEADER, NOT_A_NAME, RELATIONS

TERMS = "(?:S?U?|N)V(?:(?:SU?|N)V)*+"
OPEN_ROW = f"L(?:{TERMS})?"
PATTERNS = {
    "objective": re.compile(f"(?:{OPEN_ROW})?", re.I),
    "rows": re.compile(f"(?:L{TERMS}R(?:S?U|N))*+(?:{OPEN_ROW})?", re.I),
    "bounds": re.compile("(?:(?:[un]RV(?:R[UN])?|vR[UN]|vV)(?![A-Z]))*+"),
}
ODD_NAME = re.compile(r"[+\-*^<>=:−–≤≥×·]| (?:inf|infinity|nan) ", re.I)
ODD_LABEL = re.compile(r"[:<>=−–≤≥×·/]")
NEVER_ENDS_KEYWORD = list(b"0123456789_)]")  # but for sos1 and sos2, which no term can precede


def _letter(first: str) -> str:
    for letter, characters in (("U", "0123456789."), ("N", "+-"), ("R", "<>=")):
        if first in characters:
            return letter
    return "X" if first in NOT_A_NAME or first == "," else "V"


LETTERS = np.array([ord(_letter(chr(code))) for code in range(128)], np.uint8)


def _shifted(flags: HostArray) -> HostArray:
    """For each word, the flag of the one before it."""
    return np.append(False, flags)[:-1]


class _Words(Words):
    def __init__(self, lines: list[str]) -> None:
        super().__init__(lines)
        self.negative, self.letters = self.first == ord("-"), LETTERS.take(self.first, mode="clip")
        self.letters[self.are("N") & self.lone] = ord("S")
        self.letters[(self.last == ord(":")) & ~self.lone] = ord("L")
        self.opens = np.isin(np.arange(len(self.words)), self.before, kind="table")
        if (comment := self.text.find("\\")) >= 0:
            self.letters[np.searchsorted(self.starts, comment, "right") - 1] = ord("X")
        wordlike = ~np.isin(self.last, NEVER_ENDS_KEYWORD, kind="table")
        for k in np.flatnonzero(self.opens & self.are("V") & wordlike).tolist():
            if HEADER.match(self.text, int(self.starts[k])):
                self.letters[k] = ord("X")
                break

    def are(self, letter: str) -> HostArray:
        return self.letters == ord(letter)

    def shape(self) -> str:
        return (self.letters | 32 * self.opens.view(np.uint8)).tobytes().decode()

    def keep(self, most: int, may_end: HostArray) -> int:
        """Cut back to the whole lines within `most` words that end well, and count those lines."""
        fits = (self.before <= most) & np.append(False, may_end)[self.before]
        lines = int(np.flatnonzero(fits).max(initial=0))
        kept = slice(self.before[lines])
        self.words, self.letters = self.words[kept], self.letters[kept]
        self.negative, self.opens = self.negative[kept], self.opens[kept]
        return lines

    def values(self) -> HostArray | None:
        """Each number, with the sign before it; ±1 for a lone sign; and 1 for any other word."""
        numeric, minus = self.are("U") | self.are("N"), self.are("S") & self.negative
        if (found := numbers(self.words[numeric].tolist())) is None:
            return None
        values = np.where(minus, -1.0, 1.0)
        values[numeric] = found
        values[_shifted(minus) & numeric] *= -1
        return values

    def relations(self) -> HostArray | None:
        found = list(map(RELATIONS.get, self.words[self.are("R")].tolist()))
        return np.array(found, "U1") if all(found) else None


def take_batch(draft: CplexDraft, lines: list[str]) -> int:
    """How many of the lines were ordinary, and have been read."""
    pending = draft.relations or draft.sign is not None or draft.factor is not None
    if draft.section not in PATTERNS or pending:
        return 0
    words = _Words(lines)
    return _bounds(draft, words) if draft.section == "bounds" else _rows(draft, words)


def _columns(draft: CplexDraft, names: HostArray) -> HostArray | None:
    found = draft.columns.find(names.tolist())
    new = " ".join(["", *names[found < 0].tolist(), ""])
    if new != " " and (draft.section == "bounds" or ODD_NAME.search(new)):
        return None
    slipped = ODD.search(new) and any(map(name_slip, new.split()))
    return None if slipped else draft.declare(names, found)


def _rows(draft: CplexDraft, words: _Words) -> int:
    if draft.section == "rows" and draft.sides != [None]:  # the open row has a constant
        return 0
    begun = "LV" if draft.complete else "" if draft.label is None else "L"
    ordinary = PATTERNS[draft.section].match(begun + words.shape())
    assert ordinary is not None
    after_relation = _shifted(words.are("R"))
    closes = (after_relation | _shifted(after_relation & words.are("S"))) & ~words.are("S")
    lines = words.keep(ordinary.end() - len(begun), closes | words.are("V") | words.are("L"))
    closes = closes[: len(words.words)]
    labels = [label[:-1] for label in words.words[words.are("L")].tolist()]
    values, relations = words.values(), words.relations()
    if not lines or values is None or relations is None or ODD_LABEL.search("".join(labels)):
        return 0
    lower = np.where(relations == "<", -np.inf, values[closes])
    upper = np.where(relations == ">", np.inf, values[closes])
    if np.isinf(values).any() or not possible(lower, upper):
        return 0
    if (columns := _columns(draft, words.words[words.are("V")])) is None:
        return 0

    ends = len(draft.entry_values) + np.cumsum(words.are("V"), dtype=np.int64)[closes]
    draft.entry_columns.frombytes(columns.tobytes())
    draft.entry_values.frombytes(np.append(1.0, values[:-1])[words.are("V")].tobytes())
    if begun:
        labels.insert(0, draft.label or f"c{len(draft.row_lower)}")
    draft.starts.frombytes(ends.tobytes())
    draft.row_lower.frombytes(lower.tobytes())
    draft.row_upper.frombytes(upper.tobytes())
    draft.row_names.extend(labels[: len(ends)])
    if len(ends):
        draft.begin_row()
    if len(labels) > len(ends):
        draft.label, draft.complete = labels[-1], bool(words.are("V")[-1])
        draft.middle = 0 if draft.complete else None
    return lines


def _bounds(draft: CplexDraft, words: _Words) -> int:
    ordinary = PATTERNS["bounds"].match(words.shape())
    assert ordinary is not None
    lines = words.keep(ordinary.end(), np.ones(len(words.words), bool))
    values, relations, variables = words.values(), words.relations(), words.are("V")
    free = variables & _shifted(variables) & ~words.opens
    if not lines or values is None or relations is None:
        return 0
    if any(word.lower() != "free" for word in set(words.words[free])):
        return 0
    # A line has one variable. Each relation and each "free" sets some of its bounds.
    lower, upper = np.where(free, -np.inf, np.nan), np.where(free, np.inf, np.nan)
    at = np.flatnonzero(words.are("R"))
    follows = variables[at - 1]
    value = values[np.where(follows, at + 1, at - 1)]
    lower[at] = np.where(relations == np.where(follows, "<", ">"), np.nan, value)
    upper[at] = np.where(relations == np.where(follows, ">", "<"), np.nan, value)
    names = words.words[variables & ~free]
    if not possible(lower, upper) or (columns := _columns(draft, names)) is None:
        return 0
    draft.set_many_bounds(columns[np.cumsum(words.opens) - 1], lower, upper)
    return lines
