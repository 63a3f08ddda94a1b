// An LP's residuals in the user's units, from its scaled data. With weight = 0 the finite bounds
// and the costs count as zero, which measures x and y as rays.
#pragma once
#include "common.h"

namespace gs {

template <class R>
GS_FN R outside(R a, R lower, R upper, R weight) {
  return a -
         clip(a, finite(lower) ? weight * lower : lower, finite(upper) ? weight * upper : upper);
}

// The bound that a multiplier's sign selects; where it is infinite the sign is not allowed.
template <class R>
GS_FN R selected(R multiplier, R lower, R upper) {
  return multiplier > 0 ? lower : upper;
}

// t = Ax. Terms: primal violation², dual violation², dual objective.
template <class R>
struct RowResiduals : Kernel<3> {
  const R* y;
  const R* lower;
  const R* upper;
  const R* scale;
  double weight;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R bound = selected(y[i], lower[i], upper[i]), wrong = y[i] * scale[i];
      term[0] = square(outside(t, lower[i], upper[i], R(weight)) / scale[i]);
      term[1] = finite(bound) ? 0.0 : square(wrong);
      term[2] = finite(bound) ? double(bound) * y[i] : 0.0;
    };
  }
};

// t = Aᵀy. Terms: primal violation², dual violation², dual objective, primal objective.
template <class R>
struct ColumnResiduals : Kernel<4> {
  const R* x;
  const R* c;
  const R* lower;
  const R* upper;
  const R* scale;
  double weight;
  GS_FN auto body() const {
    return [*this](Long j, R t, auto& term) {
      const R reduced = R(weight) * c[j] - t, bound = selected(reduced, lower[j], upper[j]);
      const R wrong = reduced / scale[j];
      term[0] = square(outside(x[j], lower[j], upper[j], R(weight)) * scale[j]);
      term[1] = finite(bound) ? 0.0 : square(wrong);
      term[2] = finite(bound) ? double(bound) * reduced : 0.0;
      term[3] = double(c[j]) * x[j];
    };
  }
};

}  // namespace gs
