"""Gambit's strategic games (.nfg), as a list of payoffs or as a list of outcomes."""

from array import array

import numpy as np

from ...problems.games import MatrixGame
from ..text import Source
from .tokens import ConstantSum, Tokens


def read_nfg(source: Source) -> MatrixGame:
    tokens = Tokens(source)
    players = tokens.header("NFG", "1")
    strategies = [_strategies(tokens) for _ in tokens.items()]
    if len(strategies) != 2:
        raise tokens.error(f"strategies are listed for {len(strategies)} players, not for two")
    m, n = (s if isinstance(s, int) else len(s) for s in strategies)
    if not m * n:
        raise tokens.error("each player needs a strategy")
    if m * n > source.limits.entries:
        raise tokens.error(f"{m} × {n} is more than {source.limits.entries} (the limit `entries`)")
    if tokens.has_string():
        tokens.string("a comment")
    outcomes = None
    if tokens.peek() == "{":
        outcomes = [(0.0, 0.0), *(tokens.payoffs() for _ in tokens.items())]

    # The array grows with what the file holds, not with what it declares.
    payoffs, constant = array("d"), ConstantSum(tokens)
    for _ in range(m * n):
        if outcomes is None:
            first, second = tokens.number("a payoff"), tokens.number("a payoff")
        elif (index := tokens.count("an outcome's number")) < len(outcomes):
            first, second = outcomes[index]
        else:
            raise tokens.error(f"outcome {index} is not among the {len(outcomes) - 1} listed")
        constant.check(first + second, abs(first) + abs(second))
        payoffs.append(first)
    tokens.finish()
    rows, columns = (_labels(s) for s in strategies)
    game = MatrixGame(np.frombuffer(payoffs).reshape(n, m).T, row_names=rows, column_names=columns)
    game.players = players
    return game


def _strategies(tokens: Tokens) -> int | list[str]:
    if tokens.peek() == "{":
        return [tokens.string("a strategy's name") for _ in tokens.items()]
    return tokens.count("a count of strategies")


def _labels(strategies: int | list[str]) -> list[str]:
    names = [""] * strategies if isinstance(strategies, int) else strategies
    return [name or str(k) for k, name in enumerate(names, 1)]
