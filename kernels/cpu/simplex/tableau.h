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
  R gain(int j) const { return gains(j, 0) ? std::abs(z[j]) : 0; }
  // Without a branch, since the signs of reduced costs cannot be predicted.
  bool gains(int j, R least) const {
    const bool rising = all_of(z[j] < -least, v[j] < upper[j]);
    const bool falling = all_of(z[j] > least, v[j] > lower[j]);
    return (rising | falling) & !lp.fixed(j);
  }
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

  // The LP has gained columns after its first n, which are nonbasic, and rows after its first m.
  void grow(int m, int n) {
    if (m == lp.m && n == lp.n) return;
    weights.insert(weights.begin() + n, lp.n - n, 1);
    weights.resize(lp.size(), 1);
    v.assign(lp.size(), 0);
    z.assign(lp.size(), 0);
    lu.grow(m, n);
    slot.assign(lp.size(), -1);
    for (int k = 0; k < int(lu.basic.size()); ++k)
      if (lu.basic[k] >= 0) slot[lu.basic[k]] = k;
    column = spare = Vector<R>(lu.capacity);
    rho = Vector<R>(lp.m);
    row = Vector<R>(lp.size());
  }

  // For another solve from this basis.
  void reopen() {
    pivots = turns_ = 0;
    excused_ = 0;
    ray.clear();
    path.clear();
    restore();
  }

  // For a start from another basis.
  void forget() {
    std::fill(z.begin(), z.end(), 0);
    std::fill(weights.begin(), weights.end(), 1);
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
        const bool kept = all_of(std::abs(value[j]) > Tol::zero, !is_basic(j));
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

  // The basic values from the others.
  void compute_values() {
    for (int j : lu.basic)
      if (j >= 0) v[j] = 0;
    correct_values(v);
    note_values();
  }

  // The same for the reduced costs.
  void compute_duals() {
    Array<R> y(lp.m);
    correct_duals(y);
    price(y);
  }

  // From the present values, which need not be near. Returns them with their further digits.
  Array<Wide> refine_values() {
    Array<Wide> x(v.begin(), v.end());
    for (int pass = 0; pass < most_refinements && correct_values(x) > settled; ++pass) continue;
    v.assign(x.begin(), x.end());
    note_values();
    return x;
  }

  // The same for y, which is the slacks' part of the reduced costs.
  Array<Wide> refine_duals() {
    Array<Wide> y(lp.m);
    for (int i = 0, j = lp.n; i < lp.m; ++i, ++j) y[i] = is_basic(j) ? 0 : z[j] - cost[j];
    for (int pass = 0; pass < most_refinements && correct_duals(y) > settled; ++pass) continue;
    price(Array<R>(y.begin(), y.end()));
    return y;
  }

 private:
  static constexpr int most_refinements = 3;
  // A correction that is this small beside the usual value leaves an error that no digit shows.
  static constexpr double settled = Tol::wide ? 0 : 1e-12;

  // Solves for the residual, which is found in the precision S. Returns the largest change.
  template <class S>
  R correct_values(Array<S>& x) {
    const Array<S> residual = row_residuals(x);
    meter.count(pass());
    const S size = solve_unit(residual);
    if (size == 0) return 0;
    spare.clear();
    for (int i = 0; i < lp.m; ++i)
      if (residual[i] != 0) lu.add(spare, i, R(residual[i] / size));
    lu.solve(spare);
    return apply(spare, size, [&](int k) -> S& { return x[lu.basic[k]]; });
  }

  template <class S>
  R correct_duals(Array<S>& y) {
    Array<S> residual(lu.basic.size());
    for (std::size_t k = 0; k < residual.size(); ++k)
      if (lu.basic[k] >= 0) residual[k] = reduced_cost(lu.basic[k], y);
    const S size = solve_unit(residual);
    if (size == 0) return 0;
    spare.clear();
    for (std::size_t k = 0; k < residual.size(); ++k)
      if (residual[k] != 0) spare.add(int(k), R(residual[k] / size));
    lu.solve_transposed(spare, rho);
    return apply(rho, size, [&](int i) -> S& { return y[i]; });
  }

  template <class S, class Target>
  static R apply(const Vector<R>& correction, S size, Target target) {
    R largest = 0;
    for (int k : correction.index) {
      target(k) += size * correction[k];
      largest = larger(largest, std::abs(correction[k]));
    }
    return R(size) * largest;
  }

  // By columns, which skips those at zero; but a wide sum is far quicker in a register.
  template <class S>
  Array<S> row_residuals(const Array<S>& x) const {
    Array<S> residual(lp.m);
    Long entries = 0;
    for (int j = 0; j < lp.size(); ++j) entries += v[j] != 0 ? lp.columns.count(j) : 0;
    if (sizeof(S) > sizeof(double) && 4 * entries > lp.entries) {
      for (int i = 0; i < lp.m; ++i) {
        S sum = 0;
        lp.rows.each(i, [&](int j, double a) { sum -= a * x[j]; });
        residual[i] = sum;
      }
      return residual;
    }
    for (int j = 0; j < lp.size(); ++j)
      if (x[j] != 0)
        lp.columns.each(j, [&, own = x[j]](int i, double a) { residual[i] -= a * own; });
    return residual;
  }

  template <class S>
  S reduced_cost(int j, const Array<S>& y) const {
    S sum = cost[j];
    lp.columns.each(j, [&](int i, double a) { sum -= a * y[i]; });
    return sum;
  }

  void note_values() {
    R largest = 0;
    for (int j : lu.basic)
      if (j >= 0) largest = larger(largest, std::abs(v[j]));
    primal_tolerance = larger(tolerance(largest), excused_);
  }

  void price(const Array<R>& y) {
    for (int j = 0; j < lp.size(); ++j) z[j] = is_basic(j) ? 0 : reduced_cost(j, y);
    meter.count(pass());
    dual_tolerance = tolerance(magnitude(y));
  }

  double pass() const { return lp.entries + 4.0 * lp.size(); }  // entries, with the vectors'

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
  explicit Shortlist(int size) : listed_(size), members_(size + 1) {}

  void add(int j, bool wanted = true) {
    members_[count_] = j;
    count_ += wanted & !listed_[j];
    listed_[j] |= wanted;
  }

  // The member of the greatest merit, or −1. Those that are not `worthy` are struck off.
  template <class Worthy, class Merit>
  int best(Meter& meter, Worthy worthy, Merit merit) {
    meter.count(2.0 * count_, 20);
    int kept = 0;
    for (int k = 0; k < count_; ++k) {
      const int j = members_[kept] = members_[k];
      kept += listed_[j] = worthy(j);
    }
    int winner = -1;
    double most = 0;
    for (int k = count_ = kept; k--;)
      if (const double own = double(merit(members_[k])); own > most) {
        most = own;
        winner = members_[k];
      }
    return winner;
  }

 private:
  Array<int> listed_, members_;
  int count_ = 0;
};

}  // namespace gs::simplex
