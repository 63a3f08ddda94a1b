// The LP while presolve shrinks it. Rows and columns keep their first numbers throughout.
#pragma once
#include <deque>
#include <optional>

#include "postsolve.h"

namespace gs::presolve {

constexpr double plain = 1e-9;  // a difference of this share is no matter of rounding
constexpr int long_line = 50;   // a longer one waits until the short ones have had their turn

constexpr Long small_size = 1e5;  // entries and lines, up to which no search takes much time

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
    const bool endless = std::isinf(term);
    infinite += endless;
    sum += endless ? 0 : term;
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
  int turns = 0;       // that it has had as a long row
  bool stale = true;   // whether its extremes and its largest entry are out of date
  // A cone's row is never removed, and implies nothing. Its one bound is its constant: like an
  // equation it holds its columns both ways, and its multiplier may have either sign.
  bool conic = false;

  bool is_equation() const { return bounds.single() && !conic; }

  // What it leaves of one of its terms.
  Interval room(Interval term) const {
    if (conic) return {-infinity, infinity};
    return {bounds.lower - most.without(term.upper, infinity),
            bounds.upper - least.without(term.lower, -infinity)};
  }

  // And of a column with these bounds and this entry.
  Interval implied(Interval own, double a) const { return room(own.times(a)).over(a); }
};

// A set of a column's two bounds, or of the two ways in which it can move.
using Ways = unsigned char;
constexpr Ways down = 1, up = 2, both_ways = down | up;

// From the ways of a term to those of its column, whose entry is a.
inline Ways ways(bool lower, bool upper, double a) {
  return Ways(lower << (a < 0) | upper << (a > 0));
}

// The bounds of a column that this row keeps it within.
inline Ways implied_ways(const Row& row, Interval own, double a) {
  const Interval term = own.times(a);
  const Interval room = row.room(term);
  return ways(room.lower >= term.lower - rounding * std::abs(term.lower),
              room.upper <= term.upper + rounding * std::abs(term.upper), a);
}

inline Ways endless_ways(Interval own) {
  return ways(std::isinf(own.lower), std::isinf(own.upper), 1);
}

// The ways in which this row can stop a column.
inline Ways locked_ways(Interval row, double a) {
  return ways(std::isfinite(row.lower), std::isfinite(row.upper), a);
}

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

// What may be done to a column. A partial one has entries in rows that presolve was not given. A
// quadratic one is never removed, and a foreign one keeps its bounds too.
enum Standing : signed char { ordinary, partial, quadratic, foreign };

struct Workspace {
  Pool& pool;
  Matrix A;
  Array<Row> rows;
  Array<Interval> bounds;
  Array<double> c;
  const signed char* standing;
  double offset = 0;
  Array<char> live[2], queued[2];
  // For each column, the bounds that some row has been seen to imply. Only a column with both is
  // worth a closer look, which tells whether they still hold.
  Array<Ways> implied;
  std::deque<int> queue[2][2];  // by whether the line is long, and by side
  Record record;
  std::optional<Hint> hint;
  Long removed = 0;  // lines

  Long size() const { return A.size + Long(rows.size() + c.size()) - removed; }
  Long grain(Side side) const { return shared_lines * Long(live[side].size()) / (size() + 1) + 1; }
  bool is_long(Side side, int line) const { return A.count(side, line) > long_line; }
  bool may_be_free(int j) const { return (implied[j] | endless_ways(bounds[j])) == both_ways; }

  void enqueue(Side side, int line) {
    const bool late = is_long(side, line);
    if (queued[side][line] >> late & 1) return;
    queued[side][line] |= 1 << late;
    queue[late][side].push_back(line);
  }

  void touch_row(int i) {
    rows[i].stale = true;
    enqueue(by_row, i);
  }

  // After a change in which of its sides are finite, or in whether they are equal.
  void touch_sides(int i) {
    touch_row(i);
    A.each(by_row, i, [&](int j, double) { enqueue(by_column, j); });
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
    if (rows[i].stale) {
      A.tidy(by_row, i);
      measure(i);
    }
    return rows[i];
  }

  // It writes to nothing but this row.
  void measure(int i) {
    Row& row = rows[i];
    Extreme least, most;
    double largest = 0;
    A.read(by_row, i, [&](int j, double a) {
      const Interval term = bounds[j].times(a);
      least.add(term.lower);
      most.add(term.upper);
      largest = larger(largest, std::abs(a));
    });
    row.least = least;
    row.most = most;
    row.largest = largest;
    row.stale = false;
  }

  std::optional<Ends> tighten_column(int j, Interval offer) {
    const bool needless = offer.lower <= bounds[j].lower && offer.upper >= bounds[j].upper;
    return standing[j] != foreign || needless ? tighten(bounds[j], offer) : std::nullopt;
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

// Calls visit(line) for every line, if a sample shows that this shrinks the LP by enough.
// A visit to an entry takes about a hundredth of what the steps of a solve spend on it.
template <class Visit>
void ration(Workspace& w, Side side, Visit visit) {
  // The sample is of the lines with one of a period's first entries, and so of all long ones.
  constexpr Long period = 4099, sampled = 256;
  constexpr Long visits_per_gain = 100;
  const int lines = int(w.live[side].size());
  const Long size = w.size();
  const Long work = w.A.work;
  Array<char> visited(lines);
  for (Long line = 0, place = 0; line < lines && size > small_size; ++line) {
    const Long end = place + w.A.count(side, int(line));
    visited[line] = end > place && (place < sampled || end > period);
    place = end < period ? end : end % period;
    if (visited[line]) visit(int(line));
  }
  if (w.A.work - work > visits_per_gain * (size - w.size())) return;
  for (int line = 0; line < lines; ++line)
    if (w.live[side][line] && !visited[line]) visit(line);
}

}  // namespace gs::presolve
