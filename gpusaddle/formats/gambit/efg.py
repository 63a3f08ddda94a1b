"""Gambit's game trees (.efg). The walk keeps its own stack, so a tree may be of any depth."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError, quoted
from ...problems.games import SequenceGame
from ..text import LineError, Source
from .tokens import ConstantSum, Tokens
from .tree import TreeBuilder

# Probabilities may miss 1 by half a unit of each one's last decimal, but never by more than this.
CHANCE_ROUNDING = 0.03


class _Path(NamedTuple):
    """How a node was reached."""

    sequences: tuple[int, int] = (0, 0)
    chance: float = 1.0
    first: float = 0.0  # the payoffs so far
    second: float = 0.0
    size: float = 0.0  # the magnitudes that went into them


def read_efg(source: Source) -> SequenceGame:
    return _Reader(Tokens(source)).read()


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.builder, self.constant = tokens, TreeBuilder(), ConstantSum(tokens)
        self.outcomes: dict[int, tuple[float, float]] = {0: (0.0, 0.0)}
        self.lotteries: dict[int, list[float]] = {}

    def read(self) -> SequenceGame:
        tokens, deepest = self.tokens, self.tokens.source.limits.depth
        players = tokens.header("EFG", "2")
        if tokens.has_string():
            tokens.string("a comment")
        stack = [iter([_Path()])]
        try:
            while stack:
                if (path := next(stack[-1], None)) is None:
                    stack.pop()
                elif len(stack) > deepest:
                    raise tokens.error(f"the tree is deeper than {deepest} (the limit `depth`)")
                else:
                    stack.append(self._node(path))
            tokens.finish()
            return self.builder.game(players)
        except LineError:
            raise
        except InputError as error:  # the builder's, which knows no lines
            raise tokens.error(str(error)) from None

    def _node(self, path: _Path) -> Iterator[_Path]:
        """Reads a node, and returns the paths to its children."""
        kind = self.tokens.take("a node").lower()
        if kind not in ("t", "c", "p"):
            raise self.tokens.error(f"a node starts with c, p or t, not with {quoted(kind)}")
        self.tokens.string("the node's name")
        if kind == "c":
            lottery, path = self._lottery(), self._outcome(path)
            return (path._replace(chance=path.chance * share) for share in lottery)
        if kind == "p":
            (player, sequences), path = self._decision(path), self._outcome(path)
            mine = path.sequences
            pairs = ((mine[0], s) if player else (s, mine[1]) for s in sequences)
            return (path._replace(sequences=pair) for pair in pairs)
        path = self._outcome(path)
        self.constant.check(path.first + path.second, path.size)
        self.builder.leaf(path.sequences, path.chance * path.first)
        return iter(())

    def _set(self) -> tuple[int, str]:
        number = self.tokens.count("an information set's number")
        return number, self.tokens.string("its name") if self.tokens.has_string() else ""

    def _decision(self, path: _Path) -> tuple[int, range]:
        tokens = self.tokens
        player = tokens.count("a player's number") - 1
        if player not in (0, 1):
            raise tokens.error(f"there is no player {player + 1}")
        number, name = self._set()
        actions = self.builder.known_actions(player, number)
        if tokens.peek() == "{":
            names = [tokens.string("an action's name") for _ in tokens.items()]
            actions = [action or str(k) for k, action in enumerate(names, 1)]
        if not actions:
            raise tokens.error(f"information set {number} has no actions")
        name, last = name or str(number), path.sequences[player]
        first = self.builder.decision(player, number, name, actions, last)
        return player, range(first, first + len(actions))

    def _lottery(self) -> list[float]:
        tokens, (number, _) = self.tokens, self._set()
        if tokens.peek() == "{":
            pairs = [
                (tokens.string("an action"), tokens.number("a probability")) for _ in tokens.items()
            ]
            shares = [share for _, share in pairs]
            total = sum(shares)
            decimals = next((d for d in range(2, 7) if all(round(s, d) == s for s in shares)), 6)
            allowed = min(len(shares) * 0.5 * 10.0**-decimals + 1e-12, CHANCE_ROUNDING)
            if min(shares, default=-1) < 0 or not math.isclose(total, 1, abs_tol=allowed):
                rule = "chance's probabilities must be at least 0 and add up to 1"
                raise tokens.error(f"{rule}, not {total:g}")
            self.lotteries[number] = [share / total for share in shares]
        if number not in self.lotteries:
            raise tokens.error(f"chance's information set {number} has no actions")
        return self.lotteries[number]

    def _outcome(self, path: _Path) -> _Path:
        tokens = self.tokens
        number = tokens.count("an outcome's number")
        if tokens.has_string():
            tokens.string("its name")
        if tokens.peek() == "{":
            payoffs = tokens.payoffs()
            if self.outcomes.setdefault(number, payoffs) != payoffs:
                raise tokens.error(f"outcome {number} has other payoffs here than before")
        if number not in self.outcomes:
            raise tokens.error(f"outcome {number} has no payoffs")
        first, second = self.outcomes[number]
        size = path.size + abs(first) + abs(second)
        return _Path(path.sequences, path.chance, path.first + first, path.second + second, size)
