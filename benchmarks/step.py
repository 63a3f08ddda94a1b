"""The fused split step: beside its Array API reference, and beside the memory's bandwidth."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp
from harness import CORES, best_time, print_header, print_row

import gpusaddle as gs
from gpusaddle.backends import Backend, cpu_backend
from gpusaddle.backends.reference import vectors
from gpusaddle.lp.device_lp import DeviceLp
from gpusaddle.lp.model import Model, Sizes
from gpusaddle.lp.scaling import scale
from gpusaddle.lp.split.method import Split

BANDED_ROWS, BAND = 5_000_000, 11


def step_time(backend, scaling):
    lp = DeviceLp(backend, scaling, 0.0, Sizes())
    method = Split(lp, (backend.zeros(lp.n), backend.zeros(lp.m)))
    method.step(1)
    return best_time(backend.chain(*map(method.bind_step, range(4))), 5) / 4


def streaming_bandwidth(size=60_000_000):
    """The better of NumPy's a + b on every core, and of a plain threaded dot product."""
    a, b, c = np.ones((3, size))
    parts = [np.array_split(v, CORES) for v in (a, b, c)]
    with ThreadPoolExecutor(CORES) as pool:
        adding = 24 * size / best_time(lambda: list(pool.map(np.add, *parts)))
    backend = cpu_backend()
    return max(adding, 16 * size / best_time(backend.bind(vectors.dot, a, backend.scalars(1), u=b)))


def main():
    print(f"Microseconds a step; {cpu_backend().description}\n")
    print_header(
        "family", "nonzeros", "reference", "fused, 1 thread", f"fused, {CORES}", "speed-up"
    )
    for family in ("flow2d", "transport", "cover", "svm", "multi", "game"):
        scaling = scale(Model.of(getattr(gs.gallery, family)()), cpu_backend())
        backends = cpu_backend(), cpu_backend(threads=1), Backend()
        times = [step_time(backend, scaling) for backend in backends][::-1]
        time.sleep(0.3)  # BLAS's threads spin for a while after the reference has used them
        cells = (f"{1e6 * t:.0f}" for t in times)
        print_row(family, scaling.model.A.entries, *cells, f"{times[0] / times[2]:.1f}")

    n, offsets = BANDED_ROWS, range(-(BAND // 2), BAND // 2 + 1)
    A = sp.diags_array([1.0 + k / 100 for k in offsets], offsets=offsets, shape=(n, n)).tocsr()
    seconds = step_time(
        cpu_backend(), scale(Model.of(gs.LinearProgram(np.ones(n), A, 1, None)), cpu_backend())
    )
    # Both matrices with their row starts; 8 vector reads and writes for a column, and 6 for a row.
    moved, stream = 2 * (12 * A.nnz + 4 * n) + 8 * 14 * n, streaming_bandwidth()
    print(f"\nBanded, {moved / 1e9:.1f} GB a step: {moved / seconds / 1e9:.1f} GB/s, ", end="")
    print(f"{moved / seconds / stream:.0%} of the streaming bandwidth of {stream / 1e9:.1f} GB/s")


if __name__ == "__main__":
    main()
