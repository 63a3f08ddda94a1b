"""From an OpenSpiel game to a `SequenceGame`, and from its result back to a policy."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import InputError, needs_extra
from ..formats.gambit.tree import TreeBuilder
from ..problems.games import SequenceGame
from ..result import Result

with needs_extra("openspiel"):
    import pyspiel

__all__ = ["from_openspiel", "to_policy"]

# From a player and the first sequence of an information set, to OpenSpiel's key and action codes.
States = dict[tuple[int, int], tuple[str, list[int]]]
_STATES: WeakKeyDictionary[SequenceGame, States] = WeakKeyDictionary()


def _turn_based(game: Any) -> Any:
    game = pyspiel.load_game(game) if isinstance(game, str) else game
    kind, name = game.get_type(), game.get_type().short_name
    if game.num_players() != 2:
        raise InputError(
            f"{name} has {game.num_players()} players; gpusaddle solves two-player games"
        )
    if kind.utility not in (kind.Utility.ZERO_SUM, kind.Utility.CONSTANT_SUM):
        raise InputError(f"{name} is a general-sum game; gpusaddle solves constant-sum games")
    if kind.chance_mode == kind.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(f"{name} samples its chance moves, so its tree cannot be listed")
    if kind.dynamics == kind.Dynamics.SIMULTANEOUS:
        game = pyspiel.convert_to_turn_based(game)
    if not game.get_type().provides_information_state_string:
        raise InputError(f"{name} does not provide information states")
    return game


def _walk(game: Any, builder: TreeBuilder) -> States:
    states: States = {}

    def children(state: Any, sequences: tuple[int, int], chance: float) -> Iterator[Any]:
        if state.is_terminal():
            builder.leaf(sequences, chance * state.returns()[0])
        elif state.is_chance_node():
            for action, share in state.chance_outcomes():
                yield state.child(action), sequences, chance * share
        else:
            player, actions = state.current_player(), state.legal_actions()
            key = state.information_state_string(player)
            names = builder.known_actions(player, key) or list(map(state.action_to_string, actions))
            first = builder.decision(player, key, key, names, sequences[player])
            states[player, first] = key, actions
            for s, action in enumerate(actions, first):
                onward = (sequences[0], s) if player else (s, sequences[1])
                yield state.child(action), onward, chance

    stack = [children(game.new_initial_state(), (0, 0), 1.0)]
    while stack:
        if (node := next(stack[-1], None)) is None:
            stack.pop()
        else:
            stack.append(children(*node))
    return states


def from_openspiel(game: Any) -> SequenceGame:
    """The sequence form of a game, or of a game's name. Simultaneous moves become turns."""
    builder = TreeBuilder()
    states = _walk(_turn_based(game), builder)
    converted = builder.game(("player 0", "player 1"))
    _STATES[converted] = states
    return converted


def to_policy(game: SequenceGame, result: Result) -> Any:
    """A `pyspiel.TabularPolicy` for both players, from the result of a `from_openspiel` game."""
    states = _STATES.get(game) if isinstance(game, SequenceGame) else None
    if states is None or result.row_behaviour is None or result.column_behaviour is None:
        raise InputError("to_policy needs a game made by from_openspiel, and that game's result")
    table = {}
    for player, played in enumerate((result.row_behaviour, result.column_behaviour)):
        for name, actions in game._information_sets()[player]:
            key, codes = states[player, min(actions.values())]
            table[key] = list(zip(codes, played[name].values(), strict=True))
    return pyspiel.TabularPolicy(table)
