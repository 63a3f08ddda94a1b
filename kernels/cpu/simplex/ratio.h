// Harris's ratio tests: of the variables that block a step within the tolerance, the one with the
// largest pivot.
#pragma once
#include "tableau.h"

namespace gs::simplex {

template <class R>
struct Block {
  int variable;  // −1 if the step goes its whole length
  R length;
};

// `each(offer)` calls offer(variable, its room, the rate at which the step uses that up).
template <class R, class Each>
Block<R> harris(R longest, R tolerance, Each each) {
  R limit = longest, largest = 0;
  each([&](int, R room, R rate) {
    if (larger(room, R(0)) + tolerance < limit * rate)
      limit = (larger(room, R(0)) + tolerance) / rate;
  });
  Block<R> block{-1, longest};
  if (limit < longest)
    each([&](int j, R room, R rate) {
      if (rate > largest && room <= limit * rate) {
        largest = rate;
        block = {j, larger(room, R(0)) / rate};
      }
    });
  return block;
}

// For a move of the loaded column's variable in the direction `sign`.
template <class R>
Block<R> primal_ratio(Tableau<R>& t, R sign, R longest, R least_pivot, R tolerance) {
  t.meter.work += 12.0 * t.column.index.size();
  return harris(longest, tolerance, [&](auto offer) {
    for (int k : t.column.index) {
      const int j = t.lu.basic[k];
      const R rate = sign * t.column[k];
      if (rate > least_pivot)
        offer(j, t.v[j] - t.lower[j], rate);
      else if (rate < -least_pivot)
        offer(j, t.upper[j] - t.v[j], -rate);
    }
  });
}

// For z moving along `sign` times the loaded row.
template <class R, class Offer>
void each_dual_limit(const Tableau<R>& t, R sign, R least_pivot, Offer offer) {
  for (int j : t.row.index) {
    const R rate = sign * t.row[j];
    if (rate > least_pivot && t.may_fall(j))
      offer(j, -t.z[j], rate);
    else if (rate < -least_pivot && t.may_rise(j))
      offer(j, t.z[j], -rate);
  }
}

template <class R>
Block<R> dual_ratio(const Tableau<R>& t, R sign, R longest, R least_pivot, R tolerance) {
  return harris(longest, tolerance,
                [&](auto offer) { each_dual_limit(t, sign, least_pivot, offer); });
}

}  // namespace gs::simplex
