// A second layout for sparse matrices with short rows, where CSR loses its time to mispredicted
// row ends. Each tile's rows are sorted by length and cut into slices of eight; a slice is padded
// to its longest row and stored by columns, so eight rows advance in one vector.
#pragma once
#include <algorithm>
#include <memory>
#include <vector>

#include "products.h"

namespace gs {

constexpr int lanes = 8;

template <class R>
struct Sliced {
  std::vector<unsigned char> order;  // of the rows within each tile
  std::vector<int> starts;           // of the slices, in steps of `lanes` entries
  std::vector<int> indices;
  std::vector<R> values;
};

// Null if the padding would cost more than the layout saves.
template <class R>
std::shared_ptr<Sliced<R>> slice(Long rows, const int* starts, const int* indices, const R* values) {
  const auto length = [&](Long i) { return i < rows ? starts[i + 1] - starts[i] : 0; };
  auto out = std::make_shared<Sliced<R>>();
  const Long padded = (rows + tile - 1) / tile * tile;
  out->order.resize(padded);
  out->starts.push_back(0);
  for (Long first = 0; first < padded; first += tile) {
    unsigned char* order = &out->order[first];
    const auto shorter = [&](int a, int b) { return length(first + a) < length(first + b); };
    for (int k = 0; k < tile; ++k) order[k] = k;
    if (!std::is_sorted(order, order + tile, shorter)) std::stable_sort(order, order + tile, shorter);
    for (int k = lanes - 1; k < tile; k += lanes)
      out->starts.push_back(out->starts.back() + length(first + order[k]));
  }
  const Long size = Long(out->starts.back()) * lanes;
  if (size > Long(starts[rows]) * 3 / 2 + rows) return nullptr;
  out->indices.resize(size);
  out->values.resize(size);
  for (Long k = 0; k < padded; ++k) {
    const Long i = k / tile * tile + out->order[k], top = Long(out->starts[k / lanes]) * lanes + k % lanes;
    for (int e = 0; e < length(i); ++e) {
      out->indices[top + e * lanes] = indices[starts[i] + e];
      out->values[top + e * lanes] = values[starts[i] + e];
    }
  }
  return out;
}

// `begin` starts a tile, and `out` has room for all of it.
template <class R>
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
#pragma omp simd
      for (int lane = 0; lane < lanes; ++lane) sum[lane] += values[k + lane] * v[indices[k + lane]];
    }
    for (int lane = 0; lane < lanes; ++lane) t[order[s * lanes + lane]] = sum[lane];
  }
}

}  // namespace gs
