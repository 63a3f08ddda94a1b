// The bounds that rows imply for their columns, and the other rows that those make needless.
// The tighter bounds are not kept: they would only add to the barrier's work, and be degenerate.
#pragma once
#include "workspace.h"

namespace gs::presolve {

struct Tightened {
  Interval bounds;
  int lower_from, upper_from;  // the rows that imply them, or −1
};

inline Tightened tightened(Workspace& w, int j) {
  Tightened own{w.bounds[j], -1, -1};
  w.A.each(by_column, j, [&](int i, double a) {
    const Row& row = w.measured(i);
    const Interval implied = row.implied(w.bounds[j], a);
    // Where the row's terms cancel, too little is known of the difference.
    const auto sharp = [&](double bound, const Extreme& rest) {
      return std::abs(rest.sum) <= 100 * (std::abs(a * bound) + std::abs(a));
    };
    if (implied.lower > own.bounds.lower && sharp(implied.lower, a > 0 ? row.most : row.least)) {
      own.bounds.lower = implied.lower;
      own.lower_from = i;
    }
    if (implied.upper < own.bounds.upper && sharp(implied.upper, a > 0 ? row.least : row.most)) {
      own.bounds.upper = implied.upper;
      own.upper_from = i;
    }
  });
  return own;
}

inline void remove_implied_rows(Workspace& w) {
  Array<int> place(w.c.size(), -1);  // in `found`, once a row has asked for the column
  Array<Tightened> found;
  ration(w, by_row, [&](int i) {
    const Interval bounds = w.rows[i].bounds;
    if (bounds.single()) return;
    const auto stands = [&](int source) {
      return source >= 0 && source != i && w.live[by_row][source];
    };
    Interval activity{0, 0};
    w.A.copy(by_row, i, w.row_terms);
    for (const auto [j, a] : w.row_terms) {
      if (place[j] < 0) {
        place[j] = int(found.size());
        found.push_back(tightened(w, j));
      }
      const Tightened& own = found[place[j]];
      const Interval term = Interval{(stands(own.lower_from) ? own.bounds : w.bounds[j]).lower,
                                     (stands(own.upper_from) ? own.bounds : w.bounds[j]).upper}
                                .times(a);
      activity = {activity.lower + term.lower, activity.upper + term.upper};
      const bool endless = (activity.lower == -infinity && bounds.lower > -infinity) ||
                           (activity.upper == infinity && bounds.upper < infinity);
      if (endless) return;
    }
    if (activity.lower >= bounds.lower && activity.upper <= bounds.upper) w.remove_row(i);
  });
}

}  // namespace gs::presolve
