"""Files in and out."""

import os
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from .efg import read_efg
from .limits import Limits
from .mps import read_mps
from .nfg import read_nfg
from .payoffs import read_csv, read_npy
from .text import Source, opened

READERS: dict[str, Callable[[Source], Any]] = {".mps": read_mps, ".nfg": read_nfg, ".efg": read_efg, ".npy": read_npy, ".csv": read_csv, ".tsv": read_csv}


def read(
    path: str | os.PathLike[str],
    *,
    relax_integers: bool = False,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Any:
    """Read a problem from a file, plain or compressed with gzip, bzip2 or xz.

    Integer variables are relaxed, with a warning unless `relax_integers` says that this is meant.
    The encoding is detected unless it is given. A malformed file raises `InputError`.
    """
    with opened(path, limits, encoding) as source:
        problem = READERS[_format(source)](source)
    if relax_integers:
        source.warnings.pop("integers", None)
    source.issue_warnings()
    return problem


def _format(source: Source) -> str:
    suffixes = [suffix.lower() for suffix in PurePath(source.name).suffixes[-2:]]
    return next((suffix for suffix in reversed(suffixes) if suffix in READERS), ".mps")
