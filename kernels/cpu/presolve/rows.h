// Reductions that remove a row.
#pragma once
#include "columns.h"

namespace gs::presolve {

// A row with one entry is a bound.
inline bool singleton_row(Workspace& w, int i) {
  w.A.copy(by_row, i, w.row_terms);
  const auto [j, a] = w.row_terms[0];
  const auto ends = w.tighten_column(j, w.rows[i].bounds.over(a));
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
    return w.standing[pivot.index] < quadratic &&
           std::abs(pivot.value) >= least_slack_pivot * std::abs(other.value);
  };
  const bool shorter = w.A.count(by_column, stays.index) < w.A.count(by_column, goes.index);
  if (!fit(goes, stays) || (shorter && fit(stays, goes))) std::swap(stays, goes);
  if (!fit(goes, stays)) return false;
  const double b = w.rows[i].bounds.lower;
  const auto ends = w.tighten_column(
      stays.index, w.bounds[goes.index].times(goes.value).from(b).over(stays.value));
  if (!ends) return false;
  if (ends->lower || ends->upper) {
    w.record.push(BoundFromRow{i, stays.index, stays.value, *ends, w.record.keep({goes})});
    if (!w.is_long(by_column, stays.index))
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
    if (w.standing[term.index] >= quadratic) return;
  w.remove(by_row, i, w.row_terms);
  w.record.push(ForcingRow{i, sign, w.record.keep(w.row_terms)});
  for (auto [j, a] : w.row_terms) w.fix(j, sign * a > 0 ? w.bounds[j].upper : w.bounds[j].lower);
}

// What has changed in a row may let one of its columns go. A long row that keeps changing would
// cost a pass over the matrix each time, so after a few turns it wakes only its shortest columns.
inline void wake_columns(Workspace& w, int i) {
  Row& row = w.rows[i];
  const bool all = !w.is_long(by_row, i) || ++row.turns <= 2;
  w.A.each(by_row, i, [&](int j, double a) {
    const int height = w.A.count(by_column, j);
    if (!all && height > 2) return;
    const Ways known = w.implied[j] | endless_ways(w.bounds[j]);
    w.implied[j] = known | implied_ways(row, w.bounds[j], a);
    if (height == 1 || (w.implied[j] == both_ways && (known != both_ways || may_pivot(w, i, j))))
      w.enqueue(by_column, j);
  });
}

// What a row's extreme activities say of it.
enum class Reach { too_low, too_high, always_met, just_up_to, just_down_to, undecided };

inline Reach reach(const Row& row) {
  const auto [lower, upper] = row.bounds;
  const double least = row.least.value(-infinity), most = row.most.value(infinity);
  const auto close = [](double a, double b) {
    return std::isfinite(a) && std::abs(a - b) <= rounding * std::abs(a);
  };
  if (lower - most > plain * (1 + std::abs(most))) return Reach::too_low;
  if (least - upper > plain * (1 + std::abs(least))) return Reach::too_high;
  if (least >= lower && most <= upper) return Reach::always_met;
  if (close(most, lower)) return Reach::just_up_to;
  return close(least, upper) ? Reach::just_down_to : Reach::undecided;
}

inline bool is_doubleton_equation(const Workspace& w, int i) {
  return w.A.count(by_row, i) == 2 && w.rows[i].is_equation();
}

inline void reduce_row(Workspace& w, int i) {
  if (w.rows[i].conic) return wake_columns(w, i);
  if (w.A.count(by_row, i) == 1 && singleton_row(w, i)) return;
  switch (reach(w.measured(i))) {
    case Reach::too_low:
      w.hint = Hint{by_row, i, 1.0};
      break;
    case Reach::too_high:
      w.hint = Hint{by_row, i, -1.0};
      break;
    case Reach::always_met:
      w.remove_row(i);
      break;
    case Reach::just_up_to:
      force(w, i, 1.0);
      break;
    case Reach::just_down_to:
      force(w, i, -1.0);
      break;
    case Reach::undecided:
      if (!(is_doubleton_equation(w, i) && doubleton_equation(w, i))) wake_columns(w, i);
  }
}

}  // namespace gs::presolve
