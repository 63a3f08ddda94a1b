"""An LP that is put together from whole arrays of rows, columns and entries."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs


class Model:
    """Columns and rows come as arrays of indices, of any shape; `put` broadcasts them."""

    def __init__(self):
        self._columns, self._rows, self._entries, self.n, self.m = [], [], [], 0, 0

    def columns(self, shape, cost=0.0, lower=0.0, upper=np.inf):
        index = self.n + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.n += index.size
        self._columns.append([np.broadcast_to(v, shape).ravel() for v in (cost, lower, upper)])
        return index

    def rows(self, shape, lower=-np.inf, upper=np.inf):
        index = self.m + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.m += index.size
        self._rows.append([np.broadcast_to(v, shape).ravel() for v in (lower, upper)])
        return index

    def put(self, rows, columns, values=1.0):
        self._entries.append([v.ravel() for v in np.broadcast_arrays(rows, columns, values)])

    def finished(self):
        def joined(parts):
            return map(np.concatenate, zip(*parts, strict=True))

        (c, *bounds), (i, j, values) = joined(self._columns), joined(self._entries)
        A = sp.csr_array((values.astype(float), (i.astype("i4"), j.astype("i4"))), (self.m, self.n))
        A.eliminate_zeros()
        return gs.LinearProgram(c, A, *joined(self._rows), *bounds)
