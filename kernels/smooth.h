// The squared form's Hessian, and the limited-memory factors of the quasi-Newton method.
#pragma once
#include "common.h"

namespace gs {

// t = the gradient in Z, where Z = z² wherever `squared` is 1. The Hessian in z is then
// diag(diagonal) + diag(scale)·H·diag(scale).
template <class R>
struct SquaresHessian : Kernel<> {
  R* scale;
  R* diagonal;
  const R* z;
  const R* squared;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) {
      scale[i] = 1 - squared[i] + 2 * squared[i] * z[i];
      diagonal[i] = 2 * squared[i] * t;
    };
  }
};

// t = sign·H(scale·v). Applies such a Hessian to v. Term: the curvature along v.
template <class R>
struct HessianApply : Kernel<1> {
  R* out;
  const R* v;
  const R* scale;
  const R* diagonal;
  double sign;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R image = diagonal[i] * v[i] + R(sign) * scale[i] * t;
      out[i] = image;
      term[0] = double(image) * v[i];
    };
  }
};

// t = a combination of the stored factors, s = (a). The trial max(z + t + a·field, floor).
template <class R>
struct SecantStep : Kernel<> {
  R* trial;
  const R* z;
  const R* field;
  const R* floor;
  const double* s;
  GS_FN auto body() const {
    const R a = s[0];
    return [*this, a](Long i, R t, auto&) { trial[i] = larger(z[i] + t + a * field[i], floor[i]); };
  }
};

// Writes a new secant pair. Terms: ‖move‖², moveᵀchange, ‖change‖².
template <class R>
struct SecantPair : Kernel<3> {
  R* move;
  R* change;
  const R* z;
  const R* last_z;
  const R* field;
  const R* last_field;
  GS_FN auto body() const {
    return [*this](Long i, R, auto& term) {
      const R s = z[i] - last_z[i], y = field[i] - last_field[i];
      move[i] = s;
      change[i] = y;
      term[0] = square(s);
      term[1] = double(s) * y;
      term[2] = square(y);
    };
  }
};

}  // namespace gs
