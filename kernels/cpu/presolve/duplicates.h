// Rows, or columns, that are multiples of each other.
#pragma once
#include <random>

#include "workspace.h"

namespace gs::presolve {

constexpr double parallel = 4e-16;  // entries must agree to rounding: anything looser would change the problem

// Calls merge(line, copy, factor) for pairs with copy = factor·line. The ratio of a line's products
// with two random vectors does not depend on its scale, so sorting by it brings such pairs together.
template <class Merge>
void each_parallel_pair(Workspace& w, Side side, Merge merge) {
  const int count = int(w.live[side].size());
  std::minstd_rand random;
  Array<std::pair<float, float>> weights(w.live[!side].size());
  for (auto& [u, v] : weights) u = 1 + random() / 2147483647.0, v = 1 + random() / 2147483647.0;
  Array<std::pair<double, int>> hashes;
  for (int line = 0; line < count; ++line) {
    if (w.A.count(side, line) < 2 || (side == by_column && w.standing[line] != ordinary)) continue;
    double u = 0, v = 0;
    w.A.each(side, line, [&](int k, double a) { u += a * weights[k].first, v += a * weights[k].second; });
    if (std::isfinite(u / v)) hashes.emplace_back(u / v, line);
  }
  std::sort(hashes.begin(), hashes.end());

  Array<double> dense(weights.size(), 0.0);
  Terms first, second;
  for (std::size_t k = 1, leader = 0; k < hashes.size(); ++k) {
    const int line = hashes[leader].second, copy = hashes[k].second;
    if (hashes[k].first - hashes[leader].first > 1e-12 * std::abs(hashes[k].first) || !w.live[side][line]) {
      leader = k;
      continue;
    }
    if (w.A.count(side, line) != w.A.count(side, copy)) continue;
    w.A.copy(side, line, first), w.A.copy(side, copy, second);
    for (Term term : first) dense[term.index] = term.value;
    const double factor = second[0].value / dense[second[0].index];
    const bool alike = std::all_of(second.begin(), second.end(), [&](Term term) {
      return std::abs(term.value - factor * dense[term.index]) <= parallel * std::abs(term.value);
    });
    for (Term term : first) dense[term.index] = 0;
    if (alike) merge(line, copy, factor);
    if (!w.live[side][line]) leader = k;
  }
}

inline void parallel_rows(Workspace& w) {
  each_parallel_pair(w, by_row, [&](int i, int copy, double factor) {
    const auto ends = tighten(w.rows[i].bounds, w.rows[copy].bounds.over(factor));
    if (!ends) return;
    w.record.push(ParallelRow{i, copy, factor, *ends});
    w.remove_row(copy), w.touch_row(i);
  });
}

// x_k costs `extra` more than the same effect from x_j: it goes to a bound if x_j has room.
inline bool fix_dominated(Workspace& w, int j, int k, double factor, double extra) {
  const double value = extra > 0 ? w.bounds[k].lower : w.bounds[k].upper;
  const double limit = extra * factor > 0 ? w.bounds[j].upper : w.bounds[j].lower;
  const bool dominated = std::isinf(limit) && std::isfinite(value);
  if (dominated) w.fix(k, value);
  return dominated;
}

inline void parallel_columns(Workspace& w) {
  each_parallel_pair(w, by_column, [&](int j, int k, double factor) {
    const double extra = w.c[k] - factor * w.c[j];
    if (std::abs(extra) > parallel * std::abs(w.c[k])) {
      if (!fix_dominated(w, j, k, factor, extra)) fix_dominated(w, k, j, 1 / factor, -extra / factor);
      return;
    }
    const Interval own = w.bounds[j], other = w.bounds[k].times(factor);
    w.record.push(ParallelColumn{j, k, factor, own, w.bounds[k]});
    w.bounds[j] = {own.lower + other.lower, own.upper + other.upper};
    w.remove(by_column, k, w.column_terms), w.enqueue(by_column, j);
  });
}

}  // namespace gs::presolve
