"""Factorisations of a symmetric quasi-definite matrix with a fixed pattern and changing values."""

import math
import os
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import qdldl
import rslab
import scipy.sparse as sp

from ..backends import Array, Backend

# Nominal speeds, from which costs are predicted in seconds. Only their ratios matter.
SIMPLICIAL_FLOPS = 4e9
SUPERNODAL_FLOPS = 16e9  # a thread
DENSE_FLOPS = 30e9  # a thread
SUPERNODAL_ROW = 0.9e-6  # rslab's overhead for each row, the solves included
SOLVE_ENTRY = 4e-9  # the solves of one step, for each entry of the factor

QUICK_WORK = 4e4  # with fewer entries than this, trying qdldl costs less than predicting it
QUICK_ORDER = 3500  # and up to this order, the worst that can happen is over in a second or so
LONG_CALL = 0.1  # predicted seconds from which a call is made interruptible
DISSECTION_FLOPS = 2e4  # for each entry: from here nested dissection repays its slower analysis
DISSECTION_GAIN = 0.6  # the share of the flops that it is expected to leave

_POOL_OWNERS: dict[int, int] = {}  # the process that first used each count of threads


class Factor(Protocol):
    def refactor(self, values: Array) -> bool:
        """Factor new values, in the pattern's order. False means that the matrix was singular."""

    def solve(self, b: Array) -> Array: ...


@dataclass
class Forecast:
    """What one factorisation and its solves will cost."""

    library: str
    seconds: float
    entries: float  # of the factor
    ready: Any = None  # what the forecast already built

    @property
    def solve_seconds(self) -> float:
        return SOLVE_ENTRY / 4 * self.entries

    @property
    def memory(self) -> float:
        """Bytes, with room for the library's workspace."""
        return 32 * self.entries


def dense_forecast(backend: Backend, order: int) -> Forecast:
    speed = DENSE_FLOPS * (20 if backend.on_device else min(backend.threads, 1 + order / 500))
    return Forecast(
        "dense Cholesky", order**3 / 3 / speed + SOLVE_ENTRY * order**2 / 2, order**2 / 2
    )


def _simplicial_seconds(flops: float, entries: float) -> float:
    return flops / SIMPLICIAL_FLOPS + SOLVE_ENTRY * entries


def forecast(backend: Backend, upper: sp.csc_array, definite: bool) -> Forecast:
    """The cheapest way to factor this upper triangle, whose values must be quasi-definite."""
    order = upper.shape[0]
    dense = dense_forecast(backend, order) if definite else Forecast("", math.inf, 0)
    at_least = _simplicial_seconds(upper.nnz**2 / order, upper.nnz)
    if dense.seconds < 3 * at_least:
        return dense
    options = [dense]
    if upper.nnz < QUICK_WORK and order <= QUICK_ORDER:
        solver = qdldl.Solver(upper, upper=True)
        counts = np.diff(solver.factors()[0].indptr).astype(float)
        seconds = _simplicial_seconds(float((counts**2).sum()), counts.sum())
        options.append(Forecast("qdldl", seconds, counts.sum(), solver))
        if seconds < 2.5 * SUPERNODAL_ROW * order + 1e-3:
            return min(options, key=lambda option: option.seconds)
    analysis = _analyse(backend, upper, "amf")
    flops = analysis.estimate_memory()["factor_flops"]
    if len(options) == 1:
        seconds = _simplicial_seconds(1.3 * flops, analysis.factor_nnz)
        if seconds < LONG_CALL:  # qdldl cannot be interrupted
            options.append(Forecast("qdldl", seconds, analysis.factor_nnz))
    if _worth_dissecting(analysis, upper):  # which waits until the factorisation is really wanted
        flops *= DISSECTION_GAIN
    seconds = flops / (SUPERNODAL_FLOPS * backend.threads) + SUPERNODAL_ROW * order + 2e-4
    seconds += SOLVE_ENTRY * analysis.factor_nnz
    options.append(Forecast("rslab", seconds, analysis.factor_nnz, analysis))
    return min(options, key=lambda option: option.seconds)


def _worth_dissecting(analysis: Any, upper: sp.csc_array) -> bool:
    flops = analysis.estimate_memory()["factor_flops"]
    return DISSECTION_FLOPS * upper.nnz < flops < 0.1 * upper.shape[0] ** 3


def _analyse(backend: Backend, upper: sp.csc_array, ordering: str) -> Any:
    def work() -> Any:
        return rslab.analyze(upper.T.tocsc(), path="ldlt", ordering=ordering, **_settings(backend))

    return backend.budget.wait(work) if upper.nnz > 2e5 else work()


def _settings(backend: Backend) -> dict[str, Any]:
    """rslab keeps a pool for each count of threads, and one from before a fork would hang."""
    threads, process = backend.threads, os.getpid()
    while _POOL_OWNERS.setdefault(threads, process) != process:
        threads += 1
    settings = {"threads": threads, "force_accept": True, "fork_min_flops": 10**7}
    if threads != backend.threads or threads == 1:
        settings["solve_par_min_work"] = 1 << 62  # never in parallel
    return settings


def make_factor(backend: Backend, upper: sp.csc_array, plan: Forecast) -> Factor:
    if plan.library == "qdldl":
        return _Simplicial(upper, plan.ready)
    return _Supernodal(backend, upper, plan) if plan.library == "rslab" else _Dense(backend, upper)


class _Simplicial:
    def __init__(self, upper: sp.csc_array, solver: Any) -> None:
        self._upper = sp.csc_matrix(upper, copy=True)
        self._solver = solver or qdldl.Solver(self._upper, upper=True)
        self.solve = self._solver.solve

    def refactor(self, values: Array) -> bool:
        self._upper.data[:] = values
        try:
            self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True


class _Supernodal:
    def __init__(self, backend: Backend, upper: sp.csc_array, plan: Forecast) -> None:
        positions = sp.csr_array((np.arange(upper.nnz), upper.indices, upper.indptr), upper.shape)
        self._to_lower = positions.tocsc().data
        self._backend, self._long, self._analysis = backend, plan.seconds > LONG_CALL, plan.ready
        if _worth_dissecting(plan.ready, upper):
            analyses = plan.ready, _analyse(backend, upper, "metis")
            self._analysis = min(analyses, key=lambda a: a.estimate_memory()["factor_flops"])
        self._factor: Any = None

    def refactor(self, values: Array) -> bool:
        stop, lower, self._factor = rslab.Interrupt(), values.take(self._to_lower), None

        def work() -> Any:
            return self._analysis.factor(lower, interrupt=stop)

        try:
            self._factor = self._backend.budget.wait(work, stop.cancel) if self._long else work()
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, b: Array) -> Array:
        return self._factor.solve(b)


class _Dense:
    def __init__(self, backend: Backend, upper: sp.csc_array) -> None:
        self._backend, self._order = backend, upper.shape[0]
        columns = np.repeat(np.arange(self._order), np.diff(upper.indptr))
        self._positions = columns * self._order + upper.indices
        self._solve: Any = None

    def refactor(self, values: Array) -> bool:
        lower = np.zeros((self._order, self._order))
        lower.ravel()[self._positions] = values
        self._solve = self._backend.cholesky(self._backend.array(lower))
        return self._solve is not None

    def solve(self, b: Array) -> Array:
        return self._backend.host(self._solve(self._backend.array(b)))
