// Reductions that remove a row.
#pragma once
#include "columns.h"

namespace gs::presolve {

// A row with one entry is a bound.
inline bool singleton_row(Workspace& w, int i) {
  w.A.copy(by_row, i, w.row_terms);
  const auto [j, a] = w.row_terms[0];
  const auto ends = tighten(w.bounds[j], w.rows[i].bounds.over(a));
  if (!ends) return false;
  w.remove_row(i);
  if (ends->lower || ends->upper) {
    w.record.push(BoundFromRow{i, j, a, *ends, {}, w.bounds[j].single()});
    w.touch_column(j);
  }
  return true;
}

// In an equation of two entries, one variable takes on the other's bounds, which frees that one.
inline bool doubleton_equation(Workspace& w, int i) {
  w.A.copy(by_row, i, w.row_terms);
  Term stays = w.row_terms[0], goes = w.row_terms[1];
  const auto fit = [&](Term pivot, Term other) {
    return w.standing[pivot.index] != quadratic &&
           std::abs(pivot.value) >= least_slack_pivot * std::abs(other.value);
  };
  const bool shorter = w.A.count(by_column, stays.index) < w.A.count(by_column, goes.index);
  if (!fit(goes, stays) || (shorter && fit(stays, goes))) std::swap(stays, goes);
  if (!fit(goes, stays)) return false;
  const double b = w.rows[i].bounds.lower;
  const auto ends = tighten(w.bounds[stays.index],
                            w.bounds[goes.index].times(goes.value).from(b).over(stays.value));
  if (!ends) return false;
  if (ends->lower || ends->upper) {
    w.record.push(BoundFromRow{i, stays.index, stays.value, *ends, w.record.keep({goes})});
    if (w.A.count(by_column, stays.index) <= long_line)
      w.touch_column(stays.index);
    else
      w.A.each(by_column, stays.index, [&](int row, double) { w.rows[row].stale = true; });
  }
  substitute(w, i, goes.index, goes.value, b);
  return true;
}

// `sign` is that of the row's multiplier: positive where only its largest activity will do.
inline void force(Workspace& w, int i, double sign) {
  w.A.copy(by_row, i, w.row_terms);
  for (Term term : w.row_terms)
    if (w.standing[term.index] == quadratic) return;
  w.remove(by_row, i, w.row_terms);
  w.record.push(ForcingRow{i, sign, w.record.keep(w.row_terms)});
  for (auto [j, a] : w.row_terms) w.fix(j, sign * a > 0 ? w.bounds[j].upper : w.bounds[j].lower);
}

// What has changed in a row may let one of its columns go. A long row that keeps changing would
// cost a pass over the matrix each time, so after a few turns it wakes only its shortest columns.
inline void wake_columns(Workspace& w, int i) {
  const bool all = w.A.count(by_row, i) <= long_line || ++w.rows[i].turns <= 2;
  w.A.each(by_row, i, [&](int j, double) {
    if (all || w.A.count(by_column, j) <= 2) w.enqueue(by_column, j);
  });
}

inline void reduce_row(Workspace& w, int i) {
  const int count = w.A.count(by_row, i);
  if (count == 1 && singleton_row(w, i)) return;
  const Row& row = w.measured(i);
  const auto [lower, upper] = row.bounds;
  const double least = row.least.value(-infinity), most = row.most.value(infinity);
  const auto close = [](double a, double b) {
    return std::isfinite(a) && std::abs(a - b) <= rounding * std::abs(a);
  };
  if (lower - most > plain * (1 + std::abs(most)))
    w.hint = Hint{by_row, i, 1.0};
  else if (least - upper > plain * (1 + std::abs(least)))
    w.hint = Hint{by_row, i, -1.0};
  else if (least >= lower && most <= upper)
    w.remove_row(i);
  else if (close(most, lower))
    force(w, i, 1.0);
  else if (close(least, upper))
    force(w, i, -1.0);
  else if (!(count == 2 && row.bounds.single() && doubleton_equation(w, i)))
    wake_columns(w, i);
}

}  // namespace gs::presolve
