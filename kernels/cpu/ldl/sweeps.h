// One panel's part of a solve, going forward and going back.
//
// The loops over a wide panel are written in vectors. Its rows are too short for the compiler's
// own, whose beginnings and ends would take most of the time.
#pragma once
#include "layout.h"
#include "vectors.h"

namespace gs::ldl {

// Rows [first, last) of a panel, below its square. A `Width` of zero is not known when compiling,
// but is a vector's at least.
template <class Real>
struct PanelRows {
  using V = Vectors<double, 32>;
  using Vector = typename V::Vector;
  static constexpr int Lanes = V::Lanes;

  const Real* values;
  const int* numbers;
  int width, first, last;

  // The hardware's own prefetcher cannot follow several short rows at once, least of all backwards.
  static constexpr int ahead = 8192 / sizeof(Real);

  // As many entries as a step of these loops reads.
  static GS_INLINE void foresee(const Real* rows, Long offset) {
    for (int k = 0; k < Lanes * Lanes; k += 64 / sizeof(Real)) prefetch(rows, offset + k);
  }

  // The products with t of a vector's worth of rows, up to column `end`; and with `tail`, of their
  // last columns. Rows beyond `count` repeat the last.
  static GS_INLINE Vector dots(const Real* rows, int width, int count, const double* t, int end,
                               const Vector* tail = nullptr) {
    const Real* row[Lanes];
    Vector sums[Lanes];
#pragma GCC unroll 4
    for (int r = 0; r < Lanes; ++r) {
      row[r] = rows + std::min(r, count - 1) * width;
      sums[r] = tail ? V::load(row[r] + width - Lanes) * *tail : Vector{};
    }
    foresee(rows, Lanes * end + ahead);
    for (int k = 0; k < end; k += Lanes) {
      foresee(rows, Lanes * k + ahead);
#pragma GCC unroll 4
      for (int r = 0; r < Lanes; ++r) sums[r] += V::load(row[r] + k) * V::load(t + k);
    }
    V::transpose(sums);
#pragma GCC unroll 4
    for (int r = 1; r < Lanes; ++r) sums[0] += sums[r];
    return sums[0];
  }

  // The transposed product: sums[k] += Σᵣ x[r]·rows[r][k], up to column `end`. Returns the same for
  // the rows' last columns. Rows beyond `count` have an x of zero.
  static GS_INLINE Vector add_rows(const Real* rows, int width, int count, const double* x,
                                   double* sums, int end) {
    const auto combination = [&](int k) GS_INLINED {
      foresee(rows, Lanes * (width - k) - ahead);
      Vector sum = x[0] * V::load(rows + k);
#pragma GCC unroll 4
      for (int r = 1; r < Lanes; ++r)
        sum += x[r] * V::load(rows + std::min(r, count - 1) * width + k);
      return sum;
    };
    for (int k = 0; k < end; k += Lanes) V::at(sums + k) += combination(k);
    return combination(width - Lanes);
  }

  // v −= these rows times t.
  template <int Width>
  GS_INLINE void scatter(const double* t, double* v) const {
    if constexpr (Width) {
      for (int i = first; i < last; ++i) {
        prefetch(values, Long(i) * Width + ahead);
        double sum = 0;
        for (int k = 0; k < Width; ++k) sum += values[Long(i) * Width + k] * t[k];
        v[numbers[i]] -= sum;
      }
    } else {
      const int whole = (width - 1) / Lanes * Lanes;
      Vector tail{};
#pragma GCC unroll 4
      for (int l = 0, k = width - Lanes; l < Lanes; ++l, ++k) V::set(tail, l, k < whole ? 0 : t[k]);
      for (int i = first; i < last; i += Lanes) {
        const Vector sums = dots(values + Long(i) * width, width, last - i, t, whole, &tail);
#pragma GCC unroll 4
        for (int r = 0; r < Lanes; ++r)
          if (i + r < last) v[numbers[i + r]] -= V::get(sums, r);
      }
    }
  }

  // sums = their transpose times v.
  template <int Width>
  GS_INLINE void gather(const double* v, double* __restrict sums) const {
    if constexpr (Width) {
      for (int k = 0; k < Width; ++k) sums[k] = 0;
      for (int i = last - 1; i >= first; --i) {
        prefetch(values, Long(i) * Width - ahead);
        for (int k = 0; k < Width; ++k) sums[k] += values[Long(i) * Width + k] * v[numbers[i]];
      }
    } else {
      const int whole = (width - 1) / Lanes * Lanes;
      Vector tail{};
      for (int k = 0; k < whole; k += Lanes) V::at(sums + k) = tail;
      for (int i = first + (last - first + Lanes - 1) / Lanes * Lanes; (i -= Lanes) >= first;) {
        double x[Lanes];
#pragma GCC unroll 4
        for (int r = 0; r < Lanes; ++r) x[r] = i + r < last ? v[numbers[i + r]] : 0;
        tail += add_rows(values + Long(i) * width, width, last - i, x, sums, whole);
      }
#pragma GCC unroll 4
      for (int l = 0, k = width - Lanes; l < Lanes; ++l, ++k)
        if (k >= whole) sums[k] = V::get(tail, l);
    }
  }
};

// A panel's square, with the reciprocals of its pivots. `v` is the part for its own columns.
template <class Real>
struct PanelSquare {
  using Rows = PanelRows<Real>;
  static constexpr int Lanes = Rows::Lanes;

  const Real* values;
  const double* inverse;
  int width;

  // v becomes L⁻¹·v, and t that over the pivots.
  template <int Width>
  GS_INLINE void forward(double* __restrict v, double* __restrict t) const {
    constexpr int most = Width ? Width : Lanes;
    const int w = Width ? Width : width;
    for (int top = 0; top < w; top += most) {
      const Real* rows = values + top * w;
      typename Rows::Vector sums{};
      if (top) sums = Rows::dots(rows, w, w - top, t, top);
      double own[most] = {};
#pragma GCC unroll 8
      for (int r = 0; r < most; ++r) {
        if (top + r == w) break;
        double left = v[top + r] - (Width ? 0 : Rows::V::get(sums, r));
        for (int k = 0; k < r; ++k) left -= rows[r * w + top + k] * own[k];
        v[top + r] = left;
        own[r] = left * inverse[top + r];
      }
      std::copy_n(own, most, t + top);
    }
  }

  // v becomes the solution, given what the rows below add up to. It overwrites those sums.
  template <int Width>
  GS_INLINE void backward(double* __restrict v, double* __restrict sums) const {
    constexpr int most = Width ? Width : Lanes;
    const int w = Width ? Width : width;
    for (int top = (w - 1) / most * most; top >= 0; top -= most) {
      const Real* rows = values + top * w;
      double x[most] = {};
#pragma GCC unroll 8
      for (int r = most - 1; r >= 0; --r) {
        if (top + r >= w) continue;
        double left = v[top + r] - sums[top + r];
        for (int k = most - 1; k > r; --k)
          left -= rows[std::min(k, w - 1 - top) * w + top + r] * x[k];
        v[top + r] = x[r] = left * inverse[top + r];
      }
      if constexpr (!Width) Rows::add_rows(rows, w, w - top, x, sums, top);
    }
  }
};

}  // namespace gs::ldl
