// A number for each of several members of a batch: a vector register on the CPU, and on a GPU one
// thread's own, where a warp makes the vector.
#pragma once
#include "common.h"

namespace gs {

#if defined(__GNUC__) && !defined(GS_DEVICE)
constexpr int lanes_of_pack = 4;
typedef double Pack __attribute__((vector_size(8 * lanes_of_pack), aligned(8)));
#else
constexpr int lanes_of_pack = 1;
using Pack = double;
#endif

// Before a loop that a GPU's compiler must not unroll, since it would run out of registers.
#ifdef __CUDACC__
#define GS_ROLLED _Pragma("unroll 1")
#else
#define GS_ROLLED
#endif

GS_FN double& lane(Pack& v, int l) { return reinterpret_cast<double*>(&v)[l]; }
GS_FN Pack all(double a) { return Pack{} + a; }
GS_FN Pack absolute(Pack a) { return larger(a, -a); }

// One task's array. On a GPU the tasks' arrays are interleaved, so that a warp reads neighbours.
struct Strip {
  Pack* first;
#ifdef GS_DEVICE
  Long stride;
  GS_FN Strip(double* store, Long task, Long tasks, Long) : first(store + task), stride(tasks) {}
#else
  static constexpr Long stride = 1;
  Strip(double* store, Long task, Long, Long size)
      : first(reinterpret_cast<Pack*>(store) + task * size) {}
#endif

  GS_FN Pack& operator[](Long k) const { return first[k * stride]; }

  GS_FN Strip from(Long k) const {
    Strip rest = *this;
    rest.first += k * stride;
    return rest;
  }
};

}  // namespace gs
