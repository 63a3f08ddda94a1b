"""The rate of fat factors, beside that of NumPy's dense product."""

import time
from functools import partial

import numpy as np

from gpusaddle.backends import cpu_backend
from gpusaddle.linalg.kkt import SparseKkt
from gpusaddle.lp.model import Model
from gpusaddle.lp.presolve import presolve

from ..harness.process import isolated, timed
from ..harness.tables import markdown
from ..problems.large import builders

LIMIT = 90.0
FAT = "chicago", "pds-100", "rte-dispatch"
SIDE, ROUNDS = 2500, 4
PAUSE = 0.2  # seconds, in which BLAS's threads stop spinning


def _measure(started, lp):
    A, square = presolve(Model.of(lp)).model.A, np.random.default_rng(0).random((SIDE, SIDE))
    kkt, diagonal = SparseKkt(cpu_backend(), A), np.repeat([-1.0, 1.0], A.shape[::-1])
    assert kkt.analyse()
    started()
    seconds = {"product": [], "float64": [], "float32": []}
    for precision in ("float64", "float32"):
        kkt.single = precision == "float32"
        for _ in range(ROUNDS):
            seconds["product"].append(timed(lambda: square @ square)[1])
            time.sleep(PAUSE)
            seconds[precision].append(timed(partial(kkt.factor, diagonal))[1])
    flops = dict.fromkeys(seconds, kkt.factors.flops) | {"product": 2 * SIDE**3}
    return {"flops": kkt.factors.flops} | {k: flops[k] / min(v) for k, v in seconds.items()}


def rows(options):
    every = builders(options.data)
    for name, build in options.problems({name: every[name] for name in FAT}).items():
        yield {"problem": name} | isolated(_measure, build(), limit=options.limit)


def table(rows):
    def rate(row, precision):
        return f"{row[precision] / 1e9:.0f} ({row[precision] / row['product']:.0%})"

    lines = [
        [row["problem"], f"{row['flops'] / 1e9:.0f}", f"{row['product'] / 1e9:.0f}"]
        + [rate(row, precision) for precision in ("float64", "float32")]
        for row in rows
    ]
    return markdown(["LP", "GFlop", "Dense product, GFlop/s", "In float64", "In float32"], lines)
