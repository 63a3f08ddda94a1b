// `split` on a matrix game, where each player is projected onto the simplex. The projection of v is
// max(v − level, 0), at the level that makes it sum to 1.
#pragma once
#include "split.h"

namespace gs {

// One Newton step on the level, from the totals of ProjectionCount. It lands at or below the true
// level, and from there reaches it in finitely many steps.
GS_FN double projection_level(const double* counted) {
  return counted[1] > 0 ? (counted[0] - 1) / counted[1] : quotient(counted[2] - 1, counted[3]);
}

// t = the gradient.
template <class R>
struct ProjectionShift : Kernel<> {
  R* v;
  const R* x;
  const double* length;
  double sign;
  GS_FN auto body() const {
    const R step = sign * length[0];
    return [*this, step](Long i, R t, auto&) { v[i] = x[i] + step * t; };
  }
};

// t = v. Terms: the sum and the count of the entries above the level, and the same of all.
template <class R>
struct ProjectionCount : Kernel<4> {
  const double* counted;
  GS_FN auto body() const {
    const R level = projection_level(counted);
    return [level](Long, R t, auto& term) {
      term[0] = t > level ? double(t) : 0.0;
      term[1] = t > level ? 1.0 : 0.0;
      term[2] = t;
      term[3] = 1;
    };
  }
};

// t = v.
template <class R>
struct ProjectionStep : Kernel<> {
  R* x;
  R* reflected;
  const R* anchor;
  const double* counted;
  const double* s;
  double offset;
  GS_FN auto body() const {
    const R level = projection_level(counted), w = halpern_weight(s, offset);
    return [*this, level, w](Long i, R t, auto&) {
      const R mirror = 2 * larger(t - level, R(0)) - x[i];
      reflected[i] = mirror;
      x[i] = w * mirror + (1 - w) * anchor[i];
    };
  }
};

// t = v. Terms: ‖ẑ − z‖², ‖ẑ − z₀‖².
template <class R>
struct ProjectionProbe : Kernel<2> {
  const R* x;
  R* image;
  R* reflected;
  R* change;
  const R* anchor;
  const double* counted;
  GS_FN auto body() const {
    const R level = projection_level(counted);
    return [*this, level](Long i, R t, auto& term) {
      const R next = larger(t - level, R(0)), step = next - x[i];
      term[0] = square(step);
      term[1] = square(next - anchor[i]);
      image[i] = next;
      change[i] = step;
      reflected[i] = next + step;
    };
  }
};

// t = each pure strategy's payoff. Term: the most that a player gains by switching to one.
template <class R>
struct Regret : Kernel<0, 1> {
  const double* value;
  double sign;
  GS_FN auto body() const {
    const double now = value[0];
    return [*this, now](Long, R t, auto& term) { term[0] = larger(sign * (t - now), 0.0); };
  }
};

}  // namespace gs
