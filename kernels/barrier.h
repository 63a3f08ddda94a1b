// The primal-dual barrier's updates, over v = (x, row activities).
//
// A bound has a slack p, which is or tends to v − bound, and a multiplier z. Both are negative at
// an upper bound, so one formula serves either kind. Each variable has room for one bound, and only
// boxed ones have a second. Where there is none, z is zero.
//
// These passes wait for the memory, so they read as few vectors as they can. The first slack is
// v − bound from the start, and only the second has a residual r: the kernels for both take r times
// `second`, and the first side passes a vector that they read anyway.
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
// cost g, and θ = 1/(the barrier's Hessian + 1/η). Of v and p, which rounding parts, the smaller
// has the more digits and sets the other.
// A free variable gets the curvature of a bound at its own distance from zero: with 1/η alone its
// θ would swamp the other columns of the Schur complement.
// Terms: complementarity, dual residual² (but for boxed variables).
template <class R>
struct BarrierHessian : Kernel<2> {
  R* theta;
  R* g;
  R* v;
  R* p;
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
      const R own = v[i];
      const R last = p[i];
      const R bound = finite(l) ? l : u;
      const bool bounded = z[i] != 0;
      const bool near = magnitude(last) <= magnitude(own);
      const R slack = (bounded & !near) ? own - bound : last;
      const R distance = bounded ? slack : reach + own * own;
      const R cost = c[i] - t;
      theta[i] = (l != u ? distance : R(0)) / ((bounded ? z[i] : mu) + rho * distance);
      g[i] = cost;
      v[i] = (bounded & near) ? bound + last : own;
      p[i] = slack;
      term[0] = double(slack) * z[i];
      term[1] = square(all_of(finite(l), finite(u)) ? R(0) : cost - z[i]);
    };
  }
};

// t = the reduced cost. Adds the upper bounds of the boxed variables, whose first multipliers are
// `other`. The terms are those of BarrierHessian, and then the bound's residual².
template <class R>
struct BarrierBox : Kernel<3> {
  R* theta;
  R* g;
  R* r;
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
      g[i] = t - hessian * residual;
      r[i] = residual;
      term[0] = double(p[i]) * z[i];
      term[1] = square(z[i] != 0 ? dual : R(0));
      term[2] = square(residual);
    };
  }
};

// What the kernels of a direction know of one side's bounds.
template <class R>
struct Bounded {
  const R* z;
  const R* r;
  double second;

  GS_FN R change(Long i, R dv) const { return slack_change(dv, z[i], R(second) * r[i]); }

  // The product of p and z on the central path, where the bound weighs 1 and this much more.
  GS_FN R centre(Long i, R mu, const R* surplus) const {
    const R product = mu + mu * surplus[i];
    return z[i] != 0 ? product : R(0);
  }
};

// t = the predictor's change of v. Terms: the coefficients of a, b and ab in the complementarity
// after steps of primal length a and dual length b; and the reciprocals of the longest steps.
template <class R>
struct BarrierPredictor : Kernel<3, 2>, Bounded<R> {
  const R* p;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R own = this->z[i];
      const R dp = this->change(i, t);
      const R over_p = 1 / p[i];
      const R dz = multiplier_change(dp, R(0), p[i], own, over_p);
      term[0] = double(dp) * own;
      term[1] = double(p[i]) * dz;
      term[2] = double(dp) * dz;
      term[3] = -dp * over_p;
      term[4] = own != 0 ? 1 + dp * over_p : R(0);
    };
  }
};

