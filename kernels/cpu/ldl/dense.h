// The dense arithmetic of a panel, in register tiles of the shape that the processor favours.
// A library's product would need a buffer and a second pass to scatter its result, and a setting
// of the whole process to keep it from starting threads of its own.
#pragma once
#include "substitute.h"
#include "update.h"

namespace gs::ldl {

template <class Real>
struct DenseKernels {
  void (*update)(const Updates<Real>&, const Target<Real>&);
  void (*substitute)(const Substitution<Real>&);
};

#define GS_DENSE_KERNELS(name, attributes, bytes, rows)                           \
  template <class Real>                                                           \
  attributes void name##_update(const Updates<Real>& u, const Target<Real>& to) { \
    Tiles<Real, bytes, rows>::update(u, to);                                      \
  }                                                                               \
  template <class Real>                                                           \
  attributes void name##_substitute(const Substitution<Real>& s) {                \
    substitute<Real, bytes>(s);                                                   \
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
