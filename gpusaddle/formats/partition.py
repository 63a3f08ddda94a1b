"""A model split on disk into blocks of rows. docs/formats.md describes the folder."""

import json
import os
import shutil
import tempfile
import zipfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..backends.matrices import Matrix, as_matrix
from ..errors import InputError, printable
from ..problems import validation
from ..problems.games import MatrixGame
from ..problems.linear import LinearProgram
from ..problems.quadratic import QuadraticProgram

PARTITION_FORMAT, PARTITION_VERSION = "gpusaddle-partition", 1
DEFAULT_BLOCKS = 120  # divides evenly among many counts of ranks
MANIFEST = "manifest.json"


def balanced_edges(weights: HostArray, parts: int) -> list[int]:
    """Where to cut a sequence into parts of nearly equal weight."""
    before = np.append(0, np.cumsum(weights))
    middles = (before[:-1] + before[1:]) / 2
    cuts = np.searchsorted(middles, before[-1] * np.arange(1, parts) / parts)
    return [0, *cuts.tolist(), len(weights)]


def write_partition(folder: Any, problem: Any, blocks: int = DEFAULT_BLOCKS) -> None:
    """The folder appears whole or not at all, and must not exist yet."""
    if not isinstance(problem, LinearProgram | MatrixGame) or isinstance(problem.A, Matrix):
        raise InputError("only an LP or a matrix game, with its entries, can be partitioned")
    if isinstance(problem, QuadraticProgram):
        raise InputError("a QP cannot be partitioned: MPI takes only LPs and matrix games")
    target, (m, n), A = Path(folder), problem.shape, problem.A
    name, blocks = printable(target), min(validation.count("blocks", blocks, least=1), max(m, 1))
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise InputError(f"{name} already exists; choose a new folder")
    weights = np.diff(A.indptr) if sp.issparse(A) else np.full(m, n)
    spans = [slice(*pair) for pair in pairwise(balanced_edges(weights + 1e-3, blocks))]
    manifest: dict[str, Any] = {"format": PARTITION_FORMAT, "version": PARTITION_VERSION}
    manifest |= {"kind": "game", "columns": n}
    manifest["blocks"] = [
        {"rows": s.stop - s.start, "nonzeros": int(weights[s].sum())} for s in spans
    ]
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".partition") as scratch:
            (draft := Path(scratch) / "model").mkdir()
            if isinstance(problem, LinearProgram):
                manifest |= {"kind": "lp", "maximize": problem.maximize, "offset": problem.offset}
                path_of_columns = draft / "columns.npz"
                np.savez(path_of_columns, c=problem.c, lower=problem.lower, upper=problem.upper)
            for k, span in enumerate(spans):
                np.savez(draft / f"block-{k}.npz", **_block(problem, span))
            names = {"rows": problem.row_names, "columns": problem.column_names}
            (draft / "names.json").write_text(json.dumps(names, default=list))
            (draft / MANIFEST).write_text(json.dumps(manifest, indent=1))
            os.replace(draft, target)
    except (OSError, shutil.Error) as error:
        raise InputError(f"{name}: cannot write the folder: {error.strerror or error}") from None


def _block(problem: Any, span: slice) -> dict[str, Any]:
    A = problem.A[span]
    if sp.issparse(A):
        content = {"data": A.data, "indices": A.indices, "indptr": A.indptr}
    else:
        content = {"dense": A}
    if isinstance(problem, LinearProgram):
        content |= {"row_lower": problem.row_lower[span], "row_upper": problem.row_upper[span]}
    return content


def read_partition(folder: Any, rank: int = 0, size: int = 1) -> tuple[Any, tuple[Any, Any]]:
    """The problem of one rank's rows; and the names of all the rows and of the columns."""
    folder, name = Path(folder), printable(os.fspath(folder))
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        if manifest["format"] != PARTITION_FORMAT:
            raise ValueError(f"its format is {manifest['format']!r}")
        if manifest["version"] != PARTITION_VERSION:
            ours = f"this gpusaddle reads {PARTITION_VERSION}"
            raise ValueError(f"its version is {manifest['version']}, and {ours}")
        part = _assemble(folder, manifest, rank, size)
        names = json.loads((folder / "names.json").read_text())
        rows = sum(block["rows"] for block in manifest["blocks"])
        sizes = {"rows": rows, "columns": manifest["columns"]}
        rows, columns = (validation.labels(key, names[key], count) for key, count in sizes.items())
        return part, (rows, columns)
    except OSError as error:
        cause = f"{Path(error.filename or '').name}: {error.strerror}"
    except (ValueError, KeyError, TypeError, EOFError, RecursionError, zipfile.BadZipFile) as error:
        cause = str(error)
    raise InputError(f"{name}: not a usable partitioned model: {printable(cause)}")


def _load(path: Path) -> dict[str, HostArray]:
    with np.load(path, allow_pickle=False) as content:
        return dict(content)


def _assemble(folder: Path, manifest: dict[str, Any], rank: int, size: int) -> Any:
    n, blocks = manifest["columns"], manifest["blocks"]
    edges = balanced_edges(np.array([block["nonzeros"] + 1e-3 for block in blocks]), size)
    matrices, lower, upper = [], [np.zeros(0)], [np.zeros(0)]
    for k in range(edges[rank], edges[rank + 1]):
        content, shape = _load(folder / f"block-{k}.npz"), (blocks[k]["rows"], n)
        if "dense" in content:
            matrices.append(content["dense"].reshape(shape))
        else:
            parts = content["data"], content["indices"], content["indptr"]
            matrices.append(sp.csr_array(parts, shape))
        if manifest["kind"] == "lp":
            lower.append(content["row_lower"])
            upper.append(content["row_upper"])
    matrices = matrices or [sp.csr_array((0, n))]
    A = sp.vstack(matrices, "csr") if sp.issparse(matrices[0]) else np.vstack(matrices)
    del matrices
    if manifest["kind"] != "lp":
        return MatrixGame(A if size == 1 else as_matrix(validation.matrix("A", A, stay=True)))
    columns = _load(folder / "columns.npz")
    bounds = np.concatenate(lower), np.concatenate(upper), columns["lower"], columns["upper"]
    maximize, offset = manifest["maximize"], manifest["offset"]
    return LinearProgram(columns["c"], A, *bounds, maximize=maximize, offset=offset)
