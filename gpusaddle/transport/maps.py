"""A fitted map: applying it, saving it and loading it. docs/formats.md describes the file."""

import math
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import Array, Backend, HostArray, arrays
from ..backends.devices import open_backend
from ..errors import InputError, printable
from ..formats.atomic import replacing
from ..problems import validation
from ..problems.labels import Axis
from .ridges import Evaluator, Ridges
from .samples import read_points

MAP_FORMAT, MAP_VERSION = "gpusaddle-transport-map", 2
MAPPED_POINTS = 4096  # points at a time
STAGE_ARRAYS = ("matrix", "shift", "directions", "offsets", "widths", "counts", "amplitudes")
DAMAGED = (
    ValueError, KeyError, TypeError, EOFError, MemoryError, NotImplementedError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


@dataclass(frozen=True)
class Stage:
    """A local map: the gradient of a quadratic plus a sum of ridge functions. On the host."""

    matrix: Array
    shift: Array
    ridges: Ridges
    amplitudes: Array

    def apply(self, backend: Backend, points: Array) -> Array:
        evaluator, n = Evaluator(backend, self.ridges), points.shape[0]
        moves = backend.array(self.amplitudes)[:, None] * evaluator.moves
        image = points @ backend.array(self.matrix) + backend.array(self.shift)
        for first in range(0, n, MAPPED_POINTS):
            rows = slice(first, min(first + MAPPED_POINTS, n))
            image[rows, :] += evaluator.slopes(points[rows, :]) @ moves
        return image


@dataclass(frozen=True)
class Frame:
    """A sample's mean and spread. Fitting happens in these units, so the user's do not matter."""

    centre: HostArray
    spread: HostArray  # of each column
    columns: HostArray  # those that the stages work on; the target is constant in the others

    def enter(self, points: HostArray) -> HostArray:
        return ((points - self.centre) / np.where(self.spread > 0, self.spread, 1))[:, self.columns]

    def leave(self, standard: HostArray) -> HostArray:
        points = np.tile(self.centre, (len(standard), 1))
        points[:, self.columns] += self.spread[self.columns] * standard
        return points


class TransportMap:
    """What `fit` returns. Call it on points.

    Attributes:
        status: "converged" if the mapped source matches the target as well as samples of their
            sizes can, and the map has settled. Otherwise "stalled", "time_limit" or "interrupted".
        message: the same, in a sentence.
        cost: the mean of ‖T(x) − x‖² over the source, in the data's own units.
        mismatch: the sliced Wasserstein distance from the mapped source to the target, over the
            target's spread.
    """

    def __init__(
        self, frames: tuple[Frame, Frame], stages: list[Stage], status: str, message: str,
        cost: float, mismatch: float, labels: Sequence[str] | None = None,
    ) -> None:  # fmt: skip
        self._frames, self._stages, self._labels = frames, stages, labels
        self.status, self.message, self.cost, self.mismatch = status, message, cost, mismatch

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A map may have been pickled when a frame had one spread, and no `columns`."""
        ones = np.ones(state["_frames"][0].centre.size)
        stored = state["_frames"]
        frames = (Frame(f.centre, f.spread * ones, getattr(f, "columns", ones > 0)) for f in stored)
        vars(self).update({"_labels": None} | state | {"_frames": tuple(frames)})

    def __repr__(self) -> str:
        return f"<TransportMap: {self.status}, cost {self.cost:.6g}, mismatch {self.mismatch:.2g}>"

    def __call__(self, points: Any, t: float = 1.0) -> Array:
        """Where the points are at time t of their straight way from x to T(x)."""
        if not 0 <= (t := validation.number("t", t)) <= 1:
            raise InputError(f"t must be between 0 and 1, not {t}")
        (source, target), device = self._frames, arrays.device_of(points)
        points = Axis(self._labels, "the source").align("points", points, 1)
        given = validation.real_array("points", points)
        x = read_points("points", given, source.centre.size)
        with open_backend(device) as backend:
            image = backend.array(source.enter(x))
            for stage in self._stages:
                image = stage.apply(backend, image)
            image = target.leave(backend.host(image))
        return arrays.send_home(((1 - t) * x + t * image).reshape(given.shape), device)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy .npz archive, atomically and without pickle."""
        content: dict[str, Any] = {"format": MAP_FORMAT, "version": MAP_VERSION}
        content["stages"] = len(self._stages)
        content |= {key: getattr(self, key) for key in ("status", "message", "cost", "mismatch")}
        content["centres"] = [frame.centre for frame in self._frames]
        content["spreads"] = [frame.spread for frame in self._frames]
        content["columns"] = self._frames[0].columns
        content |= {"labels": self._labels} if self._labels else {}
        for k, stage in enumerate(self._stages):
            r = stage.ridges
            parts = stage.matrix, stage.shift, r.directions, r.offsets, r.widths
            values = *parts, (r.linear, r.quadratic), stage.amplitudes
            content |= {f"{key}_{k}": v for key, v in zip(STAGE_ARRAYS, values, strict=True)}
        with replacing(path) as stream:
            np.savez(stream, **content)


def load(path: str | os.PathLike[str]) -> TransportMap:
    """Open a map that `TransportMap.save` wrote."""
    name = printable(os.fspath(path))
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > 100 * os.path.getsize(path):
                raise ValueError("it expands far more than any map does")
        with np.load(path, allow_pickle=False) as content:
            if str(content["format"]) != MAP_FORMAT:
                raise ValueError("it is another kind of archive")
            if (version := int(content["version"])) not in (1, MAP_VERSION):
                raise ValueError(f"its version is {version}, and this gpusaddle reads 1 and 2")
            return _assemble(content, version)
    except OSError as error:
        raise InputError(f"{name}: cannot open the file: {error.strerror or error}") from None
    except DAMAGED as error:
        raise InputError(f"{name}: not a usable transport map: {printable(error)}") from None


def _assemble(content: Any, version: int) -> TransportMap:
    def read(key: str, *shape: int) -> HostArray:
        array = np.asarray(content[key], dtype=float)
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{key} is not a finite array of shape {shape}")
        return array

    _, d = content["centres"].shape
    spreads = read("spreads", 2, d) if version > 1 else np.outer(read("spreads", 2), np.ones(d))
    columns = read("columns", d) != 0 if version > 1 else np.ones(d, bool)
    source, target = map(Frame, read("centres", 2, d), spreads, [columns] * 2)
    stages, d = [], int(columns.sum())
    for k in range(int(content["stages"])):
        size = math.prod(content[f"offsets_{k}"].shape)
        shapes = (d, d), (d,), (size, d), (size,), (size,), (2,), (size,)
        matrix, shift, w, offsets, widths, counts, amplitudes = (
            read(f"{key}_{k}", *shape) for key, shape in zip(STAGE_ARRAYS, shapes, strict=True)
        )
        if (widths <= 0).any() or counts.min() < 0 or counts.sum() > size:
            raise ValueError(f"stage {k} is inconsistent")
        ridges = Ridges(w, offsets, widths, *map(int, counts))
        stages.append(Stage(matrix, shift, ridges, amplitudes))
    texts, numbers = ("status", "message"), ("cost", "mismatch")
    status, message = (printable(content[key]) for key in texts)
    cost, mismatch = (float(content[key]) for key in numbers)
    labels = list(map(str, content["labels"])) if "labels" in content else None
    return TransportMap((source, target), stages, status, message, cost, mismatch, labels)
