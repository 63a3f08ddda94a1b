// What limits a step along the loaded column, or along the loaded row.
#pragma once
#include "tableau.h"

namespace gs::simplex {

// How far a variable can fall, if the rate is positive; and else rise. A branch would be
// unforeseen.
template <class R>
R room_against(const Tableau<R>& t, int j, R rate) {
  const R sign = std::copysign(R(1), rate);
  return larger(sign * (t.v[j] - t.lower[j]), sign * (t.v[j] - t.upper[j]));
}

// For the loaded column's variable moving in the direction `sign`.
template <class R>
auto primal_limits(const Tableau<R>& t, R sign, R least_pivot) {
  return [&t, sign, least_pivot](auto offer) {
    for (int k : t.column.index) {
      const int j = t.lu.basic[k];
      const R rate = sign * t.column[k];
      offer(std::abs(rate) > least_pivot, j, room_against(t, j, rate), std::abs(rate), infinity);
    }
  };
}

// For z moving along `sign` times the loaded row.
template <class R>
auto dual_limits(const Tableau<R>& t, R sign, R least_pivot, bool may_flip = false) {
  return [&t, sign, least_pivot, may_flip](auto offer) {
    for (int j : t.row.index) {
      const R rate = sign * t.row[j];
      const R range = room_against(t, j, rate);
      const bool blocks = all_of(std::abs(rate) > least_pivot, range > 0, !t.lp.fixed(j));
      offer(blocks, j, -std::copysign(R(1), rate) * t.z[j], std::abs(rate),
            may_flip ? range : infinity);
    }
  };
}

template <class R>
Block<R> primal_ratio(Tableau<R>& t, R sign, R longest, R least_pivot, R tolerance) {
  return t.ratio.run(longest, 1, tolerance, primal_limits(t, sign, least_pivot));
}

template <class R>
Block<R> dual_ratio(Tableau<R>& t, R sign, R longest, R least_pivot, R tolerance) {
  return t.ratio.run(longest, 1, tolerance, dual_limits(t, sign, least_pivot));
}

}  // namespace gs::simplex
