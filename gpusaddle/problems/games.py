"""Two-player zero-sum games as the user states them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import scipy.sparse as sp

from ..backends import arrays
from ..backends.matrices import Matrix
from ..errors import InputError
from . import validation
from .editable import Editable
from .treeplex import Treeplex


class InformationSet(NamedTuple):
    name: str
    actions: dict[str, int]  # each action's sequence


class Game(Editable):
    """A[i, j] is paid to the row player, who maximises."""

    _lineages: tuple[Any, Any] = (None, None)  # as an LP's
    players = ("row player", "column player")

    def __init__(self, A: Any, names: tuple[Any, Any], others: Sequence[Any] = ()) -> None:
        self._device = arrays.home_of(A, *others)
        self.A = validation.matrix("A", A, on_device=arrays.is_cupys(self._device), stay=True)
        if 0 in self.shape and not isinstance(A, Matrix):
            raise InputError(f"A has shape {self.shape}, but each player needs a strategy")
        self.row_names = validation.labels("row_names", names[0], self.shape[0])
        self.column_names = validation.labels("column_names", names[1], self.shape[1])

    @cached_property
    def _trees(self) -> tuple[Treeplex, Treeplex]:
        """The players' strategy sets."""
        return Treeplex.simplex(self.shape[0]), Treeplex.simplex(self.shape[1])

    def _rebuilt(self, changes: dict[str, Any]) -> dict[str, Any]:
        return changes if self._ranks else super()._rebuilt(changes)

    def _validated(self) -> Self:
        """As an LP's. The checker finds a dense array's NaN, in a pass that it makes anyway."""
        if self._ranks or not sp.issparse(self.A):
            return self
        if validation.is_intact(self.A, self._strategies):
            return self
        other = self._twin()
        other.A = self.A
        return other

    @property
    def _strategies(self) -> tuple[int, int]:
        trees = vars(self).get("_trees")
        return (trees[0].size, trees[1].size) if trees else self.shape

    @property
    def shape(self) -> tuple[int, int]:
        return self.A.shape

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shape[0]} × {self.shape[1]}>"


class MatrixGame(Game):
    """A matrix game: A[i, j] is paid to the row player, who maximises.

    Args:
        A: dense, sparse or an operator. A contiguous float32 or float64 array is not copied.
        row_names, column_names: of the strategies, used in output.

    >>> MatrixGame([[2, -1], [-1, 1]])
    <MatrixGame: 2 × 2>
    """

    _vectors, _axes, _Q = ((), ()), (None, None), None  # which growth.py looks for
    _roundings: Mapping[str, float] = {}

    def __init__(
        self,
        A: Any,
        *,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(A, (row_names, column_names))

    def _twin(self, kind: type | None = None) -> Self:
        twin = super()._twin(kind)
        vars(twin).pop("_trees", None)  # its shape may be about to change
        return twin

    def _rebuilt(self, changes: dict[str, Any]) -> dict[str, Any]:
        vars(self).pop("_trees", None)
        return super()._rebuilt(changes)

    def _changed(self, changes: dict[str, Any], caller: str) -> Self:
        self._require_changeable(changes, caller)
        vars(other := self._twin()).update(other._rebuilt(changes))
        other._lineages = self._lineages if other.shape == self.shape else (None, None)
        return other

    def _settle(self) -> None:
        """As an LP's. A game's attributes always fit together."""

    def _resize_q(self, change: Any) -> None:
        """As an LP's."""


class SequenceGame(Game):
    """A game tree in sequence form: max over Ep = e, min over Fq = f, of pᵀAq, with p, q ≥ 0.

    Args:
        A: the payoffs to the row player, with a row and a column for each sequence of moves.
        E, e, F, f: each row makes an information set's actions share their parent's probability.

    >>> SequenceGame([[2, -1], [-1, 1]], [[1, 1]], [1], [[1, 1]], [1])
    <SequenceGame: 2 × 2>
    """

    def __init__(self, A: Any, E: Any, e: Any, F: Any, f: Any) -> None:
        super().__init__(A, (None, None), (E, e, F, f))
        m, n = self.shape
        self._trees = _tree("E", E, e, m, "rows"), _tree("F", F, f, n, "columns")
        (self.E, self.e), (self.F, self.f) = ((tree.E, tree.e) for tree in self._trees)
        self._labels: Sequence[list[InformationSet]] | None = None

    def _information_sets(self, player: int) -> list[InformationSet]:
        """By the game's own labels; failing those, by the numbers of the rows and the sequences."""
        return self._labels[player] if self._labels else _numbered(self._trees[player])


def _tree(name: str, E: Any, e: Any, size: int, side: str) -> Treeplex:
    E = validation.matrix(name, E)
    if isinstance(E, Matrix):
        raise InputError(f"{name} must be a dense or sparse matrix, not an operator")
    if E.shape[1] != size:
        raise InputError(f"{name} has {E.shape[1]} columns, but A has {size} {side}")
    e = validation.vector(name.lower(), e, E.shape[0], f"{name} has {E.shape[0]} rows")
    return Treeplex(sp.csr_array(E), e, name)


def _numbered(tree: Treeplex) -> list[InformationSet]:
    rows, _, sequences, starts, counts = (part.tolist() for part in tree.sets)
    return [
        InformationSet(str(row), {str(s): s for s in sequences[start : start + count]})
        for row, start, count, depth in zip(rows, starts, counts, tree.depths, strict=True)
        if depth or count > 1  # the empty sequence is no decision
    ]
