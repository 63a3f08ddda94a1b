"""The signature of kernels/batch.h. Without compiled code, members are solved one by one."""

from ..routine import Indices, Table, routine


@routine
def batch_barrier(
    count: int, n: int, size: int, members: int, tasks: int, starts: Indices, ends: Indices,
    sources: Indices, slots: Indices, bends: Indices, order: Indices, tops: Indices, below: Indices,
    lefts: Indices, owners: Indices, places: Indices, A: Table, A_stride: int, Q: Table,
    Q_stride: int, c: Table, lower: Table, upper: Table, tol: float, most_steps: int, store: Table,
    points: Table,
) -> None:  # fmt: skip
    raise TypeError("the barrier in lanes exists only as compiled code")
