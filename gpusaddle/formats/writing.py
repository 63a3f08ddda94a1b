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
from ..problems.conic import ConeProgram
from ..problems.linear import LinearProgram
from .atomic import replacing
from .cbf.writer import cbf_lines
from .cplex.writer import lp_lines
from .mps.writer import mps_lines

COMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def write(path: str | os.PathLike[str], problem: LinearProgram | ConeProgram) -> None:
    """Write a problem, atomically: in the LP format if `path` ends in .lp, as CBF if in .cbf, and
    else as MPS. Only CBF holds cones, and it holds no Q.

    A further .gz, .bz2 or .xz compresses it.

    >>> write("model.mps.gz", LinearProgram([2, 1], [[1, 1]], 3, None))  # doctest: +SKIP
    """
    has_operator = any(isinstance(getattr(problem, name, None), Matrix) for name in "AQG")
    if not isinstance(problem, LinearProgram | ConeProgram) or has_operator:
        kinds = "an LP, a QP or a cone program"
        raise InputError(f"only {kinds} whose matrices have entries can be written")
    problem = problem._validated()
    suffixes = set(Path(os.fspath(path).lower()).suffixes[-2:])
    if {".nfg", ".efg", ".csv", ".npy"} & suffixes:
        raise InputError("gpusaddle writes MPS, LP and CBF only: end the path in .mps, .lp or .cbf")
    if ".cbf" in suffixes:
        if problem._Q.size and abs(problem._Q).max():
            raise InputError("CBF cannot hold a quadratic objective")
        return write_lines(path, cbf_lines(problem))
    if isinstance(problem, ConeProgram):
        raise InputError("only CBF holds cones: end the path in .cbf")
    if ".lp" not in suffixes and (problem.row_lower > problem.row_upper).any():
        raise InputError("MPS cannot hold a row whose lower bound is above its upper bound")
    return write_lines(path, (lp_lines if ".lp" in suffixes else mps_lines)(problem))


def write_lines(path: str | os.PathLike[str], lines: Iterator[str]) -> None:
    compress = COMPRESSORS.get(Path(path).suffix.lower())
    with replacing(path) as raw, compress(raw, "wb") if compress else nullcontext(raw) as packed:
        stream = io.TextIOWrapper(packed, "utf-8", "backslashreplace", newline="\n")
        stream.writelines(f"{line}\n" for line in lines)
        stream.detach()
