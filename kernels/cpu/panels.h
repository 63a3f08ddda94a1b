// A third layout for sparse matrices, where rows reach all over a vector that the cache cannot hold.
// The rows are cut into panels whose sums do fit, and each panel's entries are sorted by column, so
// the vector is streamed instead of gathered. A row still adds its terms from left to right.
#pragma once
#include <algorithm>
#include <cstdint>
#include <memory>
#include <numeric>
#include <vector>

#include "products.h"

#ifdef __linux__
#include <unistd.h>
#endif

namespace gs {

constexpr int line_shift = 3;  // a cache line holds 2³ doubles

template <class R>
struct Panels {
  std::vector<Long> edges;          // of the panels' rows
  std::vector<std::uint16_t> rows;  // within the panel
  std::vector<int> columns;
  std::vector<R> values;
};

// The bytes of a core's own cache that data can count on while a matrix streams through it.
inline Long private_cache() {
  Long size = 0;
#ifdef _SC_LEVEL2_CACHE_SIZE
  size = sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  return std::max<Long>(size, 1 << 20) / 2;
}

// Whether gathering would often miss that cache, as a direct-mapped model of it predicts. A line
// that follows one in the cache is no miss, as the prefetcher brings it.
template <class R>
bool scattered(Long entries, Long width, const int* indices) {
  constexpr Long samples = 4, longest = 1 << 16;
  if (width * Long(sizeof(R)) <= private_cache()) return false;
  std::vector<int> held(private_cache() / 64, -1);
  const auto slot = [&](int line) -> int& { return held[line % held.size()]; };
  const Long length = std::min(entries / samples, longest);
  Long misses = 0;
  for (Long sample = 0; sample < samples; ++sample)
    for (Long k = 0; k < length; ++k) {
      const int line = 1 + indices[entries / samples * sample + k] / int(64 / sizeof(R));
      misses += slot(line) != line && slot(line - 1) != line - 1;
      slot(line) = line;
    }
  return 10 * misses > samples * length;
}

// Null where gathering serves well enough.
template <class R>
std::shared_ptr<Panels<R>> cut_panels(Long rows, Long width, const int* starts, const int* indices,
                                      const R* values, int threads) {
  const Long entries = starts[rows];
  if (!scattered<R>(entries, width, indices)) return nullptr;
  const Long tallest = std::min<Long>(1 << 16, private_cache() / sizeof(R));
  const Long rounds = (rows + tallest * threads - 1) / (tallest * threads);
  const Long share = entries / (rounds * threads) + 1;
  auto out = std::make_shared<Panels<R>>();
  out->edges.push_back(0);
  out->rows.resize(entries), out->columns.resize(entries), out->values.resize(entries);
  std::vector<int> next((width >> line_shift) + 2);
  for (Long first = 0; first < rows; first = out->edges.back()) {
    const int* limit = starts + std::min(first + tallest, rows);
    const Long last = std::lower_bound(starts + first + 1, limit, starts[first] + share) - starts;
    out->edges.push_back(last);
    std::fill(next.begin(), next.end(), 0);
    next[0] = starts[first];
    for (int k = starts[first]; k < starts[last]; ++k) ++next[(indices[k] >> line_shift) + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Long i = first; i < last; ++i)
      for (int k = starts[i]; k < starts[i + 1]; ++k) {
        const int at = next[indices[k] >> line_shift]++;
        out->rows[at] = std::uint16_t(i - first), out->columns[at] = indices[k];
        out->values[at] = values[k];
      }
  }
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
  for (Long k = starts[begin], last = starts[end]; k < last; ++k) t[rows[k]] += values[k] * v[columns[k]];
}

}  // namespace gs
