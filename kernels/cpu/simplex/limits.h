// What limits a step along the loaded column, or along the loaded row.
#pragma once
#include "tableau.h"

namespace gs::simplex {

// For the loaded column's variable moving in the direction `sign`.
template <class R>
auto primal_limits(const Tableau<R>& t, R sign, R least_pivot) {
  return [&t, sign, least_pivot](auto offer) {
    for (int k : t.column.index) {
      const int j = t.lu.basic[k];
      const R rate = sign * t.column[k];
      if (rate > least_pivot) offer(j, t.v[j] - t.lower[j], rate, infinity);
      if (rate < -least_pivot) offer(j, t.upper[j] - t.v[j], -rate, infinity);
    }
  };
}

// For z moving along `sign` times the loaded row.
template <class R>
auto dual_limits(const Tableau<R>& t, R sign, R least_pivot, bool may_flip = false) {
  return [&t, sign, least_pivot, may_flip](auto offer) {
    for (int j : t.row.index) {
      const R rate = sign * t.row[j];
      if (rate > least_pivot && t.may_fall(j))
        offer(j, -t.z[j], rate, may_flip ? t.v[j] - t.lower[j] : infinity);
      if (rate < -least_pivot && t.may_rise(j))
        offer(j, t.z[j], -rate, may_flip ? t.upper[j] - t.v[j] : infinity);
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