// t = the same, s = (μ, trust). Sets the targets of the products, and takes their part from g.
template <class R>
struct BarrierMehrotra : Kernel<>, Bounded<R> {
  R* g;
  R* target;
  const R* p;
  const R* surplus;
  const double* s;
  GS_FN auto body() const {
    const R mu = s[0];
    const R trust = s[1];
    return [*this, mu, trust](Long i, R t, auto&) {
      const R dp = this->change(i, t);
      const R over_p = 1 / p[i];
      const R dz = multiplier_change(dp, R(0), p[i], this->z[i], over_p);
      const R wanted = mehrotra(this->centre(i, mu, surplus), trust, dp, dz);
      target[i] = wanted;
      g[i] -= wanted * over_p;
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

// t = the direction's dv, s = (μ, primal length, dual length). Moves the targets, and g with them.
template <class R>
struct BarrierGondzio : Kernel<>, Bounded<R> {
  R* g;
  R* target;
  const R* dz;
  const R* p;
  const R* surplus;
  const double* s;
  GS_FN auto body() const {
    const R mu = s[0];
    const R a = s[1];
    const R b = s[2];
    return [*this, mu, a, b](Long i, R t, auto&) {
      const R own = this->z[i];
      const R dp = this->change(i, t);
      const R so_far = own * (p[i] + dp) + p[i] * dz[i];
      const R wanted =
          so_far + recentre((p[i] + a * dp) * (own + b * dz[i]), this->centre(i, mu, surplus));
      g[i] -= (wanted - target[i]) / p[i];
      target[i] = wanted;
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

// t = dy, which is kept, and gives the change ds of the activities. h gets their g back.
template <class R>
struct BarrierRowsOut : Kernel<> {
  R* h;
  R* ds;
  R* dy;
  const R* g;
  const R* theta;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) {
      h[i] = g[i];
      dy[i] = t;
      ds[i] = -theta[i] * (t + g[i]);
    };
  }
};

// t = the change of v that a corrector has found, s = four weights. Terms: for the blend of the
// direction with it at each weight, the reciprocal of the longest primal step; then of the dual.
template <class R>
struct BarrierTrial : Kernel<0, 8>, Bounded<R> {
  const R* dv;
  const R* dz;
  const R* target;
  const R* p;
  const double* s;
  GS_FN auto body() const {
    const R weights[] = {R(s[0]), R(s[1]), R(s[2]), R(s[3])};
    return [*this, weights](Long i, R t, auto& term) {
      const R over_p = 1 / p[i];
      const R over_z = quotient(R(1), this->z[i]);
      const R last_dp = this->change(i, dv[i]);
      const R next_dp = this->change(i, t);
      const R last_dz = dz[i];
      const R next_dz = multiplier_change(next_dp, target[i], p[i], this->z[i], over_p);
      for (int k = 0; k < 4; ++k) {
        term[k] = (weights[k] * (last_dp - next_dp) - last_dp) * over_p;
        term[4 + k] = (weights[k] * (last_dz - next_dz) - last_dz) * over_z;
      }
    };
  }
};

// t = the change of v that a solve has found. Blends it into dv by the weight s[0], and into dz by
// s[1]. The terms are those of BarrierPredictor.
template <class R>
struct BarrierDirection : Kernel<3, 2>, Bounded<R> {
  R* dv;
  R* dz;
  const R* target;
  const R* p;
  const double* s;
  GS_FN auto body() const {
    const R primal = s[0];
    const R dual = s[1];
    return [*this, primal, dual](Long i, R t, auto& term) {
      const R own = this->z[i];
      const R over_p = 1 / p[i];
      const R solved = multiplier_change(this->change(i, t), target[i], p[i], own, over_p);
      const R new_dv = blend(dv[i], t, primal);
      const R new_dz = blend(dz[i], solved, dual);
      const R dp = this->change(i, new_dv);
      term[0] = double(dp) * own;
      term[1] = double(p[i]) * new_dz;
      term[2] = double(dp) * new_dz;
      term[3] = -dp * over_p;
      term[4] = quotient(-new_dz, own);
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

// t = the change of v, s = four primal lengths, four dual ones, and a share. Terms: at each length,
// whether the slack, or the multiplier, would fall below that share of itself.
template <class R>
struct BarrierBlockers : Kernel<8>, Bounded<R> {
  const R* dz;
  const R* p;
  const double* s;
  GS_FN auto body() const {
    R lengths[8];
    for (int k = 0; k < 8; ++k) lengths[k] = R(s[k] / (1 - s[8]));
    return [*this, lengths](Long i, R t, auto& term) {
      const R primal = -this->change(i, t) / p[i];
      const R dual = quotient(-dz[i], this->z[i]);
      for (int k = 0; k < 8; ++k) term[k] = lengths[k] * (k < 4 ? primal : dual) > 1 ? 1.0 : 0.0;
    };
  }
};

// t = the change of v, s = (primal length, dual length, and for each a share). A slack or a
// multiplier that would fall below that share of itself stops there, and v with its first slack.
// The term is that of BarrierDrift.
template <class R>
struct BarrierMove : Kernel<1> {
  R* v;
  R* p;
  R* z;
  const R* dz;
  const R* r;
  double second;
  const double* s;
  GS_FN auto body() const {
    const R a = s[0];
    const R b = s[1];
    const R least_p = s[2];
    const R least_z = s[3];
    return [*this, a, b, least_p, least_z](Long i, R t, auto& term) {
      const R slack = p[i];
      const R multiplier = z[i];
      const R moved = slack + a * slack_change(t, multiplier, R(second) * r[i]);
      const R stopped = stop(slack, moved, least_p);
      term[0] = double(magnitude(t)) * (magnitude(v[i]) + magnitude(t));
      v[i] += R(1 - second) * (a * t + (stopped - moved));
      p[i] = stopped;
      z[i] = stop(multiplier, multiplier + b * dz[i], least_z);
    };
  }

  static GS_FN R stop(R before, R after, R share) {
    return before > 0 ? larger(after, share * before) : smaller(after, share * before);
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
