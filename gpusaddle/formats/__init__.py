"""Files in and out."""

import os
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from .cbf.reader import read_cbf, starts_like_cbf
from .cplex.reader import read_lp, starts_like_lp
from .gambit.efg import read_efg
from .gambit.nfg import read_nfg
from .limits import Limits
from .mps.reader import read_mps
from .partition import read_partition
from .payoffs import read_csv, read_npy
from .text import Source, opened

READERS: dict[str, Callable[[Source], Any]] = {
    ".mps": read_mps,
    ".qps": read_mps,
    ".lp": read_lp,
    ".cbf": read_cbf,
    ".nfg": read_nfg,
    ".efg": read_efg,
    ".npy": read_npy,
    ".csv": read_csv,
    ".tsv": read_csv,
}


def read(
    path: str | os.PathLike[str],
    *,
    relax_integers: bool = False,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Any:
    """Read an LP or QP (.mps, .qps, .lp), a cone program (.cbf) or a game (.nfg, .efg, .npy, .csv).

    The file may be compressed.

    Args:
        path: a file, or a folder from `gpusaddle partition`. Without a known extension, the content
            decides. A malformed file raises `InputError` with the line and the cause.
        relax_integers: drop integrality without the usual warning.
        encoding: the text's code page, where it cannot be detected.
        limits: on the file's size and depth; see `Limits`.

    >>> lp = read("model.mps.gz", relax_integers=True)  # doctest: +SKIP
    """
    if isinstance(path, str | os.PathLike) and os.path.isdir(path):
        problem, names = read_partition(path)
        vars(problem).update(row_names=names[0], column_names=names[1])
        return problem
    with opened(path, limits, encoding) as source:
        problem = READERS[_format(source)](source)
    if relax_integers:
        source.warnings.pop("integers", None)
    source.issue_warnings()
    return problem


def _format(source: Source) -> str:
    suffixes = [suffix.lower() for suffix in PurePath(source.name).suffixes[-2:]]
    if known := [suffix for suffix in suffixes if suffix in READERS]:
        return known[-1]
    if next(source.chunks(), b"").startswith(b"\x93NUMPY"):
        return ".npy"
    if starts_like_cbf(source):
        return ".cbf"
    first = next((line.strip() for _, line in source.lines() if line.strip()), "")
    if gambit := re.match(r"(nfg|efg)(\s|$)", first, re.I):
        return f".{gambit[1].lower()}"
    if re.match(r"\*|(name|rows|objsense|objname)(\s|$)|$", first, re.I):
        return ".mps"
    if starts_like_lp(first):
        return ".lp"
    return ".csv" if re.search(r"[,;\t]|^[-+.\d]", first) else ".mps"
