"""Running a kernel on made-up data, to compare a backend with the reference or to time it."""

from typing import Any

import numpy as np

from .base import Backend
from .kernel import Array, Kernel, Launch
from .matrices import Matrix, Rule

MOST_SCALARS = 16
SIGNED = ("v", "y", "c", "dv", "dz", "r", "position", "field")


def made_up(kernel: Kernel, rows: int, seed: int = 0) -> dict[str, Any]:
    """Fields that reach every branch: bounds that are absent, equal, near and far."""
    rng = np.random.default_rng(seed)
    fields: dict[str, Any] = {}
    for name, kind in kernel.fields.items():
        if kind == "constant":
            fields[name] = float(rng.uniform(0.5, 2))
        elif kind == "scalars":
            fields[name] = rng.uniform(0.5, 2, MOST_SCALARS)
        else:
            fields[name] = rng.uniform(-2 if name in SIGNED else 0.5, 2, rows)
    if "lower" in fields:
        lower = rng.uniform(-1, 1, rows)
        upper = lower + rng.choice([0, 0.5, 3, np.inf], rows)
        fields["lower"], fields["upper"] = np.where(rng.random(rows) < 0.3, -np.inf, lower), upper
    if kernel.name.startswith("Barrier") and "z" in fields:
        fields["z"] *= rng.random(rows) < 0.8  # where there is no bound
        if "lower" in fields:
            fields["z"] *= np.isfinite(fields["lower"]) | np.isfinite(fields["upper"])
    if kernel.name == "BarrierHessian":  # whose v must be on the side of its bound that p is on
        bound = np.where(np.isfinite(fields["lower"]), fields["lower"], fields["upper"])
        fields["v"] = np.where(fields["z"] != 0, bound + rng.uniform(0.5, 2, rows), fields["v"])
    if kernel.name in ("BarrierBlockers", "BarrierMove"):  # whose last scalars are shares
        fields["s"][8 if "Blockers" in kernel.name else slice(2, 4)] = 0.25
    return fields


def bind_trial(
    backend: Backend,
    kernel: Kernel,
    rows: int,
    A: Matrix | None = None,
    rule: Rule = "Plain",
    seed: int = 0,
) -> tuple[Launch, list[Array]]:
    """The launch, and every array that it may write."""
    rows = rows if kernel.terms or "vector" in kernel.fields.values() else 1
    fields, totals = made_up(kernel, rows, seed), backend.scalars(max(kernel.terms, 1))
    for name, kind in kernel.fields.items():
        if kind != "constant":
            place = backend.array if kind == "vector" else backend.xp.asarray
            fields[name] = backend.copy(place(fields[name]))
    A = A if A is not None and A.shape[0] == rows else None
    least, width = -1 if rule == "Plain" else 0, A.shape[1] if A else rows
    v = backend.array(np.random.default_rng(seed + 1).uniform(least, 1, width))
    launch = backend.bind(kernel, A.times(v, rule) if A else v, totals, **fields)
    return launch, [totals, *(a for a in fields.values() if not isinstance(a, float))]


def disagreement(backend: Backend, kernel: Kernel, *trial: Any, **named: Any) -> float:
    """The largest difference from the reference in a trial, in roundings of the precision."""
    outputs = []
    for runner in (backend, Backend(precision=backend.precision)):
        launch, written = bind_trial(runner, kernel, *trial, **named)
        launch()
        outputs.append([runner.host(array) for array in written])
    worst = 0.0
    for ours, wanted in zip(*outputs, strict=True):
        size = 1 + np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
        differs = ours != wanted
        difference = np.abs(ours[differs] - wanted[differs]).max(initial=0) / size
        worst = max(worst, np.inf if np.isnan(difference) else difference)
    return float(worst / np.finfo(backend.precision).eps)
