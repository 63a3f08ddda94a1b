// The threaded passes that set a sparse matrix up: its transpose, and its scaled values.
#pragma once
#include <algorithm>
#include <vector>

#include "bands.h"
#include "launch.h"
#include "support.h"

namespace gs {

// Each band of rows counts its entries in every column, and then knows where to put them.
template <class I>
void transpose(Pool& pool, const Csr<I>& A, I* starts, I* indices, double* values) {
  // A band keeps a count for every column, so there are no more bands than a column has entries.
  const Long most = std::min(A.entries() / (A.width + 1) + 1, A.entries() / 100000 + 1);
  const int bands = int(std::min<Long>({pool.threads(), Pool::max_chunks, most}));
  const auto top = [&](int band) { return band_top(A.rows, A.starts, band, bands); };
  Bulk<I> next(bands * A.width);
  pool.run(bands, [&](int band) {
    I* count = next.data() + band * A.width;
    std::fill_n(count, A.width, I(0));
    for (Long k = A.starts[top(band)], last = A.starts[top(band + 1)]; k < last; ++k)
      ++count[A.indices[k]];
  });
  I total = starts[0] = 0;
  for (Long j = 0; j < A.width; starts[++j] = total)
    for (int band = 0; band < bands; ++band)
      total += std::exchange(next[band * A.width + j], total);
  pool.run(bands, [&](int band) {
    constexpr Long write_lead = 16;  // entries by which each place is asked for ahead of its use
    I* place = next.data() + band * A.width;
    const Long last = A.entries() - 1;
    for (Long i = top(band), end = top(band + 1); i < end; ++i)
      for (Long k = A.starts[i]; k < A.starts[i + 1]; ++k) {
        prefetch(place, A.indices[std::min(k + 2 * write_lead, last)]);
        const I soon = place[A.indices[std::min(k + write_lead, last)]];
        prefetch(indices, soon);
        prefetch(values, soon);
        const I at = place[A.indices[k]]++;
        indices[at] = I(i);
        values[at] = A.values[k];
      }
  });
}

// `out` may be the matrix's own values.
template <class I>
void rescale(Pool& pool, const Csr<I>& A, const double* rows, const double* columns, double* out) {
  const std::vector<Long> edges = cut(A.rows, 1, [&](Long i) { return i + A.starts[i]; });
  pool.run(int(edges.size()) - 1, [&](int chunk) {
    for (Long i = edges[chunk]; i < edges[chunk + 1]; ++i)
      for (Long k = A.starts[i]; k < A.starts[i + 1]; ++k) {
        prefetch(columns, A.indices[std::min(k + 48, A.entries() - 1)]);
        out[k] = A.values[k] * (rows[i] * columns[A.indices[k]]);
      }
  });
}

}  // namespace gs
