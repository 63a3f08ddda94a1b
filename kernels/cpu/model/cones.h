// One cone's geometry, for the checker. gpusaddle/backends/cones.py is its reference.
#pragma once
#include <limits>

#include "../support.h"

namespace gs {

struct Cone {
  int first;  // of the model's rows
  int size;
  bool rotated;

  int heads() const { return 1 + rotated; }

  double tail_squares(const double* v) const {
    double sum = 0;
    for (int k = heads(); k < size; ++k) sum += v[k] * v[k];
    return sum;
  }

  // v less its projection. Returns whether that is not zero. `out` may be v.
  bool outside(const double* v, double* out) const {
    const double root_two = std::sqrt(2.0);
    const double squares = tail_squares(v);
    const double head = rotated ? (v[0] + v[1]) / root_two : v[0];
    const double across = rotated ? (v[0] - v[1]) / root_two : 0;
    const double length = std::sqrt(squares + across * across);
    const double excess =
        rotated && head > 0 ? (squares - 2 * v[0] * v[1]) / (length + head) : length - head;
    if (excess <= 0) {
      std::fill_n(out, size, 0.0);
      return false;
    }
    if (length <= -head) {
      for (int k = 0; k < size; ++k) out[k] = v[k];
      return true;
    }
    const double half = excess / 2;
    const double share = half / length;
    for (int k = heads(); k < size; ++k) out[k] = share * v[k];
    out[0] = rotated ? (share * across - half) / root_two : -half;
    if (rotated) out[1] = (-half - share * across) / root_two;
    return true;
  }

  void clip(double* v, double* scratch) const {
    constexpr double inside = 1 - 4 * std::numeric_limits<double>::epsilon();
    if (outside(v, scratch))
      for (int k = 0; k < size; ++k) v[k] -= scratch[k];
    for (int k = 0; k < heads(); ++k) v[k] = std::max(v[k], 0.0);
    const double room = rotated ? std::sqrt(2 * v[0] * v[1]) : v[0];
    const double share = std::fmin(inside * room / std::sqrt(tail_squares(v)), 1.0);
    for (int k = heads(); k < size; ++k) v[k] *= share;
  }

  double loosened(int k, double v, double allowance) const {
    return k < heads() ? v + allowance : v - gs::clip(v, -allowance, allowance);
  }
};

struct Cones {
  int count;
  const int* starts;
  const bool* rotated;

  int rows() const { return starts[count]; }
};

}  // namespace gs
