// The dual method's first phase: a basis whose reduced costs have the signs that the bounds need.
//
// It is the optimum of the same LP with each missing bound at distance 1 from zero, and each
// other at zero. What wrong signs are left then are as small in sum as any basis can make them.
#pragma once
#include "dual.h"

namespace gs::simplex {

// Each nonbasic variable goes where its reduced cost points. False if some has no bound there.
template <class R>
bool follow_costs(Tableau<R>& t) {
  bool feasible = true;
  t.compute_duals();
  for (int j = 0; j < t.lp.size(); ++j) {
    if (t.is_basic(j)) continue;
    const R wanted = t.z[j] < 0 ? t.upper[j] : t.lower[j];
    const R other = t.z[j] < 0 ? t.lower[j] : t.upper[j];
    t.v[j] = std::isfinite(wanted) ? wanted : std::isfinite(other) ? other : 0;
    feasible &= t.gain(j) <= t.dual_tolerance;
  }
  return feasible;
}

template <class R>
void first_phase(Tableau<R>& t) {
  if (follow_costs(t)) return;
  t.compute_values();
  bool primal = true;
  for (int j = 0; j < t.lp.size(); ++j) primal &= t.violation(j) <= t.primal_tolerance;
  if (primal) return;  // so the primal method can begin at once
  for (int j = 0; j < t.lp.size(); ++j) {
    t.lower[j] = std::isinf(t.lp.lower[j]) ? -1 : 0;
    t.upper[j] = std::isinf(t.lp.upper[j]) ? 1 : 0;
  }
  follow_costs(t);
  t.compute_values();
  Dual<R>(t, 1e3 * t.feasibility).run();
  t.ray.clear();
  t.restore();
  follow_costs(t);
}

}  // namespace gs::simplex
