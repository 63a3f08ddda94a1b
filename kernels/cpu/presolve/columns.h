// Reductions that remove a column.
#pragma once
#include "workspace.h"

namespace gs::presolve {

constexpr double least_pivot = 1e-2;        // of its row's largest entry, to be divided by
constexpr double least_slack_pivot = 1e-3;  // or this, where no other row is changed
// Or this, for a column in a cone. A cone has one unit, which a chain of small pivots would upset.
constexpr double least_cone_pivot = 0.1;
constexpr int most_fill = 2;      // entries that a substitution may add, net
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
  Ways found = endless_ways(own);
  if (found == both_ways) return true;
  w.A.each(by_column, j, [&](int i, double a) {
    if (found == both_ways || (w.rows[i].stale && w.is_long(by_row, i))) return;
    found |= implied_ways(w.measured(i), own, a);
  });
  w.implied[j] = found;
  return found == both_ways;
}

inline bool safe_pivot(Workspace& w, int i, double a, double share) {
  // A long row's old largest entry will do: measuring it for each column would be quadratic.
  const bool recent = w.rows[i].largest > 0 && w.is_long(by_row, i);
  return std::abs(a) >= share * (recent ? w.rows[i] : w.measured(i)).largest;
}

// A column with one entry: it fixes the row's multiplier if it is free, and is a slack otherwise.
inline void singleton_column(Workspace& w, int j, int i, double a) {
  const Interval row = w.rows[i].bounds, own = w.bounds[j];
  const double price = w.c[j] / a, held = price > 0 ? row.lower : row.upper;
  if (w.rows[i].conic || !safe_pivot(w, i, a, least_slack_pivot)) return;
  if (price != 0 && std::isfinite(held) && implied_free(w, j)) return substitute(w, i, j, a, held);
  if (price != 0 && !row.single()) return;
  if (w.rows[i].stale && w.is_long(by_row, i)) return;  // it gets its turn after the row
  w.remove(by_column, j, w.column_terms);
  w.A.copy(by_row, i, w.row_terms);
  w.charge(w.row_terms, price, held);
  const Interval term = own.times(a);
  w.rows[i].bounds = {row.lower - term.upper, row.upper - term.lower};
  if (locked_ways(w.rows[i].bounds, 1) != locked_ways(row, 1)) w.touch_sides(i);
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

// The entries that taking x_j from row i adds, at most.
inline Long greatest_fill(const Workspace& w, int i, int j) {
  const Long height = w.A.count(by_column, j);
  const Long width = w.A.count(by_row, i);
  return (height - 1) * (width - 1) - (height + width - 1);
}

// Whether row i is an equation from which x_j might be taken.
inline bool may_pivot(const Workspace& w, int i, int j) {
  return w.rows[i].is_equation() && greatest_fill(w, i, j) <= most_overlap;
}

// Whether taking it adds few entries. Those that the other rows have already are free.
inline bool fill_is_small(Workspace& w, int i, int j) {
  Long fill = greatest_fill(w, i, j);
  if (fill <= most_fill || fill > most_overlap) return fill <= most_fill;
  if (!implied_free(w, j)) return false;
  w.A.each(by_row, i, [&](int k, double) { w.marked[k] = k != j; });
  w.A.each(by_column, j, [&](int other, double) {
    if (other != i && !w.is_long(by_row, other))
      w.A.each(by_row, other, [&](int k, double) { fill -= w.marked[k]; });
  });
  w.A.each(by_row, i, [&](int k, double) { w.marked[k] = false; });
  return fill <= most_fill;
}

// Of those that x_j is in; or the index −1.
inline Term shortest_equation(Workspace& w, int j) {
  Term found{-1, 0.0};
  w.A.each(by_column, j, [&](int i, double a) {
    if (!w.rows[i].is_equation()) return;
    if (found.index < 0 || w.A.count(by_row, i) < w.A.count(by_row, found.index)) found = {i, a};
  });
  return found;
}

// The cones' rows come last.
inline bool is_in_cone(Workspace& w, int j) {
  return w.rows.back().conic &&
         w.A.any(by_column, j, [&](int i, double) { return w.rows[i].conic; });
}

// The ways in which a column's cost holds it back.
inline Ways costly_ways(double cost) { return ways(cost < 0, cost > 0, 1); }

inline void reduce_column(Workspace& w, int j) {
  if (w.standing[j] != ordinary) return;
  const Interval own = w.bounds[j];
  if (own.single()) return w.fix(j, own.upper);
  Ways locked = costly_ways(w.c[j]);
  Term last{};
  const bool held = w.A.any(by_column, j, [&](int i, double a) {
    last = {i, a};
    locked |= locked_ways(w.rows[i].bounds, a);
    return locked == both_ways;
  });
  if (!held) {
    const double value = locked == down ? own.upper : locked == up ? own.lower : own.nearest(0);
    if (std::isfinite(value))
      w.fix(j, value);
    else if (w.c[j] == 0)
      absorb_rows(w, j);
    else
      w.hint = Hint{by_column, j, locked == down ? 1.0 : -1.0};
    return;
  }
  if (w.A.count(by_column, j) == 1) return singleton_column(w, j, last.index, last.value);
  if (!w.may_be_free(j)) return;
  const auto [i, a] = shortest_equation(w, j);
  if (i < 0 || !fill_is_small(w, i, j)) return;
  const double share = is_in_cone(w, j) ? least_cone_pivot : least_pivot;
  if (safe_pivot(w, i, a, share) && implied_free(w, j))
    substitute(w, i, j, a, w.rows[i].bounds.lower);
}

}  // namespace gs::presolve
