// A basis with its values v and reduced costs z, and the rows and columns of B⁻¹[A −I] on demand.
//
// A nonbasic variable is wherever v says: as a rule on a bound, but between them is allowed.
// The methods may move the working bounds outwards, and shift the working costs.
#pragma once
#include <random>
#include <utility>

#include "lu.h"
#include "ratio.h"

namespace gs::simplex {

using Wide = long double;

enum class Outcome { optimal, infeasible, unbounded, out_of_work, stuck };

template <class R>
struct Tableau {
  using Tol = Tolerances<R>;

  const Problem& lp;
  Meter& meter;
  Lu<R> lu;
  RatioTest<R> ratio;
  Array<R> lower, upper, cost, v, z;
  Array<R> weights = Array<R>(lp.size(), 1);  // of the dual method's edges
  Array<int> slot;                            // of each variable; −1 if it is nonbasic
  Vector<R> column, rho, row,
      spare;            // B⁻¹a by slot; a row of B⁻¹; that row times [A −I]; any other solve
  const R feasibility;  // the tolerance on values of the usual size
  R primal_tolerance = feasibility, dual_tolerance = feasibility;
  Array<R> ray;  // over all variables: a direction of v, or of z
  Long pivots = 0;
  Array<double> path;  // the user's x and y after 0, 1, 4, 16… pivots

  Tableau(const Problem& lp, Meter& meter, double feasibility)
      : lp(lp),
        meter(meter),
        lu(lp, meter),
        v(lp.size()),
        z(lp.size()),
        slot(lp.size(), -1),
        column(lu.capacity),
        rho(lp.m),
        row(lp.size()),
        spare(lu.capacity),
        feasibility(feasibility) {
    restore();
  }

  bool is_basic(int j) const { return slot[j] >= 0; }
  bool may_rise(int j) const { return v[j] < upper[j] && !lp.fixed(j); }
  bool may_fall(int j) const { return v[j] > lower[j] && !lp.fixed(j); }
  bool is_superbasic(int j) const { return !is_basic(j) && may_rise(j) && may_fall(j); }
  R violation(int j) const { return larger(lower[j] - v[j], v[j] - upper[j]); }
  R gain(int j) const { return (z[j] < 0 ? may_rise(j) : may_fall(j)) ? std::abs(z[j]) : 0; }
  bool cycling() const { return turns_ > 2000 + 100 * Long(lp.size()); }
  R random() { return 1 + R(generator_()) / generator_.max(); }  // from 1 to 2

  // The LP's own bounds and costs again.
  void restore() {
    lower.assign(lp.lower.begin(), lp.lower.end());
    upper.assign(lp.upper.begin(), lp.upper.end());
    cost.assign(lp.cost.begin(), lp.cost.end());
    for (int j = 0; j < lp.size(); ++j)
      if (!is_basic(j)) v[j] = clip(v[j], lower[j], upper[j]);
  }

  // For another solve from this basis.
  void reopen() {
    pivots = turns_ = 0;
    excused_ = 0;
    ray.clear();
    path.clear();
    restore();
  }

  // In each turn of a loop that pivots, whether or not that turn will.
  void poll() {
    ++turns_;
    meter.poll();
    if (meter.traced && (path.empty() || pivots >= larger(4 * marked_, Long(1)))) mark();
  }

  // Puts the present point on the path, in place of an earlier one after as many pivots.
  void mark() {
    if (!path.empty() && marked_ == pivots) path.resize(path.size() - lp.size());
    marked_ = pivots;
    for (int j = 0; j < lp.size(); ++j)
      path.push_back(double(j < lp.n ? v[j] * lp.unit[j] : z[j] * lp.price / lp.unit[j]));
  }

  // Rounded data can leave an LP infeasible by a hair. The checker then has the say on the basis.
  bool excuse(R violation) {
    if (violation > 100 * feasibility) return false;
    primal_tolerance = excused_ = 2 * violation;
    return true;
  }

  void factor(const Array<int>& candidates, Pivoting rule) {
    lu.factor(candidates, rule);
    std::fill(slot.begin(), slot.end(), -1);
    for (int k = 0; k < lp.m; ++k) slot[lu.basic[k]] = k;
    for (int j : candidates)
      if (!is_basic(j)) v[j] = clip(v[j], lower[j], upper[j]);
  }

  void factor(const Array<int>& basis) { factor(basis, {pivot_share_, Tol::singular, true}); }

  void refactor() {
    Array<int> basis;
    for (int j = lp.size() - 1; j >= 0; --j)
      if (is_basic(j)) basis.push_back(j);
    factor(basis);
  }

  void load_column(int j) {
    column.clear();
    lp.columns.each(j, [&](int i, double a) { lu.add(column, i, a); });
    lu.solve(column, true);
  }

  void load_rho(int j) { lu.inverse_row(slot[j], rho); }

  // The nonbasic entries of ρᵀ[A −I].
  void load_row() {
    row.clear();
    Long entries = 0;
    for (int i : rho.index) entries += lp.rows.count(i);
    R* const value = row.value.data();
    if (4 * entries < lp.size()) {
      for (int i : rho.index)
        lp.rows.each(i, [&, r = rho[i]](int j, double a) {
          if (!is_basic(j)) row.add(j, r * a);
        });
    } else {
      for (int i : rho.index)
        lp.rows.each(i, [&, r = rho[i]](int j, double a) { value[j] += r * a; });
      row.index.resize(lp.size());
      int count = 0;
      for (int j = 0; j < lp.size(); ++j) {
        const bool kept = (std::abs(value[j]) > Tol::zero) & !is_basic(j);
        row.index[count] = j;
        count += kept;
        value[j] *= kept;
      }
      row.index.resize(count);
    }
    meter.count(entries + smaller(2 * entries, Long(lp.size())),
                rho.index.size() + row.index.size());
  }

