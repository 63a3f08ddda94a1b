// A routine over a run of cones, on one thread. The usual sizes have code of their own.
#pragma once
#include "../cone.h"
#include "products.h"

namespace gs {

// Takes the cones from `first` on for as long as they have this size, and returns the next one.
template <int Size, class Op>
Long run_alike(const Op& op, const int* starts, Long first, Long last, double* totals) {
  const Long size = starts[first + 1] - starts[first];
  double so_far[Op::terms + 1] = {};
  for (; first < last && starts[first + 1] - starts[first] == size; ++first) {
    double term[Op::terms + 1];
    op(Alone<Size>{first, starts[first], size}, term);
    merge_terms<Op>(so_far, term);
  }
  merge_terms<Op>(totals, so_far);
  return first;
}

// Merges their terms into `totals`.
template <class Op>
GS_CLONES void run_cones(const Op op, const int* starts, Long first, Long last, double* totals) {
  while (first < last) {
    const int size = starts[first + 1] - starts[first];
    first = size == 3   ? run_alike<3>(op, starts, first, last, totals)
            : size == 4 ? run_alike<4>(op, starts, first, last, totals)
                        : run_alike<0>(op, starts, first, last, totals);
  }
}

}  // namespace gs
