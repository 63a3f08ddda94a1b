// A number for each of several members of a batch: a vector register on the CPU, and on a GPU one
// thread's own, where a warp makes the vector.
#pragma once
#include "common.h"

namespace gs {

#if defined(__GNUC__) && !defined(GS_DEVICE)
constexpr int member_lanes = 4;
typedef double Lanes __attribute__((vector_size(8 * member_lanes), aligned(8), may_alias));
#else
constexpr int member_lanes = 1;
using Lanes = double;
#endif

GS_FN double& lane(Lanes& v, int l) { return reinterpret_cast<double*>(&v)[l]; }
GS_FN Lanes all(double a) { return Lanes{} + a; }
GS_FN Lanes most(Lanes a, Lanes b) { return a > b ? a : b; }
GS_FN Lanes least(Lanes a, Lanes b) { return a < b ? a : b; }
GS_FN Lanes size_of(Lanes a) { return most(a, -a); }

// One task's array. On a GPU the tasks' arrays are interleaved, so that a warp reads neighbours.
struct Strip {
  Lanes* first;
#ifdef GS_DEVICE
  Long stride;
  GS_FN Strip(double* store, Long task, Long tasks, Long) : first(store + task), stride(tasks) {}
#else
  static constexpr Long stride = 1;
  Strip(double* store, Long task, Long, Long size)
      : first(reinterpret_cast<Lanes*>(store) + task * size) {}
#endif

  GS_FN Lanes& operator[](Long k) const { return first[k * stride]; }

  GS_FN Strip from(Long k) const {
    Strip rest = *this;
    rest.first += k * stride;
    return rest;
  }
};

}  // namespace gs
