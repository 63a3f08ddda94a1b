// How far each cost, and each row's bound, can move before the basis stops being optimal.
#pragma once
#include "limits.h"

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
    return dual_ratio<R>(t, sign, infinity, range_pivot, 0).length;
  };
  return {reach(1), reach(-1)};
}

// The same for the value of a nonbasic variable, whatever its own bounds.
template <class R>
std::pair<R, R> value_range(Tableau<R>& t, int q) {
  t.load_column(q);
  const auto reach = [&](R sign) {
    return primal_ratio<R>(t, sign, infinity, range_pivot, 0).length;
  };
  return {reach(-1), reach(1)};
}

}  // namespace gs::simplex
