// How far each cost, and each row's bound, can move before the basis stops being optimal.
#pragma once
#include "ratio.h"

namespace gs::simplex {

constexpr double range_pivot = 1e-11;  // smaller entries of the tableau are taken for rounding

// The largest fall and the largest rise of a variable's cost.
template <class R>
std::pair<R, R> cost_range(Tableau<R>& t, int j) {
  if (!t.is_basic(j))
    return {t.may_rise(j) ? larger(t.z[j], R(0)) : infinity,
            t.may_fall(j) ? larger(-t.z[j], R(0)) : infinity};
  t.load_rho(j);
  t.load_row();
  const auto reach = [&](R sign) {
    R least = infinity;
    each_dual_limit<R>(t, sign, range_pivot, [&](int, R room, R rate) {
      least = smaller(least, larger(room, R(0)) / rate);
    });
    return least;
  };
  return {reach(1), reach(-1)};
}

// The same for the value of a nonbasic variable, whatever its own bounds.
template <class R>
std::pair<R, R> value_range(Tableau<R>& t, int q) {
  t.load_column(q);
  R fall = infinity, rise = infinity;
  for (int k : t.column.index) {
    const int j = t.lu.basic[k];
    const R rate = std::abs(t.column[k]);
    if (rate <= range_pivot) continue;
    const R below = larger(t.v[j] - t.lower[j], R(0)) / rate,
            above = larger(t.upper[j] - t.v[j], R(0)) / rate;
    rise = smaller(rise, t.column[k] > 0 ? below : above);
    fall = smaller(fall, t.column[k] > 0 ? above : below);
  }
  return {fall, rise};
}

}  // namespace gs::simplex