  // Whether the loaded row and column agree on the pivot. If not, the factors are renewed.
  bool agree(int leaving, int entering) {
    const R by_column = column[slot[leaving]];
    if (std::abs(by_column - row[entering]) <= 1e-6 * std::abs(by_column)) return true;
    if (!lu.updates()) return by_column * row[entering] > 0;
    if (lu.updates() < 10) pivot_share_ = smaller(2 * pivot_share_, 0.8);
    refactor();
    return false;
  }

  // With the entering column loaded. Returns whether the factors were renewed.
  bool exchange(int leaving, int entering) {
    if (pivots >= meter.most_pivots) throw Halt{};
    const int k = std::exchange(slot[leaving], -1);
    const R error = lu.update(k, entering, column[k]);
    slot[entering] = int(lu.basic.size()) - 1;
    ++pivots;
    const bool renew = lu.worn() || !(error < 1e-8);
    if (renew) refactor();
    return renew;
  }

  // The basic values from the others, in the precision S. Each pass after the first refines them.
  template <class S = R>
  Array<S> compute_values(int passes = 1) {
    Array<S> x(v.begin(), v.end()), residual(lp.m);
    for (int j : lu.basic)
      if (j >= 0) x[j] = 0;
    for (int pass = 0; pass < passes; ++pass) {
      std::fill(residual.begin(), residual.end(), S(0));
      for (int j = 0; j < lp.size(); ++j)
        if (x[j] != 0)
          lp.columns.each(j, [&, own = x[j]](int i, double a) { residual[i] -= a * own; });
      const S size = solve_unit(residual);
      if (size == 0) break;
      spare.clear();
      for (int i = 0; i < lp.m; ++i)
        if (residual[i] != 0) lu.add(spare, i, R(residual[i] / size));
      lu.solve(spare);
      for (int k : spare.index) x[lu.basic[k]] += size * spare[k];
    }
    meter.count(passes * pass());
    R largest = 0;
    for (int j : lu.basic)
      if (j >= 0) {
        v[j] = R(x[j]);
        largest = larger(largest, std::abs(v[j]));
      }
    primal_tolerance = larger(tolerance(largest), excused_);
    return x;
  }

  // The same for the reduced costs. Returns y, which is the slacks' part of them.
  template <class S = R>
  Array<S> compute_duals(int passes = 1) {
    Array<S> y(lp.m), residual(lu.basic.size());
    const auto reduced = [&](int j) {
      S sum = cost[j];
      lp.columns.each(j, [&](int i, double a) { sum -= a * y[i]; });
      return sum;
    };
    for (int pass = 0; pass < passes; ++pass) {
      for (std::size_t k = 0; k < residual.size(); ++k)
        residual[k] = lu.basic[k] < 0 ? 0 : reduced(lu.basic[k]);
      const S size = solve_unit(residual);
      if (size == 0) break;
      spare.clear();
      for (std::size_t k = 0; k < residual.size(); ++k)
        if (residual[k] != 0) spare.add(int(k), R(residual[k] / size));
      lu.solve_transposed(spare, rho);
      for (int i : rho.index) y[i] += size * rho[i];
    }
    for (int j = 0; j < lp.size(); ++j) z[j] = is_basic(j) ? 0 : R(reduced(j));
    meter.count(passes * pass());
    dual_tolerance = tolerance(R(magnitude(y)));
    return y;
  }

 private:
  double pass() const { return lp.rows.end() + 4.0 * lp.size(); }  // entries, with the vectors'

  R tolerance(R largest) const {
    return feasibility * larger(R(1), largest / 1e6);
  }  // above rounding

  template <class S>
  static S solve_unit(const Array<S>& values) {
    return smaller(magnitude(values), S(1));
  }  // solves drop what is tiny beside 1

  // A power of two near the largest entry.
  template <class S>
  static S magnitude(const Array<S>& values) {
    S size = 0;
    for (S value : values) size = larger(size, std::abs(value));
    return size == 0 ? 0 : std::ldexp(S(1), std::ilogb(size));
  }

  R excused_ = 0;
  Long marked_ = 0, turns_ = 0;
  double pivot_share_ = 0.1;
  std::minstd_rand generator_;
};

// The variables that may be worth a pivot, so that choosing one need not look at all the others.
class Shortlist {
 public:
  explicit Shortlist(int size) : listed_(size) {}

  void add(int j) {
    if (!std::exchange(listed_[j], true)) members_.push_back(j);
  }

  // The member of the greatest merit, or −1. Those with none are struck off.
  template <class Merit>
  int best(Meter& meter, Merit merit) {
    int winner = -1;
    double most = 0;
    meter.count(2.0 * members_.size(), 20);
    for (std::size_t k = members_.size(); k--;) {
      const int j = members_[k];
      const double own = double(merit(j));
      if (own > most) {
        most = own;
        winner = j;
      }
      if (own == 0) {
        listed_[j] = false;
        members_[k] = members_.back();
        members_.pop_back();
      }
    }
    return winner;
  }

 private:
  std::vector<char> listed_;
  Array<int> members_;
};

}  // namespace gs::simplex
