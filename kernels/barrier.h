// The primal-dual barrier's updates, over v = (x, row activities). A finite lower bound has a slack
// p and a multiplier zl, a finite upper bound q and zu. An absent bound keeps slack 1 and
// multiplier 0, and so do both bounds of a fixed variable.
#pragma once
#include "common.h"

namespace gs {

// Tests the bound of a variable that is not fixed. & and not &&, so that the loops vectorise.
template <class R>
GS_FN bool binds(R bound, R other) { return finite(bound) & (bound != other); }

// t = (Aᵀy, −y), s = (1/η, μ, a length²). Sets the dual residual, and θ = 1/(the barrier's Hessian
// + 1/η). A free variable gets the curvature of a bound at its own distance from zero: with 1/η
// alone its θ would swamp the other columns of the Schur complement.
// Terms: complementarity, dual residual², bound residual².
template <class R>
struct BarrierHessian : Kernel<3> {
  R* theta;
  R* residual;
  const R* v;
  const R* p;
  const R* q;
  const R* zl;
  const R* zu;
  const R* c;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R rho = s[0], mu = s[1], reach = s[2];
    return [*this, rho, mu, reach](Long i, R t, auto& term) {
      const R l = lower[i], u = upper[i], moves = l != u ? R(1) : R(0);
      const R below = l - v[i] + p[i], above = u - v[i] - q[i];
      const R rc = moves * (c[i] - t - zl[i] + zu[i]);
      const R pull = (finite(l) | finite(u)) ? zl[i] : mu;
      const R distance = (finite(l) | finite(u)) ? p[i] : reach + v[i] * v[i];
      theta[i] = moves / (pull / distance + zu[i] / q[i] + rho);
      residual[i] = rc;
      term[0] = double(p[i]) * zl[i] + double(q[i]) * zu[i];
      term[1] = square(rc);
      term[2] = square(binds(l, u) ? below : R(0)) + square(binds(u, l) ? above : R(0));
    };
  }
};

// Gondzio's correction: what brings a product back to within a factor of ten of the target.
template <class R>
GS_FN R recentre(R product, R target) {
  return larger(clip(product, R(0.1) * target, 10 * target) - product, -10 * target);
}

// Updates sl and su, the wanted changes of p·zl and q·zu, and the right-hand side g that they give.
// s = (stage, target, primal length, dual length). Stage 0 predicts; stage 1 adds Mehrotra's
// correction to the direction in dp … dzu; stage 2 adds Gondzio's.
template <class R>
struct BarrierTarget : Kernel<> {
  R* g;
  R* sl;
  R* su;
  const R* dp;
  const R* dq;
  const R* dzl;
  const R* dzu;
  const R* residual;
  const R* v;
  const R* p;
  const R* q;
  const R* zl;
  const R* zu;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R stage = s[0], target = s[1], a = s[2], b = s[3];
    const auto wanted = [=](R last, R slack, R dslack, R z, R dz) {
      const R mehrotra = target - a * dslack * dz;
      const R gondzio = recentre((slack + a * dslack) * (z + b * dz), target);
      const R corrected = last + (stage == 1 ? mehrotra : gondzio), predicted = -slack * z;
      return stage == 0 ? predicted : corrected;
    };
    return [*this, wanted](Long i, R, auto&) {
      const R l = lower[i], u = upper[i];
      const R low = wanted(sl[i], p[i], dp[i], zl[i], dzl[i]);
      const R high = wanted(su[i], q[i], dq[i], zu[i], dzu[i]);
      const R from_low = (low + zl[i] * (l - v[i] + p[i])) / p[i];
      const R from_high = (high - zu[i] * (u - v[i] - q[i])) / q[i];
      sl[i] = binds(l, u) ? low : R(0);
      su[i] = binds(u, l) ? high : R(0);
      g[i] = residual[i] - (binds(l, u) ? from_low : R(0)) + (binds(u, l) ? from_high : R(0));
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
    return [*this](Long i, R t, auto&) { g[i] = h[i], h[i] = t - theta[i] * g[i]; };
  }
};

// t = y. ds arrives as dy, which is kept. Term: |dy|(|y| + |dy|).
template <class R>
struct BarrierRowsOut : Kernel<1> {
  R* ds;
  R* dy;
  const R* g;
  const R* theta;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R change = ds[i];
      dy[i] = change, ds[i] = -theta[i] * (change + g[i]);
      term[0] = double(magnitude(change)) * (magnitude(t) + magnitude(change));
    };
  }
};

// t = the change of v. Terms: the coefficients of a, b and ab in the complementarity after steps
// of primal length a and dual length b; |t|(|v| + |t|); and the reciprocals of the longest steps.
template <class R>
struct BarrierDirection : Kernel<4, 2> {
  R* dv;
  R* dp;
  R* dq;
  R* dzl;
  R* dzu;
  const R* sl;
  const R* su;
  const R* v;
  const R* p;
  const R* q;
  const R* zl;
  const R* zu;
  const R* lower;
  const R* upper;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R l = lower[i], u = upper[i], to_p = 1 / p[i], to_q = 1 / q[i];
      const R below = t - (l - v[i] + p[i]), above = (u - v[i] - q[i]) - t;
      const R a = binds(l, u) ? below : R(0), b = binds(u, l) ? above : R(0);
      const R za = (sl[i] - zl[i] * a) * to_p, zb = (su[i] - zu[i] * b) * to_q;
      term[0] = double(a) * zl[i] + double(b) * zu[i];
      term[1] = double(p[i]) * za + double(q[i]) * zb;
      term[2] = double(a) * za + double(b) * zb;
      term[3] = double(magnitude(t)) * (magnitude(v[i]) + magnitude(t));
      term[4] = larger(R(0), larger(-a * to_p, -b * to_q));
      term[5] = larger(R(0), larger(quotient(-za, zl[i]), quotient(-zb, zu[i])));
      dv[i] = t, dp[i] = a, dq[i] = b, dzl[i] = za, dzu[i] = zb;
    };
  }
};

// t = the change of v, s = (primal length, dual length). `inside` is v clipped to its bounds.
template <class R>
struct BarrierMove : Kernel<> {
  R* v;
  R* inside;
  R* p;
  R* q;
  R* zl;
  R* zu;
  const R* dp;
  const R* dq;
  const R* dzl;
  const R* dzu;
  const R* lower;
  const R* upper;
  const double* s;
  GS_FN auto body() const {
    const R a = s[0], b = s[1];
    return [*this, a, b](Long i, R t, auto&) {
      const R next = v[i] + a * t;
      v[i] = next, inside[i] = clip(next, lower[i], upper[i]);
      p[i] += a * dp[i], q[i] += a * dq[i];
      zl[i] += b * dzl[i], zu[i] += b * dzu[i];
    };
  }
};

}  // namespace gs
