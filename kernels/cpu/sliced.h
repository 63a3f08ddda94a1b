// A second layout for sparse matrices with short rows, where CSR loses its time to mispredicted
// row ends. Each tile's rows are sorted by length and cut into slices of eight; a slice is padded
// to its longest row and stored by columns, so eight rows advance in one vector.
#pragma once
#include <algorithm>
#include <memory>
#include <numeric>
#include <vector>

#include "pool.h"
#include "products.h"
#include "support.h"

namespace gs {

constexpr int lanes = 8;

template <class R>
struct Sliced {
  std::vector<unsigned char> order;  // of the rows within each tile
  std::vector<int> starts;           // of the slices, in steps of `lanes` entries
  Bulk<int> indices;
  Bulk<R> values;
};

// Null if the padding would cost more than the layout saves.
template <class R>
std::shared_ptr<Sliced<R>> slice(Pool& pool, Long rows, const int* starts, const int* indices,
                                 const R* values) {
  const auto length = [&](Long i) { return i < rows ? starts[i + 1] - starts[i] : 0; };
  auto out = std::make_shared<Sliced<R>>();
  const Long padded = (rows + tile - 1) / tile * tile;
  out->order.resize(padded);
  out->starts.resize(padded / lanes + 1);
  pool.each(padded / tile, 64, [&](Long t) {
    const Long first = t * tile;
    unsigned char* order = &out->order[first];
    const auto shorter = [&](int a, int b) { return length(first + a) < length(first + b); };
    for (int k = 0; k < tile; ++k) order[k] = k;
    if (!std::is_sorted(order, order + tile, shorter))
      std::stable_sort(order, order + tile, shorter);
    for (int k = lanes; k <= tile; k += lanes)
      out->starts[(first + k) / lanes] = length(first + order[k - 1]);
  });
  std::partial_sum(out->starts.begin(), out->starts.end(), out->starts.begin());
  const Long size = Long(out->starts.back()) * lanes;
  if (size > Long(starts[rows]) * 3 / 2 + rows) return nullptr;
  out->indices = Bulk<int>(size);
  out->values = Bulk<R>(size);
  pool.each(padded / lanes, 2048, [&](Long s) {
    const Long top = Long(out->starts[s]) * lanes, height = out->starts[s + 1] - out->starts[s];
    for (Long lane = 0, k = s * lanes; lane < lanes; ++lane, ++k) {
      const Long i = k / tile * tile + out->order[k], own = length(i);
      for (Long e = 0; e < height; ++e) {
        out->indices[top + e * lanes + lane] = e < own ? indices[starts[i] + e] : 0;
        out->values[top + e * lanes + lane] = e < own ? values[starts[i] + e] : R(0);
      }
    }
  });
  return out;
}

// `begin` starts a tile, and `out` has room for all of it.
template <class R, class Rule = Plain>
GS_CLONES void sliced_rows(const Operands& in, Long begin, Long, void* out) {
  const auto& matrix = *static_cast<const Sliced<R>*>(in.values);
  const R *v = static_cast<const R*>(in.vector), *values = matrix.values.data();
  const int *indices = matrix.indices.data(), *starts = matrix.starts.data() + begin / lanes;
  const unsigned char* order = matrix.order.data() + begin;
  R* __restrict t = static_cast<R*>(out);
  for (int s = 0; s < tile / lanes; ++s) {
    R sum[lanes] = {};
    for (Long k = Long(starts[s]) * lanes; k < Long(starts[s + 1]) * lanes; k += lanes) {
      read_ahead(values + k, indices + k);
#pragma GCC unroll 8
      for (int lane = 0; lane < lanes; ++lane)
        sum[lane] += Rule::of(values[k + lane], v[indices[k + lane]]);
    }
#pragma GCC unroll 8
    for (int lane = 0; lane < lanes; ++lane) t[order[s * lanes + lane]] = sum[lane];
  }
}

}  // namespace gs
