// The rows below a panel's square, once that is factored.
#pragma once
#include "layout.h"
#include "vectors.h"

namespace gs::ldl {

// Rows of `width` entries, each to be multiplied by L⁻ᵀ for the unit lower triangle L,
// which is stored by columns.
template <class Real>
struct Substitution {
  const double* triangle;
  Real* rows;
  int count, width;
};

// Each row is a chain of dependent steps, so several rows go side by side, one to a lane.
template <class Real, int Bytes>
GS_INLINE void substitute(const Substitution<Real>& s) {
  using V = Vectors<Real, Bytes>;
  using Vector = typename V::Vector;
  constexpr int Lanes = V::Lanes;
  constexpr int vectors = 3, span = vectors * Lanes, group = 4;  // of columns
  const int width = s.width;
  alignas(64) static thread_local Real triangle[widest * (widest + group) / 2];
  Real* next = triangle;
  for (int j = 0; j < width; j += group)
    for (int k = 0; k < j + group; ++k)
      for (int c = j; c < j + group; ++c)
        *next++ = k < c && c < width ? Real(s.triangle[k * width + c]) : 0;
  alignas(64) Real store[widest][span];
  Vector(*const turned)[vectors] = reinterpret_cast<Vector(*)[vectors]>(store);
  for (int j = width; j % group; ++j) std::fill_n(store[j], span, Real(0));
  for (int top = 0; top < s.count; top += span) {
    Real* rows = s.rows + Long(top) * width;
    const int count = s.count - top;
    for (int j = 0; j < width * span; j += 64 / sizeof(Real)) prefetch(rows, width * span + j);
    for (int v = 0; v < vectors; ++v) {
      const Real* own[Lanes];
      for (int l = 0; l < Lanes; ++l) own[l] = rows + std::min(v * Lanes + l, count - 1) * width;
      to_lanes<V>(own, width, turned[0] + v, vectors);
    }
    const Real* entry = triangle;
    for (int j = 0; j < width; j += group) {
      Vector own[group][vectors];
#pragma GCC unroll 4
      for (int c = 0; c < group; ++c)
#pragma GCC unroll 3
        for (int v = 0; v < vectors; ++v) own[c][v] = turned[j + c][v];
      for (int k = 0; k < j; ++k, entry += group)
#pragma GCC unroll 4
        for (int c = 0; c < group; ++c)
#pragma GCC unroll 3
          for (int v = 0; v < vectors; ++v) own[c][v] -= entry[c] * turned[k][v];
#pragma GCC unroll 4
      for (int k = 0; k < group; ++k, entry += group)
#pragma GCC unroll 3
        for (int v = 0; v < vectors; ++v) {
          turned[j + k][v] = own[k][v];
#pragma GCC unroll 4
          for (int c = k + 1; c < group; ++c) own[c][v] -= entry[c] * own[k][v];
        }
    }
    for (int v = 0; v < vectors && v * Lanes < count; ++v)
      from_lanes<V>(turned[0] + v, vectors, rows + v * Lanes * width, count - v * Lanes, width);
  }
}

}  // namespace gs::ldl
