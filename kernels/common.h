// What every kernel shares. NVRTC compiles these headers too, so it must see no system header.
//
// A kernel is a struct of 8-byte fields (vectors, arrays of scalars, constants) whose body()
// returns the arithmetic of one element: (i, t, term). t is row i of the product that the launcher
// feeds it. The body sets term[0 .. sums + maxima); the launcher adds up the first `sums` terms
// over i and takes the largest of the others, or zero if that is more.
#pragma once

#ifdef __CUDACC__
#define GS_FN __device__ __forceinline__
#else
#include <cmath>
#include <cstdint>
#define GS_FN inline
#endif

// Before a loop that is to be unrolled four times.
#if defined(__GNUC__) && !defined(__CUDACC__)
#define GS_UNROLLED _Pragma("GCC unroll 4")
#else
#define GS_UNROLLED
#endif

namespace gs {

using Long = long long;

template <int Sums = 0, int Maxima = 0>
struct Kernel {
  static constexpr int sums = Sums, maxima = Maxima, terms = Sums + Maxima;
};

template <class R>
GS_FN R magnitude(R a) {
#ifdef __CUDACC__
  return a < 0 ? -a : a;
#else
  return std::abs(a);  // a comparison would become a branch
#endif
}

template <class R>
GS_FN R larger(R a, R b) {
  return a > b ? a : b;
}
template <class R>
GS_FN R smaller(R a, R b) {
  return a < b ? a : b;
}
template <class R>
GS_FN R clip(R a, R low, R high) {
  return smaller(larger(a, low), high);
}
template <class R>
GS_FN double square(R a) {
  return double(a) * double(a);
}
template <class R>
GS_FN bool finite(R a) {
  return magnitude(a) < R(3e38);
}
// Without the branch that && may become.
template <class... Flags>
GS_FN bool all_of(Flags... flags) {
  return (... & flags);
}
template <class R>
GS_FN R quotient(R a, R b) {
  return b != 0 ? a / b : R{};
}

GS_FN double root(double a) {
#ifdef __CUDACC__
  return sqrt(a);
#else
  return std::sqrt(a);
#endif
}

// Asks the memory for base[offset], which may lie past the array's end. GCC drops a call that it
// has not inlined, as one with no effect. A GPU has other warps to run meanwhile.
#if defined(__GNUC__) && !defined(__CUDACC__)
template <class T>
__attribute__((always_inline)) inline void prefetch(const T* base, Long offset) {
  __builtin_prefetch(reinterpret_cast<void*>(std::uintptr_t(base) + offset * sizeof(T)));
}
#else
template <class T>
GS_FN void prefetch(const T*, Long) {}
#endif

// How a row meets a vector: t = merge over j of of(a_ij, v_j), from zero.
struct Plain {
  static constexpr bool adds = true;
  template <class R>
  static GS_FN R of(R a, R v) {
    return a * v;
  }
};
struct Absolute {
  static constexpr bool adds = true;
  template <class R>
  static GS_FN R of(R a, R v) {
    return magnitude(a) * v;
  }
};
struct Squared {
  static constexpr bool adds = true;
  template <class R>
  static GS_FN R of(R a, R v) {
    return a * a * v;
  }
};
struct Largest : Absolute {
  static constexpr bool adds = false;
};

template <bool Adds, class R>
GS_FN R merge(R a, R b) {
  return Adds ? a + b : larger(a, b);
}

// Adds an element's terms to the totals so far.
template <class Op>
GS_FN void merge_terms(double* totals, const double* term) {
#ifdef __CUDACC__
#pragma unroll
#endif
  for (int k = 0; k < Op::terms; ++k)
    totals[k] = k < Op::sums ? totals[k] + term[k] : larger(term[k], totals[k]);
}

}  // namespace gs
