"""From an OpenSpiel game to a `SequenceGame`, and from its result back to a policy."""

import itertools
import time
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from ..driver.progress import QUIET, Lines, Silent
from ..errors import InputError, needs_extra
from ..formats.gambit.tree import TreeBuilder
from ..problems.games import SequenceGame
from ..result import Result

with needs_extra("openspiel"):
    import pyspiel

__all__ = ["from_openspiel", "to_policy"]

TERMINAL, CHANCE = int(pyspiel.PlayerId.TERMINAL), int(pyspiel.PlayerId.CHANCE)
# From a player and the first sequence of an information set, to OpenSpiel's key and action codes.
States = dict[tuple[int, int], tuple[str, list[int]]]
_STATES: WeakKeyDictionary[SequenceGame, States] = WeakKeyDictionary()


def _turn_based(game: Any) -> Any:
    game = pyspiel.load_game(game) if isinstance(game, str) else game
    kind, name = game.get_type(), game.get_type().short_name
    if game.num_players() != 2:
        cause = f"{name} has {game.num_players()} players"
        raise InputError(f"{cause}; gpusaddle solves two-player games")
    if kind.utility not in (kind.Utility.ZERO_SUM, kind.Utility.CONSTANT_SUM):
        raise InputError(f"{name} is a general-sum game; gpusaddle solves constant-sum games")
    if kind.chance_mode == kind.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(f"{name} samples its chance moves, so its tree cannot be listed")
    if kind.dynamics == kind.Dynamics.SIMULTANEOUS:
        game = pyspiel.convert_to_turn_based(game)
    if not game.get_type().provides_information_state_string:
        raise InputError(f"{name} does not provide information states")
    return game


def _walk(game: Any, builder: TreeBuilder, progress: Callable[[str], None]) -> States:
    states: States = {}
    known: tuple[dict[str, tuple[int, int, list[int]]], ...] = ({}, {})  # parent, first, actions
    # Each waiting state has the players' sequences, its chance, and its share of the whole tree.
    stack, done, due = [(game.new_initial_state(), (0, 0), 1.0, 1.0)], 0.0, time.monotonic() + QUIET
    for visited in itertools.count(1):
        if not stack:
            break
        state, sequences, chance, part = stack.pop()
        if (player := state.current_player()) == TERMINAL:
            builder.leaf(sequences, chance * state.player_return(0))
            done += part
        elif player == CHANCE:
            outcomes = state.chance_outcomes()[::-1]
            part /= len(outcomes)
            stack += [(state.child(a), sequences, chance * share, part) for a, share in outcomes]
        else:
            key, actions = state.information_state_string(player), state.legal_actions()
            parent, first, before = known[player].get(key, (-1, 0, []))
            if parent != sequences[player] or len(before) != len(actions):
                names = [state.action_to_string(action) for action in actions]
                first = builder.decision(player, key, key, names, sequences[player])
                known[player][key] = sequences[player], first, actions
                states[player, first] = key, actions
            part /= len(actions)
            for k in reversed(range(len(actions))):
                onward = (sequences[0], first + k) if player else (first + k, sequences[1])
                stack.append((state.child(actions[k]), onward, chance, part))
        if visited % 4096 == 0 and time.monotonic() >= due:
            due = time.monotonic() + QUIET
            counts = f"{visited:,} states, {len(states):,} information sets"
            progress(f"exporting: {counts}, about {done:.0%}")
    return states


def from_openspiel(game: Any, *, verbose: bool = True) -> SequenceGame:
    """The sequence form of a game, or of a game's name. Simultaneous moves become turns.

    With `verbose`, an export that takes over a few seconds shows progress on standard error.
    """
    builder, progress = TreeBuilder(), Lines() if verbose else Silent()
    states = _walk(_turn_based(game), builder, progress.note)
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
        for name, actions in game._information_sets(player):
            key, codes = states[player, min(actions.values())]
            table[key] = list(zip(codes, played[name].values(), strict=True))
    return pyspiel.TabularPolicy(table)
