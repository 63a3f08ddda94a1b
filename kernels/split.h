// The reflected Halpern iteration of `split`. The scalars `s` are τ, σ and the count k.
#pragma once
#include "common.h"

namespace gs {

GS_FN double halpern_weight(const double* s, double offset) {
  return (s[2] + offset + 1) / (s[2] + offset + 2);
}

template <class R>
GS_FN R primal_image(R x, R gradient, R tau, R lower, R upper) {
  return clip(x - tau * gradient, lower, upper);
}

template <class R>
GS_FN R dual_image(R y, R activity, R sigma, R inverse_sigma, R lower, R upper) {
  const R v = y * inverse_sigma - activity;
  return sigma * (v - clip(v, -upper, -lower));
}

// t = Aᵀy.
template <class R>
struct PrimalStep : Kernel<> {
  R* x;
  R* reflected;
  const R* anchor;
  const R* c;
  const R* lower;
  const R* upper;
  const double* s;
  double offset;
  GS_FN auto body() const {
    const R tau = s[0], w = halpern_weight(s, offset);
    return [*this, tau, w](Long j, R t, auto&) {
      const R mirror = 2 * primal_image(x[j], c[j] - t, tau, lower[j], upper[j]) - x[j];
      reflected[j] = mirror;
      x[j] = w * mirror + (1 - w) * anchor[j];
    };
  }
};

// t = A(2x̂ − x).
template <class R>
struct DualStep : Kernel<> {
  R* y;
  const R* anchor;
  const R* lower;
  const R* upper;
  const double* s;
  double offset;
  GS_FN auto body() const {
    const R sigma = s[1], inverse = 1 / s[1], w = halpern_weight(s, offset);
    return [*this, sigma, inverse, w](Long i, R t, auto&) {
      const R mirror = 2 * dual_image(y[i], t, sigma, inverse, lower[i], upper[i]) - y[i];
      y[i] = w * mirror + (1 - w) * anchor[i];
    };
  }
};

// The probes find ẑ and leave z where it is. Terms: ‖ẑ − z‖², ‖ẑ − z₀‖².
template <class R>
struct PrimalProbe : Kernel<2> {
  const R* x;
  R* image;
  R* reflected;
  R* change;
  const R* anchor;
  const R* c;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R tau = s[0];
    return [*this, tau](Long j, R t, auto& term) {
      const R next = primal_image(x[j], c[j] - t, tau, lower[j], upper[j]), step = next - x[j];
      image[j] = next;
      change[j] = step;
      reflected[j] = next + step;
      term[0] = square(step);
      term[1] = square(next - anchor[j]);
    };
  }
};

template <class R>
struct DualProbe : Kernel<2> {
  const R* y;
  R* image;
  R* change;
  const R* anchor;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R sigma = s[1], inverse = 1 / s[1];
    return [*this, sigma, inverse](Long i, R t, auto& term) {
      const R next = dual_image(y[i], t, sigma, inverse, lower[i], upper[i]), step = next - y[i];
      image[i] = next;
      change[i] = step;
      term[0] = square(step);
      term[1] = square(next - anchor[i]);
    };
  }
};

}  // namespace gs
