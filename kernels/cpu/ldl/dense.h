// The dense arithmetic of a panel, in register tiles of the shape that the processor favours.
// A library's product would need a buffer and a second pass to scatter its result, and a setting
// of the whole process to keep it from starting threads of its own.
#pragma once
#include <cstring>

#include "../products.h"
#include "structure.h"

namespace gs::ldl {

// target[at[i]][at[j]] −= Σₖ source[i][k]·inverse[k]·source[j][k], for i < rows and j < columns.
// Entries above the target's diagonal may or may not be updated. terms[at[j]] gets the magnitudes
// that its diagonal has lost.
template <class Real>
struct Update {
  const Real* source;
  const double* inverse;
  int rows, columns, depth;
  const int* at;
  Real* target;
  int width;
  double* terms;
};

// Rows of `width` entries, each to be multiplied by L⁻ᵀ for the unit lower triangle L,
// which is stored by columns.
template <class Real>
struct Substitution {
  const double* triangle;
  Real* rows;
  int count, width;
};

// As a template's argument, a vector would lose its loose alignment.
template <class Real, int Bytes>
struct VectorOf {
#ifdef __GNUC__
  typedef Real Type __attribute__((vector_size(Bytes), aligned(sizeof(Real))));
#else
  using Type = Real;
#endif
};

template <class Real, int Bytes, int Rows>
struct Tiles {
  using Vector = typename VectorOf<Real, Bytes>::Type;
  static constexpr int Lanes = sizeof(Vector) / sizeof(Real);
  static constexpr int band = 24;  // rows, which stay in the first-level cache

  static GS_INLINE Real& lane(Vector& v, int l) { return reinterpret_cast<Real*>(&v)[l]; }
  static GS_INLINE Vector& vector_at(Real* p) { return *reinterpret_cast<Vector*>(p); }

  // Entry k of each of these rows.
  static GS_INLINE Vector across(const Real* const* rows, int k) {
    if constexpr (Lanes == 1) {
      return rows[0][k];
    } else {
      Vector v{};
#pragma GCC unroll 16
      for (int l = 0; l < Lanes; ++l) v[l] = rows[l][k];
      return v;
    }
  }

  // An update's columns, dealt into vectors. As a rule a vector is a run of the target's columns,
  // with zeros for those that the source lacks. Where that would be mostly zeros, the vectors are
  // full, and their lanes are `scattered`.
  struct Columns {
    int count = 0;
    bool scattered;
    int firsts[widest + 1];  // each vector's first column of the source
    int places[widest];      // and of the target

    GS_INLINE explicit Columns(const Update<Real>& u) {
      for (int j = 0; j < u.columns; ++count) {
        firsts[count] = j;
        places[count] = std::min(u.at[j], u.width - Lanes);
        while (j < u.columns && u.at[j] < places[count] + Lanes) ++j;
      }
      const int full = (u.columns + Lanes - 1) / Lanes;
      constexpr int lane_cost = 3;  // of scattering one, in multiplications of vectors
      scattered =
          u.width < Lanes || count * (u.depth + lane_cost) > full * u.depth + lane_cost * u.columns;
      if (scattered)
        for (count = 0; count < full; ++count) firsts[count] = count * Lanes;
      firsts[count] = u.columns;
    }

    // How many go into the tile that begins at vector v. None is left alone at the end.
    GS_INLINE int span(int v) const { return std::min(2, count - v); }
  };

  // Vector v of the columns, times the reciprocals, at every `stride` of `out`.
  static GS_INLINE void pack(const Update<Real>& u, const Columns& columns, int v, Vector* out,
                             int stride) {
    static constexpr Real zeros[widest] = {};
    const Real* rows[Lanes];
    std::fill_n(rows, Lanes, zeros);
    const int first = columns.firsts[v], last = columns.firsts[v + 1];
    const auto lane_of = [&](int j) {
      return columns.scattered ? j - first : u.at[j] - columns.places[v];
    };
    for (int j = first; j < last; ++j) rows[lane_of(j)] = u.source + j * u.depth;
    Vector terms{};
    for (int k = 0; k < u.depth; ++k) {
      const Vector entries = across(rows, k);
      const Vector product = entries * (out[k * stride] = entries * Real(u.inverse[k]));
      terms += product < 0 ? -product : product;
    }
    for (int j = first; j < last; ++j) u.terms[u.at[j]] += lane(terms, lane_of(j));
  }

