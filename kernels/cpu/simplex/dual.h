// The bounded dual simplex method, with steepest-edge pricing and bound flips. It needs no first
// phase: a cost of the wrong sign is shifted, and the primal method mends that afterwards.
#pragma once
#include "primal.h"

namespace gs::simplex {

template <class R>
class Dual {
 public:
  Dual(Tableau<R>& t, R perturbation)
      : t(t), perturbation_(perturbation), shortlist_(t.lp.size()) {}

  Outcome run() {
    survey();
    for (int idle = 0; !t.cycling();) {
      t.poll();
      const int p = choose_row();
      if (p < 0) return Outcome::optimal;
      t.load_row();
      const R sign = t.v[p] < t.lower[p] ? 1 : -1;
      const int q = long_step(sign, t.violation(p));
      const bool fresh = !t.lu.updates();
      if (q < 0) {
        if (!fresh) {
          t.refactor();
          recompute();
        } else if (!t.excuse(t.violation(p)))
          return keep_ray(sign);
        continue;
      }
      idle = std::abs(t.z[q]) <= t.dual_tolerance ? idle + 1 : 0;
      t.load_column(q);
      if (t.agree(p, q))
        pivot(p, q, sign);
      else if (fresh)
        return Outcome::stuck;
      else
        recompute();
      if (idle > most_degenerate) {
        perturb();
        idle = 0;
      }
    }
    return Outcome::stuck;
  }

 private:
  void recompute() {
    t.compute_values();
    t.compute_duals();
    survey();
  }

  void survey() {
    for (int j = 0; j < t.lp.size(); ++j) {
      shortlist_.add(j, t.violation(j) > t.primal_tolerance);
      if (t.gain(j) > t.dual_tolerance) shift(j, margin(j));
    }
  }

  void shift(int j, R reduced) {
    t.cost[j] += reduced - t.z[j];
    t.z[j] = reduced;
  }

  // A small reduced cost of the sign that keeps a nonbasic variable where it is.
  R margin(int j) {
    return (t.may_rise(j) - t.may_fall(j)) * perturbation_ * (1 + std::abs(t.lp.cost[j])) *
           t.random();
  }

  void perturb() {
    for (int j = 0; j < t.lp.size(); ++j)
      if (!t.is_basic(j) && !t.lp.fixed(j) && std::abs(t.z[j]) < perturbation_) shift(j, margin(j));
  }

  // The weights start as guesses. A row whose true weight is far larger has to win again with that.
  int choose_row() {
    for (int tries = 0;; ++tries) {
      const auto violated = [&](int j) { return t.violation(j) > t.primal_tolerance; };
      const auto merit = [&](int j) { return t.violation(j) * t.violation(j) / t.weights[j]; };
      const int p = shortlist_.best(t.meter, violated, merit);
      if (p < 0) return p;
      t.load_rho(p);
      R weight = 0;
      for (int i : t.rho.index) weight += t.rho[i] * t.rho[i];
      if (4 * std::exchange(t.weights[p], weight) >= weight || tries == 3) return p;
    }
  }

  // The entering variable, or −1 if flipping all that can be flipped leaves the row infeasible.
  int long_step(R sign, R violation) {
    const auto limits = dual_limits<R>(t, sign, Tolerances<R>::pivot, true);
    return t.ratio.run(infinity, violation - t.primal_tolerance, t.dual_tolerance, limits).variable;
  }

  R far_bound(int j, R sign) const { return sign * t.row[j] > 0 ? t.lower[j] : t.upper[j]; }

  void move(const Vector<R>& direction, R step) {
    for (int k : direction.index) {
      const int j = t.lu.basic[k];
      t.v[j] -= step * direction[k];
      shortlist_.add(j, t.violation(j) > t.primal_tolerance);
    }
  }

  void flip(R sign) {
    t.spare.clear();
    for (int j : t.ratio.passed) {
      const R change = far_bound(j, sign) - t.v[j];
      t.lp.columns.each(j, [&](int i, double a) { t.lu.add(t.spare, i, a * change); });
      t.v[j] = far_bound(j, sign);
    }
    t.lu.solve(t.spare);
    move(t.spare, 1);
  }

  void update_weights(int p, int q, R alpha) {
    t.spare.clear();
    for (int i : t.rho.index) t.lu.add(t.spare, i, t.rho[i]);
    t.lu.solve(t.spare);
    const R own = t.weights[p];
    for (int k : t.column.index) {
      const R share = t.column[k] / alpha;
      R& weight = t.weights[t.lu.basic[k]];
      weight = larger(weight + share * (share * own - 2 * t.spare[k]), R(1e-4) + share * share / 4);
    }
    t.weights[q] = larger(own / (alpha * alpha), R(1e-4));
  }

  void pivot(int p, int q, R sign) {
    const R alpha = t.column[t.slot[p]], goal = sign > 0 ? t.lower[p] : t.upper[p];
    if (sign * t.z[q] * alpha > 0) shift(q, 0);  // within the tolerance, but of the wrong sign
    const R dual_step = t.z[q] / t.row[q];
    for (int j : t.row.index) t.z[j] -= dual_step * t.row[j];
    t.z[q] = 0;
    t.z[p] = -dual_step;
    if (!t.ratio.passed.empty()) flip(sign);
    update_weights(p, q, alpha);
    const R step = (t.v[p] - goal) / alpha;
    move(t.column, step);
    t.v[q] += step;
    t.v[p] = goal;
    shortlist_.add(q);
    if (t.exchange(p, q)) recompute();
  }

  Outcome keep_ray(R sign) {
    t.ray.assign(t.lp.size(), 0);
    for (int i : t.rho.index) t.ray[t.lp.n + i] = -sign * t.rho[i];
    return Outcome::infeasible;
  }

  Tableau<R>& t;
  const R perturbation_;
  Shortlist shortlist_;
};

}  // namespace gs::simplex
