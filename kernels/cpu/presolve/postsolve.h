// How each reduction is undone. All are exact, for x and for y, without a basis.
#pragma once
#include <climits>
#include <tuple>

#include "matrix.h"

namespace gs::presolve {

struct Interval {
  double lower, upper;

  Interval times(double a) const {
    return {smaller(a * lower, a * upper), larger(a * lower, a * upper)};
  }
  Interval over(double a) const {
    return a > 0 ? Interval{lower / a, upper / a} : Interval{upper / a, lower / a};
  }
  Interval from(double b) const { return {b - upper, b - lower}; }  // b − this
  Interval within(Interval other) const {
    return {larger(lower, other.lower), smaller(upper, other.upper)};
  }
  double nearest(double value) const { return clip(value, lower, upper); }
  bool single() const { return lower >= upper; }
};

// Which ends of an interval a reduction has set.
struct Ends {
  bool lower, upper;
  bool hold(double multiplier) const { return multiplier > 0 ? lower : upper; }
};

// A row or column as it stood, in the record's store.
struct Kept {
  unsigned first, last;
};

// x, y and the reduced costs z. For a pair of rays, constants have `weight` zero.
struct Point {
  double *x, *y, *z, weight;
  const Term* store;

  Span<Term> operator[](Kept kept) const { return {store + kept.first, store + kept.last}; }
  double dot(Kept kept, const double* v) const {
    double sum = 0;
    for (Term term : (*this)[kept]) sum += term.value * v[term.index];
    return sum;
  }
  Interval bounds(Interval b) const {
    return {std::isinf(b.lower) ? b.lower : weight * b.lower,
            std::isinf(b.upper) ? b.upper : weight * b.upper};
  }
};

// Along a chain of forced variables the multipliers can grow without bound. A reduced cost that
// they brought just to zero would get its sign from their rounding, so they go this much further.
constexpr double overshoot = 1e-13;

struct FixedColumn {
  int j;
  double value, cost;
  Kept column;
  void undo(Point& p) const {
    p.x[j] = p.weight * value;
    p.z[j] = p.weight * cost - p.dot(column, p.y);
  }
};

// Row i gave bounds to x_j. Where one of those is active, its multiplier is the row's.
struct BoundFromRow {
  int i, j;
  double a;
  Ends ends;
  Kept others;
  bool pins = false;  // whether x_j is left with one value, and a multiplier of either sign
  void undo(Point& p) const {
    if (!ends.hold(p.z[j])) return;
    const double taken = p.z[j] * (pins ? 1 + overshoot : 1);
    for (Term term : p[others]) p.z[term.index] -= term.value * taken / a;
    p.y[i] += taken / a;
    p.z[j] -= taken;
  }
};

// Row i held every variable at a bound. Its multiplier is the least that gives each its sign.
struct ForcingRow {
  int i;
  double sign;
  Kept row;
  void undo(Point& p) const {
    double size = 0;
    for (Term term : p[row]) size = larger(size, sign * p.z[term.index] / term.value);
    p.y[i] = sign * size * (1 + overshoot);
    for (Term term : p[row]) p.z[term.index] -= term.value * p.y[i];
  }
};

// x_j, which costs nothing, can always go far enough for this row to hold.
struct AbsorbedRow {
  int j;
  double a;
  Interval row;
  Kept others;
  void undo(Point& p) const {
    const double rest = p.dot(others, p.x);
    p.x[j] =
        Interval{p.bounds(row).lower - rest, p.bounds(row).upper - rest}.over(a).nearest(p.x[j]);
  }
};

// x_j was in row i alone, whose bounds it has widened. `price` times the row cleared its cost.
struct Slack {
  int i, j;
  double a, price;
  Interval row, column;
  Kept others;
  void undo(Point& p) const {
    const double rest = p.dot(others, p.x), easiest = a * p.bounds(column).nearest(0);
    p.x[j] = p.bounds(column).nearest((p.bounds(row).nearest(rest + easiest) - rest) / a);
    p.z[j] = -a * p.y[i];
    p.y[i] += p.weight * price;
  }
};

// x_j was free, in effect, and was taken from row i: a·x_j + (the row) = b.
struct Substitution {
  int i, j;
  double a, b, cost;
  Kept row, column;
  void undo(Point& p) const {
    p.x[j] = (p.weight * b - p.dot(row, p.x)) / a;
    p.y[i] = (p.weight * cost - p.dot(column, p.y)) / a;
    p.z[j] = 0;
  }
};

// Row `copy` was `factor` times row i. The multiplier goes to the row whose bound is active.
struct ParallelRow {
  int i, copy;
  double factor;
  Ends ends;
  void undo(Point& p) const {
    if (ends.hold(p.y[i])) {
      p.y[copy] = p.y[i] / factor;
      p.y[i] = 0;
    }
  }
};

// x_j stood for x_j + factor·x_k.
struct ParallelColumn {
  int j, k;
  double factor;
  Interval own, other;
  void undo(Point& p) const {
    p.x[k] = p.bounds(other).nearest(p.bounds(own).from(p.x[j]).over(factor).nearest(0));
    p.x[j] -= factor * p.x[k];
    p.z[k] = factor * p.z[j];
  }
};

// `multiple` times equation e was added to row i.
struct AddedEquation {
  int i, e;
  double multiple;
  void undo(Point& p) const { p.y[e] += multiple * p.y[i]; }
};

// Each kind of step has a list of its own, and so takes no more room than it needs.
template <class... Step>
class Steps {
 public:
  template <class Own>
  void push(const Own& step) {
    char kind = 0;
    static_cast<void>(((kind += 1, std::is_same_v<Own, Step>) || ...));
    kinds_.push_back(kind);
    std::get<Array<Own>>(lists_).push_back(step);
  }

  Kept keep(const Terms& terms) {
    const unsigned first = unsigned(store_.size());
    if (store_.size() + terms.size() > UINT_MAX) throw std::bad_alloc();
    store_.insert(store_.end(), terms.begin(), terms.end());
    return {first, unsigned(store_.size())};
  }

  // The vectors have the original sizes, with zeros for all that was removed.
  void undo(double* x, double* y, double* z, double weight) const {
    Point point{x, y, z, weight, store_.data()};
    std::tuple ends{std::get<Array<Step>>(lists_).end()...};
    for (auto kind = kinds_.rbegin(); kind != kinds_.rend(); ++kind) {
      char own = 0;
      const auto undo_last = [&](auto& end) {
        if (++own == *kind) (--end)->undo(point);
      };
      std::apply([&](auto&... end) { (undo_last(end), ...); }, ends);
    }
  }

 private:
  Array<char> kinds_;  // each step's place among the kinds, from 1
  std::tuple<Array<Step>...> lists_;
  Terms store_;
};

using Record = Steps<FixedColumn, BoundFromRow, ForcingRow, AbsorbedRow, Slack, Substitution,
                     ParallelRow, ParallelColumn, AddedEquation>;

}  // namespace gs::presolve
