// What the host's long computations share.
#pragma once
#include <atomic>
#include <cmath>
#include <utility>

#include "memory.h"

namespace gs {

constexpr double infinity = HUGE_VAL;

template <class T>
struct Span {
  const T *first, *last;
  const T* begin() const { return first; }
  const T* end() const { return last; }
};

template <class I>
struct Csr {
  Long rows, width;
  const I *starts, *indices;
  const double* values;

  Long entries() const { return starts[rows]; }

  template <class Visit>
  void each(Long i, Visit visit) const {
    for (I k = starts[i], last = starts[i + 1]; k < last; ++k) visit(indices[k], values[k]);
  }
};

// Set from another thread, to make a long call return early with a result that nobody will read.
struct Interrupt {
  std::atomic<bool> raised{false};
  explicit operator bool() const { return raised.load(std::memory_order_relaxed); }
};

}  // namespace gs