  // `ahead` runs through the source's next rows, by `pace` entries for each step.
  template <int Height, int Vectors>
  static GS_INLINE void tile(const Update<Real>& u, const Columns& columns, const Vector* b, int i,
                             int first, const Real*& ahead, int pace) {
    const Real* row[Height];
    Real* out[Height];
    const int* places = columns.places + first;
#pragma GCC unroll 12
    for (int r = 0; r < Height; ++r) {
      const int own = std::min(i + r, u.rows - 1);
      row[r] = u.source + Long(own) * u.depth;
      out[r] = u.target + Long(u.at[own]) * u.width;
      prefetch(out[r], u.at[columns.firsts[first]]);
      prefetch(out[r], u.at[columns.firsts[first + Vectors] - 1]);
    }
    Vector sum[Height][Vectors] = {};
    for (Long k = 0; k < u.depth; ++k, ahead += pace) {
      prefetch(ahead, 0);
#pragma GCC unroll 12
      for (int r = 0; r < Height; ++r)
#pragma GCC unroll 2
        for (int v = 0; v < Vectors; ++v) sum[r][v] += row[r][k] * b[k * Vectors + v];
    }
    if (!columns.scattered) {
#pragma GCC unroll 12
      for (int r = 0; r < Height; ++r) {
        if (r && i + r >= u.rows) return;
#pragma GCC unroll 3
        for (int v = 0; v < Vectors; ++v) vector_at(out[r] + places[v]) -= sum[r][v];
      }
      return;
    }
    alignas(64) Real spilled[Height][Vectors * Lanes];
#pragma GCC unroll 12
    for (int r = 0; r < Height; ++r)
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v) vector_at(spilled[r] + v * Lanes) = sum[r][v];
    const int* at = u.at + first * Lanes;
    const int count = columns.firsts[first + Vectors] - first * Lanes;
    for (int r = 0; r < std::min(Height, u.rows - i); ++r) {
      Real* line = u.target + Long(u.at[i + r]) * u.width;
      for (int c = 0; c < count; ++c) line[at[c]] -= spilled[r][c];
    }
  }

  static GS_INLINE void update(const Update<Real>& given) {
    const Update<Real> u = given;
    alignas(64) static thread_local Real store[widest * (widest + Lanes)];  // not for a stack
    Vector* const packed = reinterpret_cast<Vector*>(store);
    const Columns columns(u);
    int spans = 0;
    for (int v = 0, span; v < columns.count; v += span, ++spans) {
      span = columns.span(v);
      for (int k = 0; k < span; ++k) pack(u, columns, v + k, packed + v * u.depth + k, span);
    }
    const int pace = (Rows + spans - 1) / spans;
    for (int top = 0; top < u.rows; top += band) {
      const int end = std::min(top + band, u.rows);
      const Real* ahead = u.source + Long(spans > 1 ? end : top + 2 * Rows) * u.depth;
      for (int v = 0, span; v < columns.count && columns.firsts[v] < end; v += span) {
        const Vector* b = packed + v * u.depth;
        const int first = std::max(top, columns.firsts[v] / Rows * Rows);
        span = columns.span(v);
        if (span == 2) {
          for (int i = first; i < end; i += Rows) tile<Rows, 2>(u, columns, b, i, v, ahead, pace);
        } else {  // which needs more rows to hide the additions' latency
          for (int i = top; i < end; i += 8) tile<8, 1>(u, columns, b, i, v, ahead, 8);
        }
      }
    }
  }

  // Each row is a chain of dependent steps, so several rows go side by side, one to a lane.
  static GS_INLINE void substitute(const Substitution<Real>& s) {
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
      Real* rows[span];
      for (int r = 0; r < span; ++r)
        rows[r] = s.rows + Long(std::min(top + r, s.count - 1)) * width;
      for (int j = 0; j < width; ++j) {
        prefetch(rows[0], (width + j) * span);
        prefetch(rows[0], (width + j) * span + span / 2);
        for (int v = 0; v < vectors; ++v) turned[j][v] = across(rows + v * Lanes, j);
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
      for (int r = 0; r < std::min(span, s.count - top); ++r)
#pragma GCC unroll 4
        for (int j = 1; j < width; ++j) rows[r][j] = store[j][r];
    }
  }
};

template <class Real>
struct DenseKernels {
  void (*update)(const Update<Real>&);
  void (*substitute)(const Substitution<Real>&);
};

#define GS_DENSE_KERNELS(name, attributes, bytes, rows)            \
  template <class Real>                                            \
  attributes void name##_update(const Update<Real>& u) {           \
    Tiles<Real, bytes, rows>::update(u);                           \
  }                                                                \
  template <class Real>                                            \
  attributes void name##_substitute(const Substitution<Real>& s) { \
    Tiles<Real, bytes, rows>::substitute(s);                       \
  }

GS_DENSE_KERNELS(portable, , 16, 4)

#if defined(__GNUC__) && defined(__x86_64__)
GS_DENSE_KERNELS(avx2, __attribute__((flatten, target("avx2,fma"))), 32, 6)
GS_DENSE_KERNELS(avx512, __attribute__((flatten, target("avx512f,fma"))), 64, 8)
#endif

// The fastest kernels that the processor has, with vectors of at most `lanes` doubles.
template <class Real>
DenseKernels<Real> dense_kernels([[maybe_unused]] int lanes) {
#if defined(__GNUC__) && defined(__x86_64__)
  if (lanes >= 8 && __builtin_cpu_supports("avx512f"))
    return {avx512_update<Real>, avx512_substitute<Real>};
  if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return {avx2_update<Real>, avx2_substitute<Real>};
#endif
  return {portable_update<Real>, portable_substitute<Real>};
}

}  // namespace gs::ldl
