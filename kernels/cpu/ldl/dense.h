// The dense arithmetic of a panel, in register tiles of the shape that the processor favours.
// A library's product would need a buffer and a second pass to scatter its result, and a setting
// of the whole process to keep it from starting threads of its own.
#pragma once
#include <cstring>

#include "structure.h"

#ifdef __GNUC__
#define GS_INLINE inline __attribute__((always_inline))
#else
#define GS_INLINE inline
#endif

namespace gs::ldl {

// target[at[i]][at[j]] −= Σₖ source[i][k]·inverse[k]·source[j][k], for i < rows and j < columns.
// Entries above the target's diagonal may or may not be updated.
struct Update {
  const double *source, *inverse;
  int rows, columns, depth;
  const int* at;
  double* target;
  int width;
};

// Rows of `width` entries, each to be multiplied by L⁻ᵀ for the unit lower triangle L,
// which is stored by columns.
struct Substitution {
  const double* triangle;
  double* rows;
  int count, width;
};

template <int Lanes, int Rows>
struct Tiles {
#ifdef __GNUC__
  typedef double Vector __attribute__((vector_size(8 * Lanes), aligned(8), may_alias));
#else
  using Vector = double;
#endif
  static constexpr int most_vectors = 3, band = 8 * Rows;

  template <int Vectors>
  static GS_INLINE void tile(const Update& u, const double* packed, int i, int j, int columns) {
    const double* row[Rows];
    for (int r = 0; r < Rows; ++r) row[r] = u.source + Long(std::min(i + r, u.rows - 1)) * u.depth;
    Vector sum[Rows][Vectors] = {};
    for (int k = 0; k < u.depth; ++k) {
      const Vector* b = reinterpret_cast<const Vector*>(packed) + k * Vectors;
#pragma GCC unroll 8
      for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 3
        for (int v = 0; v < Vectors; ++v) sum[r][v] += row[r][k] * b[v];
    }
    const int* at = u.at + j;
    if (columns == Vectors * Lanes && at[columns - 1] - at[0] == columns - 1 &&
        i + Rows <= u.rows) {
#pragma GCC unroll 8
      for (int r = 0; r < Rows; ++r) {
        Vector* out = reinterpret_cast<Vector*>(u.target + Long(u.at[i + r]) * u.width + at[0]);
#pragma GCC unroll 3
        for (int v = 0; v < Vectors; ++v) out[v] -= sum[r][v];
      }
      return;
    }
    alignas(64) double spilled[Rows][Vectors * Lanes];
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v) reinterpret_cast<Vector*>(spilled[r])[v] = sum[r][v];
    for (int r = 0; r < std::min(Rows, u.rows - i); ++r) {
      double* out = u.target + Long(u.at[i + r]) * u.width;
      for (int c = 0; c < columns; ++c) out[at[c]] -= spilled[r][c];
    }
  }

  static GS_INLINE void update(const Update& u) {
    constexpr int span = most_vectors * Lanes;
    alignas(64) static thread_local double packed[widest * (widest + span)];  // not for a stack
    for (int j = 0; j < u.columns; j += span) {
      const int columns = std::min(span, u.columns - j),
                padded = (columns + Lanes - 1) / Lanes * Lanes;
      double* out = packed + j * u.depth;
      if (columns < padded) std::fill_n(out, padded * u.depth, 0.0);
      for (int c = 0; c < columns; ++c)
        for (int k = 0; k < u.depth; ++k)
          out[k * padded + c] = u.source[(j + c) * u.depth + k] * u.inverse[k];
    }
    for (int top = 0; top < u.rows; top += band)
      for (int j = 0; j < u.columns; j += span) {
        const int columns = std::min(span, u.columns - j);
        const double* b = packed + j * u.depth;
        for (int i = std::max(top, j / Rows * Rows); i < std::min(top + band, u.rows); i += Rows) {
          if (columns > 2 * Lanes)
            tile<3>(u, b, i, j, columns);
          else if (columns > Lanes)
            tile<2>(u, b, i, j, columns);
          else
            tile<1>(u, b, i, j, columns);
        }
      }
  }

  // Each row is a chain of dependent steps, so several rows go side by side, one to a lane.
  static GS_INLINE void substitute(const Substitution& s) {
    constexpr int vectors = 4, span = vectors * Lanes;
    alignas(64) double turned[widest][span];
    for (int top = 0; top < s.count; top += span) {
      const int count = std::min(span, s.count - top);
      double* rows = s.rows + Long(top) * s.width;
      for (int r = 0; r < span; ++r)
        for (int j = 0; j < s.width; ++j) turned[j][r] = r < count ? rows[r * s.width + j] : 0.0;
      for (int j = 1; j < s.width; j += 2) {  // two at a time, to hide the additions' latency
        const int next = std::min(j + 1, s.width - 1);
        Vector sum[2][vectors] = {};
        for (int k = 0; k < j; ++k)
#pragma GCC unroll 4
          for (int v = 0; v < vectors; ++v) {
            const Vector known = reinterpret_cast<const Vector*>(turned[k])[v];
            sum[0][v] += s.triangle[k * s.width + j] * known;
            sum[1][v] += s.triangle[k * s.width + next] * known;
          }
#pragma GCC unroll 4
        for (int v = 0; v < vectors; ++v) {
          Vector& own = reinterpret_cast<Vector*>(turned[j])[v];
          own -= sum[0][v];
          if (next > j)
            reinterpret_cast<Vector*>(turned[next])[v] -=
                sum[1][v] + s.triangle[j * s.width + next] * own;
        }
      }
      for (int r = 0; r < count; ++r)
        for (int j = 1; j < s.width; ++j) rows[r * s.width + j] = turned[j][r];
    }
  }
};

struct DenseKernels {
  void (*update)(const Update&);
  void (*substitute)(const Substitution&);
};

#define GS_DENSE_KERNELS(name, attributes, lanes, rows)                                    \
  attributes inline void name##_update(const Update& u) { Tiles<lanes, rows>::update(u); } \
  attributes inline void name##_substitute(const Substitution& s) {                        \
    Tiles<lanes, rows>::substitute(s);                                                     \
  }                                                                                        \
  constexpr DenseKernels name{name##_update, name##_substitute};

#ifdef __GNUC__
GS_DENSE_KERNELS(portable, , 2, 4)
#else
GS_DENSE_KERNELS(portable, , 1, 4)
#endif

#if defined(__GNUC__) && defined(__x86_64__)
GS_DENSE_KERNELS(avx2, __attribute__((target("avx2,fma"))), 4, 4)
GS_DENSE_KERNELS(avx512, __attribute__((target("avx512f,fma"))), 8, 8)
#endif

// The fastest kernels that the processor has, with vectors of at most `lanes` numbers.
inline DenseKernels dense_kernels([[maybe_unused]] int lanes) {
#if defined(__GNUC__) && defined(__x86_64__)
  if (lanes >= 8 && __builtin_cpu_supports("avx512f")) return avx512;
  if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return avx2;
#endif
  return portable;
}

}  // namespace gs::ldl
