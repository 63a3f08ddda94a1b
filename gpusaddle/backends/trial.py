"""Running a kernel on made-up data, to compare a backend with the reference or to time it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .base import Backend
from .cones import Cones
from .kernel import Array, Kernel, Launch
from .matrices import Matrix, Rule
from .routine import ConeRoutine

MOST_SCALARS = 16
SIGNED = ("v", "y", "c", "dv", "dz", "r", "position", "field")
ANYWHERE = ("activity", "y", "b")  # of the cones' fields. The others lie inside the cones.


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


def bind_cone_trial(backend: Backend, routine: ConeRoutine) -> tuple[Launch, list[Array]]:
    """The same, on runs of small cones of each size, with large ones between them."""
    rng = np.random.default_rng(0)
    cones = Cones.of([5, 700, 3, 65, 66, *[3] * 300, *[4] * 300, *rng.integers(1, 12, 100), 1])
    rooms = np.where(cones.sizes <= 6, cones.sizes * (cones.sizes - 1) // 2, cones.sizes)
    constants = {"weight": 0.5, "written_out": 6, "apart": int(rooms.sum())}
    fields: dict[str, Any] = {name: constants.get(name) for name in routine.fields}
    for name in routine.fields.keys() - constants.keys():
        v = np.random.default_rng([*name.encode()]).uniform(-1, 1, cones.rows)
        room = 2 * v[cones.heads] if name in ANYWHERE else 1.5 + v[cones.heads] / 4
        v[cones.heads] = room * (np.sqrt(cones.tail_dots(v, v)) + 1)
        if name in ("eta", "scaled_determinant", "units"):
            v = np.abs(v[: len(cones)]) / (1 + np.abs(v[: len(cones)])) + 1
        v = np.abs(v) if name == "sizes" else v
        fields[name] = backend.array(np.zeros(2 * rooms.sum()) if name == "entries" else v)
    if "places" in fields:
        fields["places"] = backend.indices(rooms.cumsum() - rooms)
    totals = backend.scalars(max(routine.terms, 1))
    written = [totals, *(fields[name] for name in routine.fields if name not in constants)]
    return backend.bind_cones(routine, cones, totals, **fields), written


def disagreement(
    backend: Backend, kernel: Kernel | ConeRoutine, *trial: Any, **named: Any
) -> float:
    """The largest difference from the reference in a trial, in roundings of the precision."""
    bind: Callable[..., Any] = bind_trial if isinstance(kernel, Kernel) else bind_cone_trial
    outputs = []
    for runner in (backend, Backend(precision=backend.precision)):
        launch, written = bind(runner, kernel, *trial, **named)
        launch()
        outputs.append([runner.host(array) for array in written])
    worst = 0.0
    for ours, wanted in zip(*outputs, strict=True):
        size = 1 + np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
        differs = ours != wanted
        difference = np.abs(ours[differs] - wanted[differs]).max(initial=0) / size
        worst = max(worst, np.inf if np.isnan(difference) else difference)
    return float(worst / np.finfo(backend.precision).eps)
