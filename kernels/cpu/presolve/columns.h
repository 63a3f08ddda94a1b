// Reductions that remove a column.
#pragma once
#include "workspace.h"

namespace gs::presolve {

constexpr double least_pivot =
    1e-2;  // we divide by an entry only if it is this share of its row's largest
constexpr double least_slack_pivot = 1e-3;  // or this, where no other row is changed
constexpr int most_fill = 2;                // entries that a substitution may add, net
constexpr int most_overlap = 30;  // and the most for which it is worth counting the overlaps

// Eliminates x_j, whose bounds cannot bind, by row i held at b.
inline void substitute(Workspace& w, int i, int j, double a, double b) {
  Terms &row = w.row_terms, &column = w.column_terms;
  w.remove(by_column, j, column);
  column.erase(
      std::find_if(column.begin(), column.end(), [&](Term term) { return term.index == i; }));
  w.remove(by_row, i, row);
  for (Term other : column) {
    const double factor = other.value / a;
    for (Term term : row) w.A.add(other.index, term.index, -factor * term.value);
    w.shift(other.index, factor * b);
  }
  w.charge(row, w.c[j] / a, b);
  w.record.push(Substitution{i, j, a, b, w.c[j], w.record.keep(row), w.record.keep(column)});
}

// Whether the rows keep x_j within its bounds. A long row is asked only if it is up to date.
inline bool implied_free(Workspace& w, int j) {
  const Interval own = w.bounds[j];
  bool below = std::isinf(own.lower), above = std::isinf(own.upper);
  w.A.each(by_column, j, [&](int i, double a) {
    if ((below && above) || (w.rows[i].stale && w.A.count(by_row, i) > long_line)) return;
    const Interval implied = w.measured(i).implied(own, a);
    below |= implied.lower >= own.lower - rounding * std::abs(own.lower);
    above |= implied.upper <= own.upper + rounding * std::abs(own.upper);
  });
  return below && above;
}

inline bool safe_pivot(Workspace& w, int i, double a, double share) {
  // A long row's old largest entry will do: measuring it for each of its columns would be
  // quadratic.
  const bool recent = w.rows[i].largest > 0 && w.A.count(by_row, i) > long_line;
  return std::abs(a) >= share * (recent ? w.rows[i] : w.measured(i)).largest;
}

// A column with one entry: it fixes the row's multiplier if it is free, and is a slack otherwise.
inline void singleton_column(Workspace& w, int j, int i, double a) {
  const Interval row = w.rows[i].bounds, own = w.bounds[j];
  const double price = w.c[j] / a, held = price > 0 ? row.lower : row.upper;
  if (!safe_pivot(w, i, a, least_slack_pivot)) return;
  if (price != 0 && std::isfinite(held) && implied_free(w, j)) return substitute(w, i, j, a, held);
  if (price != 0 && !row.single()) return;
  if (w.rows[i].stale && w.A.count(by_row, i) > long_line)
    return;  // it gets its turn after the row
  w.remove(by_column, j, w.column_terms);
  w.A.copy(by_row, i, w.row_terms);
  w.charge(w.row_terms, price, held);
  const Interval term = own.times(a);
  w.rows[i].bounds = {row.lower - term.upper, row.upper - term.lower};
  w.record.push(Slack{i, j, a, price, row, own, w.record.keep(w.row_terms)});
}

// x_j costs nothing and can go for ever in a direction that suits all of its rows.
inline void absorb_rows(Workspace& w, int j) {
  w.remove(by_column, j, w.column_terms);
  for (Term term : w.column_terms) {
    w.remove(by_row, term.index, w.row_terms);
    w.record.push(
        AbsorbedRow{j, term.value, w.rows[term.index].bounds, w.record.keep(w.row_terms)});
  }
  w.record.push(FixedColumn{j, w.bounds[j].nearest(0), 0.0, {}});
}

// Whether taking x_j from row i adds few entries. Those that the other rows have already are free.
inline bool fill_is_small(Workspace& w, int i, int j) {
  const Long height = w.A.count(by_column, j);
  const Long width = w.A.count(by_row, i);
  Long fill = (height - 1) * (width - 1) - (height + width - 1);
  if (fill <= most_fill || fill > most_overlap) return fill <= most_fill;
  if (!implied_free(w, j)) return false;
  w.A.each(by_row, i, [&](int k, double) { w.marked[k] = k != j; });
  w.A.each(by_column, j, [&](int other, double) {
    if (other != i && w.A.count(by_row, other) <= long_line)
      w.A.each(by_row, other, [&](int k, double) { fill -= w.marked[k]; });
  });
  w.A.each(by_row, i, [&](int k, double) { w.marked[k] = false; });
  return fill <= most_fill;
}

inline void reduce_column(Workspace& w, int j) {
  if (w.standing[j] != ordinary) return;
  const Interval own = w.bounds[j];
  if (own.single()) return w.fix(j, own.upper);
  bool held_down = w.c[j] > 0, held_up = w.c[j] < 0;  // by the cost, or by a row
  Term any{}, equation{-1, 0.0};                      // the shortest equation
  w.A.each(by_column, j, [&](int i, double a) {
    const Interval row = w.rows[i].bounds.times(a > 0 ? 1 : -1);
    held_down |= std::isfinite(row.upper);
    held_up |= std::isfinite(row.lower);
    if (row.single() &&
        (equation.index < 0 || w.A.count(by_row, i) < w.A.count(by_row, equation.index)))
      equation = {i, a};
    any = {i, a};
  });
  if (!held_down || !held_up) {
    const double value = held_up ? own.upper : held_down ? own.lower : own.nearest(0);
    if (std::isfinite(value))
      w.fix(j, value);
    else if (w.c[j] == 0)
      absorb_rows(w, j);
    else
      w.hint = Hint{by_column, j, held_up ? 1.0 : -1.0};
    return;
  }
  const Long height = w.A.count(by_column, j);
  if (height == 1) return singleton_column(w, j, any.index, any.value);
  if (equation.index < 0) return;
  const auto [i, a] = equation;
  if (fill_is_small(w, i, j) && safe_pivot(w, i, a, least_pivot) && implied_free(w, j))
    substitute(w, i, j, a, w.rows[i].bounds.lower);
}

}  // namespace gs::presolve
