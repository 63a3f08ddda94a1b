// What the signs of the rows, and the columns with one entry, imply about the multipliers y.
// A column whose reduced cost then has a known sign goes to its bound, and a row whose multiplier
// cannot be zero is an equation. Any y of the smaller LP keeps those signs, so both are exact.
#pragma once
#include "workspace.h"

namespace gs::presolve {

// The multipliers that some reduced cost or a missing side does not rule out.
inline Array<Interval> implied_prices(Workspace& w) {
  Array<Interval> prices;
  prices.reserve(w.rows.size());
  for (const Row& row : w.rows)
    prices.push_back({std::isinf(row.bounds.upper) ? 0 : -infinity,
                      std::isinf(row.bounds.lower) ? 0 : infinity});
  for (int j = 0; j < int(w.c.size()); ++j) {
    if (w.A.count(by_column, j) != 1 || w.standing[j] != ordinary) continue;
    const Interval own = w.bounds[j];
    const Interval priced{std::isinf(own.lower) ? w.c[j] : -infinity,
                          std::isinf(own.upper) ? w.c[j] : infinity};
    w.A.each(by_column, j, [&](int i, double a) { prices[i] = prices[i].within(priced.over(a)); });
  }
  return prices;
}

inline void fix_by_price(Workspace& w, int j, const Array<Interval>& prices) {
  Interval reduced{w.c[j], w.c[j]};
  double terms[2] = {std::abs(w.c[j]), std::abs(w.c[j])};
  w.A.each(by_column, j, [&](int i, double a) {
    const bool usable = prices[i].lower <= prices[i].upper;
    const Interval priced = (usable ? prices[i] : Interval{-infinity, infinity}).times(a);
    reduced = {reduced.lower - priced.upper, reduced.upper - priced.lower};
    terms[0] += std::abs(priced.upper);
    terms[1] += std::abs(priced.lower);
  });
  // A column with one entry may itself be the reason for a price, so a tie must not remove it.
  const double margin = w.A.count(by_column, j) == 1 ? plain : 0;
  const auto clear = [&](double gain, double size) {
    return margin ? gain > margin * size : gain >= 0;
  };
  if (clear(reduced.lower, terms[0]) && std::isfinite(w.bounds[j].lower)) {
    w.fix(j, w.bounds[j].lower);
  } else if (clear(-reduced.upper, terms[1]) && std::isfinite(w.bounds[j].upper)) {
    w.fix(j, w.bounds[j].upper);
  }
}

inline void use_prices(Workspace& w) {
  const Array<Interval> prices = implied_prices(w);
  ration(w, by_column, [&](int j) {
    if (w.A.count(by_column, j) && w.standing[j] == ordinary) fix_by_price(w, j, prices);
  });
  for (int i = 0; i < int(w.rows.size()); ++i) {
    Interval& bounds = w.rows[i].bounds;
    const Interval price = prices[i];
    if (!w.live[by_row][i] || bounds.single() || price.lower > price.upper) continue;
    if (price.lower <= 0 && price.upper >= 0) continue;
    const double held = price.lower > 0 ? bounds.lower : bounds.upper;
    bounds = {held, held};
    w.touch_sides(i);
  }
}

}  // namespace gs::presolve
