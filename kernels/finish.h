// The Newton finish of `split`. For a given y, a proximal step moves each variable to the clipped
// image of a position that is linear in y.
#pragma once
#include "common.h"

namespace gs {

// sign·t = Aᵀy for a column and −y for a row, s = (τ). θ is τ where the image is free, and zero
// where it is clipped. Term: the image's distance from the centre, squared.
template <class R>
struct ProximalPoint : Kernel<1> {
  R* position;
  R* image;
  R* theta;
  const R* centre;
  const R* c;
  const R* lower;
  const R* upper;
  const double* s;
  double sign;
  GS_FN auto body() const {
    const R tau = s[0];
    return [*this, tau](Long i, R t, auto& term) {
      const R u = centre[i] - tau * (c[i] - R(sign) * t), inside = clip(u, lower[i], upper[i]);
      term[0] = square(inside - centre[i]);
      theta[i] = ((u > lower[i]) & (u < upper[i])) ? tau : R(0);
      position[i] = u;
      image[i] = inside;
    };
  }
};

// t = the position's velocity, s = (a length). Terms: what the line search's slope has lost at
// that length, and the rate at which it is losing more.
template <class R>
struct ProximalSlope : Kernel<2> {
  const R* position;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R length = s[0];
    return [*this, length](Long i, R t, auto& term) {
      const R from = position[i], u = from + length * t, l = lower[i], h = upper[i];
      const double rate = square(t);
      term[0] = double(t) * (clip(u, l, h) - clip(from, l, h));
      term[1] = ((u > l) & (u < h)) ? rate : 0.0;
    };
  }
};

}  // namespace gs
