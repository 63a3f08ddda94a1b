// Vector registers of a given size, and the ways in which the dense kernels rearrange them.
#pragma once
#include <algorithm>
#include <type_traits>
#include <utility>

#include "../products.h"

namespace gs::ldl {

#ifdef __GNUC__

// As a template's argument, a vector would lose its loose alignment.
template <class Real, int Bytes>
struct Vectors {
  static constexpr int Lanes = Bytes / sizeof(Real);
  using Pick = std::conditional_t<sizeof(Real) == sizeof(int), int, Long>;
  typedef Real Vector __attribute__((vector_size(Bytes), aligned(sizeof(Real))));
  typedef Pick Picks __attribute__((vector_size(Bytes), aligned(sizeof(Real))));

  static GS_INLINE Real get(Vector v, int lane) { return v[lane]; }
  static GS_INLINE void set(Vector& v, int lane, Real value) { v[lane] = value; }
  static GS_INLINE Vector& at(Real* entries) { return *reinterpret_cast<Vector*>(entries); }

  template <class Stored>
  static GS_INLINE Vector load(const Stored* entries) {
    if constexpr (std::is_same_v<Stored, Real>) return *reinterpret_cast<const Vector*>(entries);
    Vector v{};
#pragma GCC unroll 16
    for (int l = 0; l < Lanes; ++l) v[l] = entries[l];
    return v;
  }

  // Of the lanes of a and then b, those that are picked; zero for a negative pick.
  static GS_INLINE Vector shuffled(Vector a, Vector b, Picks picks) {
#ifdef __clang__
    const Vector both[] = {a, b};
    for (int l = 0; l < Lanes; ++l) a[l] = both[(picks[l] & Lanes) != 0][picks[l] & (Lanes - 1)];
#else
    a = __builtin_shuffle(a, b, picks);
#endif
    return picks < 0 ? Vector{} : a;
  }

  // A square of them, by swapping ever larger blocks.
  template <int Block = 1>
  static GS_INLINE void transpose(Vector* v) {
    if constexpr (Block < Lanes) {
      constexpr auto lanes = std::make_integer_sequence<int, Lanes>{};
#pragma GCC unroll 16
      for (int r = 0; r < Lanes; ++r) {
        if (r & Block) continue;
        const Vector low = shuffled(v[r], v[r + Block], alternate<Block, 0>(lanes));
        v[r + Block] = shuffled(v[r], v[r + Block], alternate<Block, Block>(lanes));
        v[r] = low;
      }
      transpose<2 * Block>(v);
    }
  }

 private:
  template <int Block, int Shift, int... Lane>
  static GS_INLINE Picks alternate(std::integer_sequence<int, Lane...>) {
    return Picks{(Shift + (Lane & Block ? Lanes + Lane - Block : Lane))...};
  }
};

#else

template <class Real, int>
struct Vectors {
  static constexpr int Lanes = 1;
  using Pick = int;
  using Vector = Real;
  using Picks = int;

  static Real get(Vector v, int) { return v; }
  static void set(Vector& v, int, Real value) { v = value; }
  static Vector& at(Real* entries) { return *entries; }
  template <class Stored>
  static Vector load(const Stored* entries) {
    return *entries;
  }
  static Vector shuffled(Vector a, Vector b, Picks pick) { return pick ? b : a; }
  static void transpose(Vector*) {}
};

#endif

// Entry k of a vector's worth of rows goes to out[k·stride].
template <class V, class Real>
GS_INLINE void to_lanes(const Real* const* rows, int length, typename V::Vector* out, int stride) {
  constexpr int Lanes = V::Lanes;
  if (length < Lanes) {
    for (int k = 0; k < length; ++k) {
      typename V::Vector across{};
#pragma GCC unroll 16
      for (int l = 0; l < Lanes; ++l) V::set(across, l, rows[l][k]);
      out[k * stride] = across;
    }
    return;
  }
  for (int next = 0; next < length; next += Lanes) {
    const int k = std::min(next, length - Lanes);
    typename V::Vector square[Lanes];
#pragma GCC unroll 16
    for (int l = 0; l < Lanes; ++l) square[l] = V::load(rows[l] + k);
    V::transpose(square);
#pragma GCC unroll 16
    for (int l = 0; l < Lanes; ++l) out[(k + l) * stride] = square[l];
  }
}

// The way back.
template <class V, class Real>
GS_INLINE void from_lanes(typename V::Vector* in, int stride, Real* rows, int count, int length) {
  constexpr int Lanes = V::Lanes;
  if (length < Lanes || count < Lanes) {
    for (int l = 0; l < std::min(count, Lanes); ++l)
      for (int k = 0; k < length; ++k) rows[l * length + k] = V::get(in[k * stride], l);
    return;
  }
  for (int next = 0; next < length; next += Lanes) {
    const int k = std::min(next, length - Lanes);
    typename V::Vector square[Lanes];
#pragma GCC unroll 16
    for (int l = 0; l < Lanes; ++l) square[l] = in[(k + l) * stride];
    V::transpose(square);
#pragma GCC unroll 16
    for (int l = 0; l < Lanes; ++l) V::at(rows + l * length + k) = square[l];
  }
}

// Calls job(width) with a constant for a width up to `Most`, and else with zero.
template <int Most, int Width = 1, class Job>
GS_INLINE void by_width(int width, Job job) {
  if constexpr (Width > Most) {
    job(std::integral_constant<int, 0>{});
  } else if (width == Width) {
    job(std::integral_constant<int, Width>{});
  } else {
    by_width<Most, Width + 1>(width, job);
  }
}

}  // namespace gs::ldl
