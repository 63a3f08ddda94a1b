"""The sections of an MPS file that hold Q. QUADOBJ has one triangle, and QMATRIX both."""

from ...errors import quoted
from .draft import MpsDraft

Q_SECTIONS = ("QUADOBJ", "QMATRIX", "QSECTION")


class QuadraticEntries:
    def __init__(self, draft: MpsDraft) -> None:
        self._draft = draft
        self._entries: dict[tuple[int, int], tuple[float, int, str]] = {}  # value, line, section

    def add(self, section: str, number: int, fields: list[str]) -> None:
        draft, source = self._draft, self._draft.source
        if len(fields) not in (3, 5):
            cause = f"expected two columns and a number, not {quoted(' '.join(fields))}"
            raise source.error(number, cause)
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            for column in (fields[0], name):
                if column not in draft.columns:
                    raise source.error(number, f"column {quoted(column)} is not in COLUMNS")
            pair = draft.columns[fields[0]], draft.columns[name]
            value = source.number(number, word)
            if pair in self._entries:
                source.warn("repeats", f"a repeated entry of {section} (line {number}) was summed")
                value += self._entries[pair][0]
            self._entries[pair] = value, number, section

    def assemble(self) -> None:
        draft, source, names = self._draft, self._draft.source, self._draft.columns.names
        for (i, j), (value, number, section) in self._entries.items():
            draft.add_curvature(i, j, value)
            if i == j:
                continue
            mirror = self._entries.get((j, i))
            if mirror is None and (section != "QMATRIX" or not value):
                draft.add_curvature(j, i, value)
            elif mirror is None or abs(mirror[0] - value) > 1e-12 * abs(value):
                entry = f"({quoted(names[j])}, {quoted(names[i])})"
                cause = f"QMATRIX needs both triangles, but {entry} is missing; QUADOBJ takes one"
                if mirror:
                    cause = f"this entry differs from its mirror {entry}, on line {mirror[1]}"
                raise source.error(number, cause)
            elif section != "QMATRIX":
                cause = f"{section} has both triangles (line {number}): each pair counts once"
                source.warn("triangles", f"{cause}, where some solvers would add the two")
