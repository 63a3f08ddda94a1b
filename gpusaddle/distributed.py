"""LPs and matrix games across MPI ranks, each of which holds a block of the matrix's rows.

Every rank calls each function here, and then `solve`, which returns the whole result on each.
Blocks are stacked in rank order, and may be uneven or empty.
"""

import hashlib
import math
import os
from typing import Any

from .backends import HostArray
from .backends.matrices import Matrix, as_matrix
from .backends.mpi import Communicator, Sharded
from .driver.ranks import Ranks
from .errors import InputError
from .formats.partition import read_partition
from .problems import validation
from .problems.games import MatrixGame
from .problems.linear import LinearProgram

__all__ = ["linear_program", "matrix_game", "read"]


def linear_program(
    c: Any,
    A: Any,
    row_lower: Any,
    row_upper: Any,
    lower: Any = 0,
    upper: Any = math.inf,
    *,
    maximize: bool = False,
    offset: float = 0,
    comm: Any = None,
) -> LinearProgram:
    """`A` and the rows' bounds are this rank's; the other arguments are the same on every rank."""
    world, sides = Communicator(comm), (row_lower, row_upper, lower, upper)
    part = world.agree(lambda: LinearProgram(c, A, *sides, maximize=maximize, offset=offset))
    return _join(world, part)


def matrix_game(A: Any, *, comm: Any = None) -> MatrixGame:
    """`A` is this rank's rows of the payoffs."""
    world = Communicator(comm)
    rows = world.agree(lambda: _entries(validation.matrix("A", A, stay=True)))
    game = world.agree(lambda: MatrixGame(as_matrix(rows)))
    return _join(world, game)


def read(folder: str | os.PathLike[str], *, comm: Any = None) -> LinearProgram | MatrixGame:
    """This rank's part of a model that `gpusaddle partition` wrote."""
    world = Communicator(comm)
    part, names = world.agree(lambda: read_partition(folder, world.rank, world.size))
    problem = _join(world, part)
    problem.row_names, problem.column_names = names
    return problem


def _entries(A: Any) -> Any:
    if isinstance(A, Matrix):
        raise InputError("a distributed A must be dense or sparse, not an operator")
    return A


def _digest(*vectors: HostArray) -> bytes:
    digests = (hashlib.sha256((v + 0.0).data).digest() for v in vectors)
    return hashlib.sha256(b"".join(digests)).digest()


def _join(world: Communicator, part: Any) -> Any:
    """Turn a problem of this rank's rows into this rank's share of the whole problem."""
    rows, n = part.shape
    world.require_same("the number of columns", n)
    shared = ("c", "lower", "upper") if isinstance(part, LinearProgram) else ()
    if shared:
        world.agree(lambda: _entries(part.A))
        vectors = _digest(*(getattr(part, name) for name in shared))
        alike = vectors, part.maximize, part.offset
        world.require_same("the objective and the columns' bounds", alike)
    part._ranks, part._whole_shape = Ranks(world), (round(world.sum(rows)), n)
    if not shared and 0 in part._whole_shape:
        raise InputError(f"A has shape {part._whole_shape}, but each player needs a strategy")
    part.A = Sharded(world, as_matrix(part.A))
    for name in shared:
        setattr(part, name, world.share(getattr(part, name), part.shape[1]))
    return part
