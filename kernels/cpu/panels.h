// A third layout for sparse matrices, where they are scattered.
// The rows are cut into panels whose sums fit the cache, and each panel's entries are sorted by
// column, so the vector is streamed instead of gathered. A row still adds its terms from left to
// right.
#pragma once
#include <algorithm>
#include <cstdint>
#include <memory>
#include <numeric>
#include <vector>

#include "pool.h"
#include "scattered.h"
#include "support.h"

namespace gs {

constexpr int line_shift = 3;  // a cache line holds 2³ doubles

template <class R>
struct Panels {
  std::vector<Long> edges;   // of the panels' rows
  Bulk<std::uint16_t> rows;  // within the panel
  Bulk<int> columns;
  Bulk<R> values;
};

template <class R>
std::shared_ptr<Panels<R>> cut_panels(Pool& pool, Long rows, Long width, const int* starts,
                                      const int* indices, const R* values) {
  const Long entries = starts[rows], threads = pool.threads();
  const Long tallest = std::min<Long>(1 << 16, private_cache() / sizeof(R));
  // A shorter panel's sums fit a nearer cache, but it needs about as many entries as the vector
  // has to repay streaming that.
  const Long height = std::clamp<Long>(width * rows / (entries + 1), 4096, tallest);
  const Long rounds = (rows + height * threads - 1) / (height * threads);
  const Long share = entries / (rounds * threads) + 1;
  auto out = std::make_shared<Panels<R>>();
  out->edges.push_back(0);
  out->rows = Bulk<std::uint16_t>(entries);
  out->columns = Bulk<int>(entries);
  out->values = Bulk<R>(entries);
  for (Long first = 0; first < rows; first = out->edges.back()) {
    const int* limit = starts + std::min(first + tallest, rows);
    out->edges.push_back(std::lower_bound(starts + first + 1, limit, starts[first] + share) -
                         starts);
  }
  pool.each(Long(out->edges.size()) - 1, 1, [&](Long panel) {
    const Long first = out->edges[panel], last = out->edges[panel + 1];
    std::vector<int> next((width >> line_shift) + 2);
    next[0] = starts[first];
    for (int k = starts[first]; k < starts[last]; ++k) ++next[(indices[k] >> line_shift) + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Long i = first; i < last; ++i)
      for (int k = starts[i]; k < starts[i + 1]; ++k) {
        const int at = next[indices[k] >> line_shift]++;
        out->rows[at] = std::uint16_t(i - first);
        out->columns[at] = indices[k];
        out->values[at] = values[k];
      }
  });
  return out;
}

// Rows [begin, end), which are one panel, into their place in `out`.
template <class R>
GS_CLONES void panel_rows(const Operands& in, Long begin, Long end, void* out) {
  const auto& matrix = *static_cast<const Panels<R>*>(in.values);
  const int *starts = static_cast<const int*>(in.starts), *columns = matrix.columns.data();
  const R *v = static_cast<const R*>(in.vector), *values = matrix.values.data();
  const std::uint16_t* rows = matrix.rows.data();
  R* __restrict t = static_cast<R*>(out) + begin;
  std::fill_n(t, end - begin, R(0));
  const auto add = [&](Long k) { t[rows[k]] += values[k] * v[columns[k]]; };
  Long k = starts[begin];
  for (const Long last = starts[end] - 8; k <= last; k += 8) {
    read_ahead(values + k, columns + k, rows + k);
    for (int e = 0; e < 8; ++e) add(k + e);
  }
  for (; k < starts[end]; ++k) add(k);
}

}  // namespace gs
