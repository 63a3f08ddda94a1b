"""The sequence form of a game tree, gathered during one walk over it."""

from array import array
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, quoted
from ...problems.games import InformationSet, SequenceGame
from ...problems.names import distinct


class _Set(NamedTuple):
    name: str
    actions: Sequence[str]
    parent: int
    first: int  # the sequence of its first action


class TreeBuilder:
    """Sequence 0 of each player is the empty one."""

    def __init__(self) -> None:
        self._sets: tuple[dict[Hashable, _Set], ...] = ({}, {})
        self._sizes = [1, 1]
        self._rows, self._columns, self._payoffs = array("q"), array("q"), array("d")

    def known_actions(self, player: int, key: Hashable) -> Sequence[str] | None:
        found = self._sets[player].get(key)
        return found.actions if found else None

    def decision(
        self, player: int, key: Hashable, name: str, actions: Sequence[str], parent: int
    ) -> int:
        """Visit an information set after the player's sequence `parent`; get its first sequence."""
        found = self._sets[player].get(key)
        if found and found.parent == parent and len(actions) == len(found.actions):
            return found.first
        found = self._sets[player].setdefault(key, _Set(name, actions, parent, self._sizes[player]))
        self._sizes[player] = max(self._sizes[player], found.first + len(found.actions))
        where = f"player {player + 1}'s information set {quoted(found.name)}"
        if len(actions) != len(found.actions):
            counts = f"{len(actions)} actions here, and {len(found.actions)} before"
            raise InputError(f"{where} has {counts}")
        if parent != found.parent:
            raise InputError(
                f"{where} is reached after different moves of that player's own: the game has "
                "imperfect recall, which gpusaddle does not solve"
            )
        return found.first

    def leaf(self, sequences: Sequence[int], payoff: float) -> None:
        """The first player's payoff, times the chance of getting here."""
        self._rows.append(sequences[0])
        self._columns.append(sequences[1])
        self._payoffs.append(payoff)

    def game(self, players: tuple[str, str]) -> SequenceGame:
        where = np.array(self._rows), np.array(self._columns)
        A = sp.csr_array((np.array(self._payoffs), where), shape=self._sizes)
        game = SequenceGame(A, *self._constraints(0), *self._constraints(1))
        game.players, game._labels = players, [self._labels(0), self._labels(1)]
        game.row_names, game.column_names = (
            ("start", *(f"{name}: {action}" for name, actions in sets for action in actions))
            for sets in game._labels
        )
        return game

    def _constraints(self, player: int) -> tuple[sp.csr_array, np.ndarray]:
        sets, size = self._sets[player].values(), self._sizes[player]
        owners = np.repeat(np.arange(len(sets) + 1), [1, *(len(s.actions) for s in sets)])
        rows = np.append(owners, np.arange(1, len(sets) + 1))
        columns = np.array([*range(size), *(s.parent for s in sets)])
        values = np.append(np.ones(size), -np.ones(len(sets)))
        return sp.csr_array((values, (rows, columns))), np.eye(1, len(sets) + 1)[0]

    def _labels(self, player: int) -> list[InformationSet]:
        sets = self._sets[player].values()
        return [
            InformationSet(name, {a: s.first + k for k, a in enumerate(distinct(s.actions))})
            for name, s in zip(distinct(s.name for s in sets), sets, strict=True)
        ]
