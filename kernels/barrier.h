// The primal-dual barrier's updates, over v = (x, row activities).
//
// A bound has a slack p, which tends to v − bound, and a multiplier z. Both are negative at an
// upper bound, so one formula serves either kind. Each variable has room for one bound, and only
// boxed ones have a second. Where there is none, z is zero.
#pragma once
#include "common.h"

namespace gs {

// The formulas of one bound, which batch.h shares. R is a number, or a pack of several members'.

// By how much its slack is not the distance from it.
template <class R>
GS_FN R bound_residual(R bound, R v, R p, R z) {
  const R residual = bound - v + p;
  return z != 0 ? residual : R{};
}

// What it takes from the reduced cost, if the product of its p and z is to become `target`.
template <class R>
GS_FN R barrier_gradient(R target, R p, R z, R r) {
  return (target + z * r) / p;
}

// The change of its slack, as v moves by dv.
template <class R>
GS_FN R slack_change(R dv, R z, R r) {
  return z != 0 ? dv - r : R{};
}

// Newton's change of its multiplier.
template <class R>
GS_FN R multiplier_change(R dp, R target, R p, R z, R over_p) {
  return (target - z * (p + dp)) * over_p;
}

// The target of Mehrotra's corrector, which trusts this share of the predictor's second-order term.
template <class R>
GS_FN R mehrotra(R mu, R trust, R dp, R dz) {
  return mu - trust * dp * dz;
}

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
  R* target;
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
      const R residual = bound_residual(finite(l) ? l : u, v[i], p[i], z[i]);
      const R hessian = (z[i] != 0 ? z[i] : mu) / (z[i] != 0 ? p[i] : reach + v[i] * v[i]);
      theta[i] = (l != u ? R(1) : R(0)) / (hessian + rho);
      reduced[i] = cost;
      g[i] = cost - hessian * residual;
      r[i] = residual;
      target[i] = 0;
      term[0] = double(p[i]) * z[i];
      term[1] = square((finite(l) & finite(u)) ? R(0) : cost - z[i]);
      term[2] = square(residual);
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
  R* target;
  const R* v;
  const R* p;
  const R* z;
  const R* other;
  const R* upper;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R residual = bound_residual(upper[i], v[i], p[i], z[i]);
      const R hessian = z[i] / p[i];
      const R dual = t - other[i] - z[i];
      theta[i] /= 1 + theta[i] * hessian;
      g[i] -= hessian * residual;
      r[i] = residual;
      target[i] = 0;
      term[0] = double(p[i]) * z[i];
      term[1] = square(z[i] != 0 ? dual : R(0));
      term[2] = square(residual);
    };
  }
};

// From `last`, this many times the way to `next`. At 1, even a NaN in `last` leaves no trace.
template <class R>
GS_FN R blend(R last, R next, R weight) {
  return weight == 1 ? next : last + weight * (next - last);
}

// Gondzio's correction: what brings a product back to within a factor of ten of the target.
template <class R>
GS_FN R recentre(R product, R target) {
  return larger(clip(product, R(0.1) * target, 10 * target) - product, -2 * target);
}

// Corrects the direction (dv, dz): sets the targets of the products, and takes their part from t
// into g. s = (stage, μ, primal length, dual length). Stage 1 is Mehrotra's, and 2 is Gondzio's.
template <class R>
struct BarrierAim : Kernel<> {
  R* g;
  R* target;
  const R* dv;
  const R* dz;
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
      const R centre = mu * weight[i];
      const R dp = slack_change(dv[i], z[i], r[i]);
      const R so_far = z[i] * (p[i] + dp) + p[i] * dz[i];
      const R gondzio = so_far + recentre((p[i] + a * dp) * (z[i] + b * dz[i]), centre);
      const R corrected = stage == 1 ? mehrotra(centre, a, dp, dz[i]) : gondzio;
      const R wanted = z[i] != 0 ? corrected : R(0);
      target[i] = wanted;
      g[i] = t - barrier_gradient(wanted, p[i], z[i], r[i]);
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

// t = the change of v that a corrector has found, s = four weights. Terms: for the blend of the
// direction with it at each weight, the reciprocal of the longest primal step; then of the dual.
template <class R>
struct BarrierTrial : Kernel<0, 8> {
  const R* dv;
  const R* dz;
  const R* target;
  const R* p;
  const R* z;
  const R* r;
  const double* s;
  GS_FN auto body() const {
    const R weights[] = {R(s[0]), R(s[1]), R(s[2]), R(s[3])};
    return [*this, weights](Long i, R t, auto& term) {
      const R over_p = 1 / p[i];
      const R over_z = quotient(R(1), z[i]);
      const R last_dp = slack_change(dv[i], z[i], r[i]);
      const R next_dp = slack_change(t, z[i], r[i]);
      const R last_dz = dz[i];
      const R next_dz = multiplier_change(next_dp, target[i], p[i], z[i], over_p);
      for (int k = 0; k < 4; ++k) {
        term[k] = larger(R(0), (weights[k] * (last_dp - next_dp) - last_dp) * over_p);
        term[4 + k] = larger(R(0), (weights[k] * (last_dz - next_dz) - last_dz) * over_z);
      }
    };
  }
};

// t = the change of v that a solve has found. Blends it into dv by the weight s[0], and into dz by
// s[1]. Terms: the coefficients of a, b and ab in the complementarity after steps of primal length
// a and dual length b; and the reciprocals of the longest steps.
template <class R>
struct BarrierDirection : Kernel<3, 2> {
  R* dv;
  R* dz;
  const R* target;
  const R* p;
  const R* z;
  const R* r;
  const double* s;
  GS_FN auto body() const {
    const R primal = s[0];
    const R dual = s[1];
    return [*this, primal, dual](Long i, R t, auto& term) {
      const R over_p = 1 / p[i];
      const R solved =
          multiplier_change(slack_change(t, z[i], r[i]), target[i], p[i], z[i], over_p);
      const R new_dv = blend(dv[i], t, primal);
      const R new_dz = blend(dz[i], solved, dual);
      const R dp = slack_change(new_dv, z[i], r[i]);
      term[0] = double(dp) * z[i];
      term[1] = double(p[i]) * new_dz;
      term[2] = double(dp) * new_dz;
      term[3] = larger(R(0), -dp * over_p);
      term[4] = larger(R(0), quotient(-new_dz, z[i]));
      dv[i] = new_dv;
      dz[i] = new_dz;
    };
  }
};

// The same for t = the change of y, by the weight s[0].
template <class R>
struct BarrierBlend : Kernel<> {
  R* dy;
  const double* s;
  GS_FN auto body() const {
    const R weight = s[0];
    return [*this, weight](Long i, R t, auto&) { dy[i] = blend(dy[i], t, weight); };
  }
};

// t = the change of v, s = (primal length, dual length).
template <class R>
struct BarrierMove : Kernel<> {
  R* p;
  R* z;
  const R* dz;
  const R* r;
  const double* s;
  GS_FN auto body() const {
    const R a = s[0];
    const R b = s[1];
    return [*this, a, b](Long i, R t, auto&) {
      p[i] += a * slack_change(t, z[i], r[i]);
      z[i] += b * dz[i];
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
