"""Problems that repeat blocks, around a point that is feasible and multipliers that are."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs


def sparse(rng, shape, per_row):
    matrix = sp.random_array(shape, density=min(per_row / max(shape[1], 1), 1), rng=rng).tocsr()
    matrix.data = rng.choice([-1, 1], matrix.nnz) * rng.uniform(0.5, 2, matrix.nnz)
    return matrix


def twin(rng, matrix, own):
    other = matrix.copy()
    other.data *= rng.uniform(0.5, 2, other.nnz) if own else 1
    return other


def repeated_matrix(rng, counts, columns=5, rows=0, own=False, rest=3):
    """Kinds with these counts, linking columns and rows, and a few rows that do not repeat.

    Also returns the columns of each block.
    """
    blocks, left, below = [], [], []
    for k, count in enumerate(counts):
        m, n = 14 + 3 * k, 25 + 2 * k
        block = sparse(rng, (m, n), 2.5) + sp.eye_array(m, n) + sp.eye_array(m, n, k=n - m)
        links = sparse(rng, (m, columns), 0.3) + sp.eye_array(m, columns)
        shares = sparse(rng, (rows, n), 2) + sp.eye_array(rows, n)
        for parts, one in (blocks, block), (left, links), (below, shares):
            parts += [twin(rng, one.tocsr(), own) for _ in range(count)]
    border = sparse(rng, (rows + rest, columns + rest), 3)
    first = sp.hstack([sp.vstack(left), sp.csr_array((sum(b.shape[0] for b in blocks), rest))])
    last = sp.vstack([sp.hstack(below), sp.csr_array((rest, sum(b.shape[1] for b in blocks)))])
    A = sp.block_array([[first, sp.block_diag(blocks)], [border, last]], format="csr")
    return A, [block.shape for block in blocks]


def repeated_lp(seed, counts=(40,), columns=5, rows=0, own=False, rest=3, alike=True):
    """With `alike`, a kind's blocks differ only in some bounds of rows, and in their weights."""
    rng = np.random.default_rng(seed)
    A, shapes = repeated_matrix(rng, counts, columns, rows, own, rest)

    def by_kind(draw, axis):
        ones = {shape: draw(shape[axis]) for shape in set(shapes)}
        parts = [ones[shape] if alike else draw(shape[axis]) for shape in shapes]
        border = draw((rows, columns)[axis] + rest)
        return np.concatenate([border, *parts] if axis else [*parts, border])

    x = by_kind(lambda n: rng.uniform(0, 2, n), 1)
    kinds = by_kind(lambda n: rng.integers(4, size=n), 0)
    activity, room = A @ x, by_kind(lambda n: rng.random(n) < 0.3, 0) * rng.random(A.shape[0])
    row_lower = np.choose(kinds, [activity, activity - room, -np.inf, activity - 1])
    row_upper = np.choose(kinds, [activity, np.inf, activity + room, activity + 1])
    upper = by_kind(lambda n: rng.choice([3.0, np.inf], n, p=[0.3, 0.7]), 1)
    weights = np.repeat(
        rng.uniform(0.5, 2, len(shapes) + 1), [columns + rest, *(n for _, n in shapes)]
    )
    c = weights * by_kind(lambda n: rng.choice([0, 1], n, p=[0.3, 0.7]) * rng.random(n), 1)
    return gs.LinearProgram(c - np.isfinite(upper) * weights, A, row_lower, row_upper, 0, upper)
