"""Writing a model to a file."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..backends.matrices import Matrix
from ..errors import InputError
from ..problems.linear import LinearProgram
from .atomic import replacing
from .cplex.writer import lp_lines
from .mps.writer import mps_lines

COMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def write(path: str | os.PathLike[str], problem: LinearProgram) -> None:
    """Write an LP or a QP, atomically: in the LP format if `path` ends in .lp, and else as MPS.

    A further .gz, .bz2 or .xz compresses it.

    >>> write("model.mps.gz", LinearProgram([2, 1], [[1, 1]], 3, None))  # doctest: +SKIP
    """
    matrices = (getattr(problem, name, None) for name in "AQ")
    if not isinstance(problem, LinearProgram) or any(isinstance(M, Matrix) for M in matrices):
        raise InputError("only an LP or a QP whose matrices have entries can be written")
    problem = problem._validated()
    suffixes = set(Path(os.fspath(path).lower()).suffixes[-2:])
    if {".nfg", ".efg", ".csv", ".npy"} & suffixes:
        raise InputError("gpusaddle writes MPS and LP files only: end the path in .mps or .lp")
    if ".lp" not in suffixes and (problem.row_lower > problem.row_upper).any():
        raise InputError("MPS cannot hold a row whose lower bound is above its upper bound")
    write_lines(path, (lp_lines if ".lp" in suffixes else mps_lines)(problem))


def write_lines(path: str | os.PathLike[str], lines: Iterator[str]) -> None:
    compress = COMPRESSORS.get(Path(path).suffix.lower())
    with replacing(path) as raw, compress(raw, "wb") if compress else nullcontext(raw) as packed:
        stream = io.TextIOWrapper(packed, "utf-8", "backslashreplace", newline="\n")
        stream.writelines(f"{line}\n" for line in lines)
        stream.detach()
