// The primal-dual barrier's updates, over v = (x, row activities).
//
// A bound has a slack p, which tends to v − bound, and a multiplier z. Both are negative at an
// upper bound, so one formula serves either kind. Each variable has room for one bound, and only
// boxed ones have a second. Where there is none, z is zero.
#pragma once
#include "common.h"

namespace gs {

// t = (Aᵀy, −y), s = (1/η, μ, a length²). Takes in each variable's first bound: sets the reduced
// cost, the bound's residual r, θ = 1/(the barrier's Hessian + 1/η) and the predictor's g.
// A free variable gets the curvature of a bound at its own distance from zero: with 1/η alone its
// θ would swamp the other columns of the Schur complement.
// Terms: complementarity, dual residual² (but for boxed variables), bound residual².
template <class R>
struct BarrierHessian : Kernel<3> {
  R* theta;
  R* reduced;
  R* g;
  R* r;
  R* wish;
  const R* v;
  const R* p;
  const R* z;
  const R* c;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R rho = s[0];
    const R mu = s[1];
    const R reach = s[2];
    return [*this, rho, mu, reach](Long i, R t, auto& term) {
      const R l = lower[i];
      const R u = upper[i];
      const R cost = c[i] - t;
      const R gap = (finite(l) ? l : u) - v[i] + p[i];
      const R miss = z[i] != 0 ? gap : R(0);
      const R bend = (z[i] != 0 ? z[i] : mu) / (z[i] != 0 ? p[i] : reach + v[i] * v[i]);
      theta[i] = (l != u ? R(1) : R(0)) / (bend + rho);
      reduced[i] = cost;
      g[i] = cost - bend * miss;
      r[i] = miss;
      wish[i] = 0;
      term[0] = double(p[i]) * z[i];
      term[1] = square((finite(l) & finite(u)) ? R(0) : cost - z[i]);
      term[2] = square(miss);
    };
  }
};

// t = the reduced cost. Adds the upper bounds of the boxed variables, whose first multipliers are
// `other`. The terms are those of BarrierHessian.
template <class R>
struct BarrierBox : Kernel<3> {
  R* theta;
  R* g;
  R* r;
  R* wish;
  const R* v;
  const R* p;
  const R* z;
  const R* other;
  const R* upper;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R gap = upper[i] - v[i] + p[i];
      const R miss = z[i] != 0 ? gap : R(0);
      const R bend = z[i] / p[i];
      const R residual = t - other[i] - z[i];
      theta[i] /= 1 + theta[i] * bend;
      g[i] -= bend * miss;
      r[i] = miss;
      wish[i] = 0;
      term[0] = double(p[i]) * z[i];
      term[1] = square(z[i] != 0 ? residual : R(0));
      term[2] = square(miss);
    };
  }
};

template <class R>
struct BoundChange {
  R p;
  R z;
};

// Newton's changes of a slack and a multiplier whose product is to become `wish`, as v moves by dv.
template <class R>
GS_FN BoundChange<R> bound_change(R dv, R wish, R p, R z, R r, R over_p) {
  const R dp = z != 0 ? dv - r : R(0);
  return {dp, (wish - z * (p + dp)) * over_p};
}

// Gondzio's correction: what brings a product back to within a factor of ten of the target.
template <class R>
GS_FN R recentre(R product, R target) {
  return larger(clip(product, R(0.1) * target, 10 * target) - product, -10 * target);
}

// Corrects the direction (dv, last): sets the products to wish for, and takes their part from t
// into g. s = (stage, μ, primal length, dual length). Stage 1 is Mehrotra's, and 2 is Gondzio's.
template <class R>
struct BarrierAim : Kernel<> {
  R* g;
  R* wish;
  const R* last;
  const R* dv;
  const R* p;
  const R* z;
  const R* r;
  const R* weight;
  const double* s;
  GS_FN auto body() const {
    const R stage = s[0];
    const R mu = s[1];
    const R a = s[2];
    const R b = s[3];
    return [*this, stage, mu, a, b](Long i, R t, auto&) {
      const R over_p = 1 / p[i];
      const R target = mu * weight[i];
      const auto d = bound_change(dv[i], last[i], p[i], z[i], r[i], over_p);
      const R mehrotra = target - a * d.p * d.z;
      const R gondzio = last[i] + recentre((p[i] + a * d.p) * (z[i] + b * d.z), target);
      const R corrected = stage == 1 ? mehrotra : gondzio;
      const R wanted = z[i] != 0 ? corrected : R(0);
      wish[i] = wanted;
      g[i] = t - (wanted + z[i] * r[i]) * over_p;
    };
  }
};

// t = the rows' residual. h arrives as the activities' part of g, which is kept.
template <class R>
struct BarrierRowsIn : Kernel<> {
  R* h;
  R* g;
  const R* theta;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) {
      const R arrived = h[i];
      const R own = theta[i] != 0 ? arrived : R(0);
      g[i] = own;
      h[i] = t - theta[i] * own;
    };
  }
};

// t = dy, which is kept, and gives the change ds of the activities.
template <class R>
struct BarrierRowsOut : Kernel<> {
  R* ds;
  R* dy;
  const R* g;
  const R* theta;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) {
      dy[i] = t;
      ds[i] = -theta[i] * (t + g[i]);
    };
  }
};

// t = the change of v, which is kept. Terms: the coefficients of a, b and ab in the complementarity
// after steps of primal length a and dual length b; and the reciprocals of the longest steps.
template <class R>
struct BarrierDirection : Kernel<3, 2> {
  R* dv;
  const R* wish;
  const R* p;
  const R* z;
  const R* r;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R over_p = 1 / p[i];
      const auto d = bound_change(t, wish[i], p[i], z[i], r[i], over_p);
      term[0] = double(d.p) * z[i];
      term[1] = double(p[i]) * d.z;
      term[2] = double(d.p) * d.z;
      term[3] = larger(R(0), -d.p * over_p);
      term[4] = larger(R(0), quotient(-d.z, z[i]));
      dv[i] = t;
    };
  }
};

// t = the change of v, s = (primal length, dual length).
template <class R>
struct BarrierMove : Kernel<> {
  R* p;
  R* z;
  const R* wish;
  const R* r;
  const double* s;
  GS_FN auto body() const {
    const R a = s[0];
    const R b = s[1];
    return [*this, a, b](Long i, R t, auto&) {
      const auto d = bound_change(t, wish[i], p[i], z[i], r[i], 1 / p[i]);
      p[i] += a * d.p;
      z[i] += b * d.z;
    };
  }
};

// Moves v by s[0] times t. Term: |t|(|v| + |t|), before the move.
template <class R>
struct BarrierDrift : Kernel<1> {
  R* v;
  const double* s;
  GS_FN auto body() const {
    const R length = s[0];
    return [*this, length](Long i, R t, auto& term) {
      term[0] = double(magnitude(t)) * (magnitude(v[i]) + magnitude(t));
      v[i] += length * t;
    };
  }
};

}  // namespace gs
