// A number for each of several blocks, or members of a batch: a vector register on the CPU, and on
// a GPU one thread's own, where a warp makes the vector.
#pragma once
#include "common.h"

// A source that solves one problem at a time compiles these kernels anew, with packs of one.
#ifdef GS_ONE_LANE
#define GS_PACKS gs::one_lane
#else
#define GS_PACKS gs
#endif

namespace GS_PACKS {

#if defined(__GNUC__) && !defined(GS_DEVICE) && !defined(GS_ONE_LANE)
constexpr int lanes_of_pack = 4;
typedef double Pack __attribute__((vector_size(8 * lanes_of_pack), aligned(8)));
typedef double Couple __attribute__((vector_size(16), aligned(8)));  // two numbers, added as one
#else
constexpr int lanes_of_pack = 1;
using Pack = double;
struct Couple {
  double numbers[2];

  GS_FN double operator[](int k) const { return numbers[k]; }
  GS_FN void operator+=(Couple other) {
    numbers[0] += other[0];
    numbers[1] += other[1];
  }
};
#endif

GS_FN double& lane(Pack& v, int l) { return reinterpret_cast<double*>(&v)[l]; }
GS_FN Pack all(double a) { return Pack{} + a; }
GS_FN Pack absolute(Pack a) { return larger(a, -a); }

// In two halves, which need not wait for each other. The first term is the last to be needed.
template <class Term>
GS_FN Pack sum(int first, int last, Term term) {
  Pack even = all(0);
  Pack odd = all(0);
  for (; last - first >= 2; last -= 2) {
    odd += term(last - 1);
    even += term(last - 2);
  }
  return last > first ? even + odd + term(first) : even + odd;
}

constexpr int tasks_of_warp = 32;

// On a GPU the tasks of a warp, or of a block, may work as a team, and wait for each other. On the
// CPU a team is one task.
#ifdef GS_DEVICE
constexpr int tasks_of_block = 256;
GS_FN void meet_warp() { __syncwarp(); }
GS_FN void meet_block() { __syncthreads(); }

// Every task of the warp gets the sum, or the largest.
template <bool Adds>
GS_FN double over_warp(double own) {
  for (int other = tasks_of_warp / 2; other > 0; other /= 2)
    own = merge<Adds>(own, __shfl_xor_sync(0xffffffffu, own, other));
  return own;
}
#else
constexpr int tasks_of_block = 1;
GS_FN void meet_warp() {}
GS_FN void meet_block() {}
#endif

// One task's array. On a GPU those of a warp are interleaved, so that it reads neighbours. The
// stride is a constant, or each vector's offset would take two registers.
struct Strip {
#ifdef GS_DEVICE
  static constexpr Long stride = tasks_of_warp;
#else
  static constexpr Long stride = 1;
#endif
  Pack* first;

  GS_FN Strip(double* store, Long task, Long size)
      : first(reinterpret_cast<Pack*>(store) + (task - task % stride) * size + task % stride) {}

  GS_FN Pack& operator[](Long k) const { return first[k * stride]; }

  GS_FN Strip from(Long k) const {
    Strip rest = *this;
    rest.first += k * stride;
    return rest;
  }
};

}  // namespace GS_PACKS
