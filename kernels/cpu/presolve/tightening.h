// The bounds that rows imply for their columns, and the other rows that those make needless.
// The tighter bounds are not kept: they would only add to the barrier's work, and be degenerate.
#pragma once
#include "workspace.h"

namespace gs::presolve {

struct Tightened {
  Interval bounds;
  int lower_from = -1, upper_from = -1;  // the rows that imply them
};

inline Array<Tightened> tightened_bounds(Workspace& w) {
  Array<Tightened> found;
  found.reserve(w.bounds.size());
  for (Interval own : w.bounds) found.push_back({own});
  for (int i = 0; i < int(w.rows.size()); ++i) {
    if (!w.live[by_row][i]) continue;
    const Row& row = w.measured(i);
    const bool from_above = std::isfinite(row.bounds.upper) && row.least.infinite < 2;
    const bool from_below = std::isfinite(row.bounds.lower) && row.most.infinite < 2;
    if (!from_above && !from_below) continue;
    w.A.each(by_row, i, [&](int j, double a) {
      const Interval implied = row.implied(w.bounds[j], a);
      // Where the row's terms cancel, too little is known of the difference.
      const auto sharp = [&](double bound, const Extreme& rest) {
        return std::abs(rest.sum) <= 100 * (std::abs(a * bound) + std::abs(a));
      };
      Tightened& own = found[j];
      if (implied.lower > own.bounds.lower && sharp(implied.lower, a > 0 ? row.most : row.least)) {
        own.bounds.lower = implied.lower;
        own.lower_from = i;
      }
      if (implied.upper < own.bounds.upper && sharp(implied.upper, a > 0 ? row.least : row.most)) {
        own.bounds.upper = implied.upper;
        own.upper_from = i;
      }
    });
  }
  return found;
}

inline void remove_implied_rows(Workspace& w) {
  const Array<Tightened> found = tightened_bounds(w);
  for (int i = 0; i < int(w.rows.size()); ++i) {
    const Interval bounds = w.rows[i].bounds;
    if (!w.live[by_row][i] || bounds.single()) continue;
    const auto stands = [&](int source) {
      return source >= 0 && source != i && w.live[by_row][source];
    };
    Interval activity{0, 0};
    w.A.each(by_row, i, [&](int j, double a) {
      const Tightened& own = found[j];
      const Interval term = Interval{(stands(own.lower_from) ? own.bounds : w.bounds[j]).lower,
                                     (stands(own.upper_from) ? own.bounds : w.bounds[j]).upper}
                                .times(a);
      activity = {activity.lower + term.lower, activity.upper + term.upper};
    });
    if (activity.lower >= bounds.lower && activity.upper <= bounds.upper) w.remove_row(i);
  }
}

}  // namespace gs::presolve
