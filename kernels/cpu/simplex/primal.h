// The bounded primal simplex method, with Devex pricing. It needs no first phase: a bound that is
// violated is moved, and the dual method mends that afterwards.
#pragma once
#include "limits.h"

namespace gs::simplex {

constexpr int most_degenerate = 30;  // pivots in a row, after which the data are perturbed

template <class R>
class Primal {
 public:
  Primal(Tableau<R>& t, R perturbation)
      : t(t), perturbation_(perturbation), shortlist_(t.lp.size()) {}

  Outcome run() {
    reset_weights();
    survey();
    for (int idle = 0; !t.cycling();) {
      t.poll();
      const auto gains = [&](int j) { return t.gains(j, t.dual_tolerance); };
      const auto merit = [&](int j) { return t.z[j] * t.z[j] / weight_[j]; };
      const int q = shortlist_.best(t.meter, gains, merit);
      if (q < 0) return Outcome::optimal;
      t.load_column(q);
      const R sign = t.z[q] < 0 ? 1 : -1, goal = sign > 0 ? t.upper[q] : t.lower[q];
      const auto [p, length] = primal_ratio<R>(t, sign, std::abs(goal - t.v[q]),
                                               Tolerances<R>::pivot, t.primal_tolerance);
      if (std::isinf(length)) {
        if (!t.lu.updates()) return keep_ray(q, sign);
        t.refactor();
        recompute();
      } else if (p < 0) {
        move(sign * length);
        t.v[q] = goal;
      } else if (length <= t.primal_tolerance && ++idle > most_degenerate) {
        perturb();
        idle = 0;
      } else {
        if (length > t.primal_tolerance) idle = 0;
        if (!pivot(p, q, sign, length)) return Outcome::stuck;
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
      if (t.violation(j) > t.primal_tolerance) admit(j);
      shortlist_.add(j, t.gains(j, t.dual_tolerance));
    }
  }

  void admit(int j) {
    t.lower[j] = smaller(t.lower[j], t.v[j]);
    t.upper[j] = larger(t.upper[j], t.v[j]);
  }

  void perturb() {
    for (int j : t.lu.basic) {
      if (j < 0) continue;
      const R room = perturbation_ * (1 + std::abs(t.v[j]));
      if (t.v[j] - t.lower[j] < room) t.lower[j] = t.v[j] - room * t.random();
      if (t.upper[j] - t.v[j] < room) t.upper[j] = t.v[j] + room * t.random();
    }
  }

  void move(R step) {
    for (int k : t.column.index) t.v[t.lu.basic[k]] -= step * t.column[k];
  }

  bool pivot(int p, int q, R sign, R length) {
    t.load_rho(p);
    t.load_row();
    const bool fresh = !t.lu.updates();
    if (!t.agree(p, q)) {
      if (!fresh) recompute();
      return !fresh;
    }
    const R alpha = t.column[t.slot[p]], dual_step = t.z[q] / alpha;
    move(sign * length);
    t.v[q] += sign * length;
    if (length == 0) admit(p);
    t.v[p] = sign * alpha > 0 ? t.lower[p] : t.upper[p];

    R weight = reference_[q];
    for (int k : t.column.index) weight += reference_[t.lu.basic[k]] * t.column[k] * t.column[k];
    misjudged_ += weight_[q] > 9 * weight;
    weight /= alpha * alpha;
    for (int j : t.row.index) {
      t.z[j] -= dual_step * t.row[j];
      weight_[j] = larger(weight_[j], weight * t.row[j] * t.row[j]);
      shortlist_.add(j, t.gains(j, t.dual_tolerance));
    }
    t.z[q] = 0;
    t.z[p] = -dual_step;
    weight_[p] = larger(weight, R(1));
    shortlist_.add(p);
    if (t.exchange(p, q)) recompute();
    if (misjudged_ > 3) reset_weights();
    return true;
  }

  void reset_weights() {
    weight_.assign(t.lp.size(), 1);
    reference_.resize(t.lp.size());
    misjudged_ = 0;
    for (int j = 0; j < t.lp.size(); ++j) reference_[j] = !t.is_basic(j);
  }

  Outcome keep_ray(int q, R sign) {
    t.ray.assign(t.lp.size(), 0);
    t.ray[q] = sign;
    for (int k : t.column.index) t.ray[t.lu.basic[k]] = -sign * t.column[k];
    return Outcome::unbounded;
  }

  Tableau<R>& t;
  const R perturbation_;
  Shortlist shortlist_;
  Array<R> weight_;
  std::vector<char> reference_;
  int misjudged_ = 0;
};

}  // namespace gs::simplex
