// The LP while presolve shrinks it. Rows and columns keep their first numbers throughout.
#pragma once
#include <optional>

#include "postsolve.h"

namespace gs::presolve {

constexpr double infinity = HUGE_VAL;
constexpr double plain = 1e-9;  // a difference of this share is no matter of rounding
constexpr int long_line =
    50;  // a longer row or column waits until the short ones have had their turn

// A single row that cannot hold, or a single column that gains without end.
struct Hint {
  Side side;
  int index;
  double sign;
};

// One end of a row's activity over the columns' bounds.
struct Extreme {
  double sum = 0;
  int infinite = 0;

  void add(double term) {
    if (std::isinf(term)) {
      ++infinite;
    } else {
      sum += term;
    }
  }
  double value(double endless) const { return infinite ? endless : sum; }
  double without(double term, double endless) const {
    return std::isinf(term) ? (infinite > 1 ? endless : sum) : (infinite ? endless : sum - term);
  }
};

struct Row {
  Interval bounds;
  double shifted = 0;  // the magnitudes that were moved to its bounds
  Extreme least{}, most{};
  double largest = 0;  // entry, in magnitude
  bool stale = true;   // whether the last three are out of date
  int turns = 0;       // that it has had as a long row

  // What it leaves of a column with these bounds and this entry.
  Interval implied(Interval own, double a) const {
    const Interval term = own.times(a);
    return Interval{bounds.lower - most.without(term.upper, infinity),
                    bounds.upper - least.without(term.lower, -infinity)}
        .over(a);
  }
};

// What may be done to a column. A partial one has entries in rows that presolve was not given.
enum Standing : signed char { ordinary, partial, quadratic };

struct Workspace {
  Matrix A;
  Array<Row> rows;
  Array<Interval> bounds;
  Array<double> c;
  const signed char* standing;
  double offset = 0;
  Array<char> live[2], queued[2];
  std::deque<int> queue[2][2];  // by whether the line is long, and by side
  Record record;
  std::optional<Hint> hint;
  Long removed = 0;

  void enqueue(Side side, int line) {
    const bool is_long = A.count(side, line) > long_line;
    if (queued[side][line] >> is_long & 1) return;
    queued[side][line] |= 1 << is_long;
    queue[is_long][side].push_back(line);
  }

  void touch_row(int i) {
    rows[i].stale = true;
    enqueue(by_row, i);
  }

  void touch_column(int j) {
    enqueue(by_column, j);
    A.each(by_column, j, [&](int i, double) { touch_row(i); });
  }

  // Leaves the line's entries in `terms`.
  void remove(Side side, int line, Terms& terms) {
    A.copy(side, line, terms);
    A.clear(side, line);
    live[side][line] = false;
    ++removed;
    for (Term term : terms) side == by_row ? enqueue(by_column, term.index) : touch_row(term.index);
  }

  void remove_row(int i) { remove(by_row, i, scratch_); }

  const Row& measured(int i) {
    Row& row = rows[i];
    if (!row.stale) return row;
    Extreme least, most;
    double largest = 0;
    A.each(by_row, i, [&](int j, double a) {
      const Interval term = bounds[j].times(a);
      least.add(term.lower);
      most.add(term.upper);
      largest = larger(largest, std::abs(a));
    });
    row.least = least;
    row.most = most;
    row.largest = largest;
    row.stale = false;
    return row;
  }

  // Moves a constant from a row's activity to its bounds.
  void shift(int i, double constant) {
    Row& row = rows[i];
    row.shifted += std::abs(constant);
    for (double* bound : {&row.bounds.lower, &row.bounds.upper})
      if (std::abs(*bound -= constant) < 1e-15 * row.shifted) *bound = 0;
  }

  void fix(int j, double value) {
    remove(by_column, j, scratch_);
    for (Term term : scratch_) shift(term.index, term.value * value);
    offset += c[j] * value;
    record.push(FixedColumn{j, value, c[j], record.keep(scratch_)});
  }

  // Subtracts price·(row − b) from the objective.
  void charge(const Terms& row, double price, double b) {
    if (price == 0) return;
    for (Term term : row) {
      c[term.index] = sum_or_zero(c[term.index], -price * term.value);
      enqueue(by_column, term.index);
    }
    offset += price * b;
  }

  Terms row_terms{}, column_terms{}, scratch_{};
  Array<char> marked{};  // columns; all false between uses
};

// Intersects `own` with `offer`, unless they contradict each other.
inline std::optional<Ends> tighten(Interval& own, Interval offer) {
  const Interval both = own.within(offer);
  if (both.lower - both.upper > rounding * std::abs(both.lower)) return std::nullopt;
  const Ends ends{offer.lower > own.lower, offer.upper < own.upper};
  own = both.lower <= both.upper ? both
        : ends.lower             ? Interval{both.upper, both.upper}
                                 : Interval{both.lower, both.lower};
  return ends;
}

}  // namespace gs::presolve
