"""The part of a solution file from which `regret` goes on: doubles, in pieces of Base64.

Under their names they would take three times as long to write and to read as all the rest.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..result import Learnt, Regrets
from .text import Source

PIECE_BYTES = 24_000  # whose text fits a spreadsheet's cell
LATEST_ROUND = 1e15


def _checksum(x: Sequence[str], y: Sequence[str]) -> int:
    return zlib.crc32(json.dumps([x, y]).encode())


def regret_pieces(regrets: Regrets, x: Sequence[str], y: Sequence[str]) -> dict[str, str]:
    """By their numbers. x and y are the names of the two players' sequences."""
    sets = [len(learnt.cross) for learnt in regrets.players]
    head = [regrets.rounds, regrets.weight, regrets.exploitability, _checksum(x, y), *sets]
    data = np.concatenate([head, *regrets.players[0], *regrets.players[1]], dtype="<f8").tobytes()
    pieces = (data[first : first + PIECE_BYTES] for first in range(0, len(data), PIECE_BYTES))
    return {str(k): base64.b64encode(piece).decode() for k, piece in enumerate(pieces)}


def read_regrets(source: Source, pieces: Any, x: Sequence[str], y: Sequence[str]) -> Regrets | None:
    """None if they belong to sequences in another order, or have overflowed."""
    remedy = "remove them to start from the strategies alone"
    damage = source.error(None, f"its regrets are damaged or cut off; {remedy}")
    try:
        data = b"".join(base64.b64decode(pieces[str(k)], validate=True) for k in range(len(pieces)))
        numbers = np.frombuffer(data, "<f8")
        rounds, weight, exploitability, checksum, row_sets, column_sets = numbers[:6].tolist()
    except (KeyError, TypeError, ValueError):
        raise damage from None
    if checksum != _checksum(x, y) or not np.isfinite(numbers).all():
        return None
    sizes = [6, *[len(y)] * 4, *[int(row_sets)] * 2, *[len(x)] * 4, *[int(column_sets)] * 2]
    if sum(sizes) != len(numbers) or min(*sizes, rounds, weight) < 1 or rounds > LATEST_ROUND:
        raise damage
    _, *vectors = np.split(numbers, np.cumsum(sizes[:-1]))
    return Regrets(
        int(rounds), weight, exploitability, (Learnt(*vectors[:6]), Learnt(*vectors[6:]))
    )
