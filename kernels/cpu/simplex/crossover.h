// From a near-optimal pair to a basis, by Megiddo's pushes. Each either brings a variable to where
// a basic solution needs it, or makes one pivot; and none changes the objective.
//
// The pair's small residuals are never solved for on the way, as an early basis would magnify them.
#pragma once
#include "limits.h"

namespace gs::simplex {

constexpr double push_pivot = 1e-5;      // smaller entries block no push
constexpr double push_tolerance = 1e-7;  // by which a push may overshoot other variables' limits

// That are expected to take as long as a factorisation, with their solves and the updates' wear.
constexpr double pushes_per_factor = 70;

// Gives up at once if these pushes, and so many later ones, will not end at the present rate.
template <class Push>
void push_all(Meter& meter, const Array<int>& variables, double later, Push push) {
  constexpr std::size_t sample = 30;
  const double start = meter.work;
  const double count = double(variables.size()) + later;
  for (std::size_t done = 0; done < variables.size(); ++done) {
    meter.poll(done < sample ? 0 : (meter.work - start) * (count - done) / done);
    push(variables[done]);
  }
}

// Brings a basic variable's reduced cost to zero, or the variable out of the basis.
template <class R>
void push_dual(Tableau<R>& t, int p) {
  while (t.is_basic(p) && std::abs(t.z[p]) > 0 && !t.cycling()) {
    t.poll();
    t.load_rho(p);
    t.load_row();
    const R sign = t.z[p] > 0 ? -1 : 1;
    const auto [q, length] = dual_ratio<R>(t, sign, std::abs(t.z[p]), push_pivot, push_tolerance);
    if (q >= 0) {
      const bool fresh = !t.lu.updates();
      t.load_column(q);
      if (!t.agree(p, q)) {
        if (fresh) t.z[p] = 0;  // the clean-up's problem
        continue;
      }
    }
    for (int j : t.row.index) {
      t.z[j] += sign * length * t.row[j];
      if (t.gain(j) > 0) t.z[j] = 0;
    }
    t.z[p] += sign * length;
    if (q >= 0) {
      t.z[q] = 0;
      t.exchange(p, q);
    }
  }
}

// Brings a nonbasic variable to its nearer bound, or into the basis.
// One without bounds stays out, at zero, only if nothing blocks it either way.
template <class R>
void push_primal(Tableau<R>& t, int q, R least_pivot, R tolerance) {
  t.load_column(q);
  const auto ratio = [&](R goal) {
    return primal_ratio<R>(t, goal > t.v[q] ? 1 : -1, std::abs(goal - t.v[q]), least_pivot,
                           tolerance);
  };
  R goal = t.v[q] - t.lower[q] <= t.upper[q] - t.v[q] ? t.lower[q] : t.upper[q];
  Block<R> block = ratio(goal);
  if (t.lp.free(q)) {
    if (const Block<R> up = ratio(infinity); up.length < block.length) {
      block = up;
      goal = infinity;
    }
    if (block.variable < 0) {
      block.length = std::abs(t.v[q]);
      goal = 0;
    }
  }
  const auto [p, length] = block;
  const R sign = goal > t.v[q] ? 1 : -1;
  for (int k : t.column.index) {
    const int j = t.lu.basic[k];
    t.v[j] = clip(t.v[j] - sign * length * t.column[k], t.lower[j], t.upper[j]);
  }
  if (p < 0) {
    t.v[q] = goal;
    return;
  }
  t.v[q] = clip(t.v[q] + sign * length, t.lower[q], t.upper[q]);
  t.v[p] = sign * t.column[t.slot[p]] > 0 ? t.lower[p] : t.upper[p];
  t.exchange(p, q);
}

// With v and z set to the pair.
template <class R>
void cross_over(Tableau<R>& t) {
  // Each variable keeps its distance from a bound or its reduced cost, whichever is the larger.
  Array<std::pair<R, int>> inside;
  Array<int> candidates, pushes;
  for (int j = 0; j < t.lp.size(); ++j) {
    const R held = t.z[j] > 0 ? t.lower[j] : t.upper[j];
    t.v[j] = clip(t.v[j], t.lower[j], t.upper[j]);
    if (std::abs(t.v[j] - held) <= std::abs(t.z[j]))
      t.v[j] = held;
    else
      t.z[j] = 0;
    if (t.z[j] == 0) inside.emplace_back(t.violation(j), j);
  }
  std::sort(inside.begin(), inside.end());  // the farthest from their bounds first
  for (auto [depth, j] : inside)
    if (j >= t.lp.n || candidates.size() < 2 * std::size_t(t.lp.m)) candidates.push_back(j);
  const double expected = std::abs(double(inside.size()) - t.lp.m);
  const double factors = 2 + expected / pushes_per_factor;  // the answer comes from a fresh one
  t.factor(candidates, {0.3, 1e-3, false, factors});

  // In the user's own order neighbours follow each other, which beat any order by size.
  int superbasic = 0;
  for (int j = 0; j < t.lp.size(); ++j) {
    if (t.is_basic(j) && t.z[j] != 0) pushes.push_back(j);
    superbasic += t.is_superbasic(j);
  }
  // A variable's push needs no row of the tableau, and so may take much less than a multiplier's.
  push_all(t.meter, pushes, superbasic / 3.0, [&](int p) { push_dual(t, p); });

  pushes.clear();
  for (int j = 0; j < t.lp.size(); ++j)
    if (t.is_superbasic(j)) pushes.push_back(j);
  push_all(t.meter, pushes, 0, [&](int q) {
    if (t.is_superbasic(q)) push_primal<R>(t, q, push_pivot, push_tolerance);
  });
}

}  // namespace gs::simplex
