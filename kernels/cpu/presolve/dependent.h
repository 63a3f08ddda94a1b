// Equations that others imply, found by Gaussian elimination on a copy, shortest columns first.
// Such a row goes with a multiplier of zero. The search stops when its work runs out.
#pragma once
#include "workspace.h"

namespace gs::presolve {

// The equations that may take part. One with a column of its own cannot, nor then can others.
inline Array<char> suspects(Workspace& w) {
  Array<char> suspect(w.rows.size());
  Array<int> count(w.c.size(), 0), sum(w.c.size(), 0),
      lone;  // `sum` is the XOR of the rows' numbers
  const auto enter = [&](int i, int change) {
    suspect[i] = change > 0;
    w.A.each(by_row, i, [&](int j, double) {
      count[j] += change;
      sum[j] ^= i;
      if (change < 0 && count[j] == 1) lone.push_back(j);
    });
  };
  for (int i = 0; i < int(w.rows.size()); ++i)
    if (w.rows[i].bounds.single()) enter(i, 1);
  for (int j = 0; j < int(count.size()); ++j)
    for (lone.push_back(j); !lone.empty();) {
      const int k = lone.back();
      lone.pop_back();
      if (count[k] == 1) enter(sum[k], -1);
    }
  return suspect;
}

inline Matrix equations(Workspace& w, const Array<char>& suspect) {
  Array<int> starts{0}, columns;
  Array<double> values;
  for (int i = 0; i < int(w.rows.size()); ++i) {
    if (suspect[i])
      w.A.each(by_row, i, [&](int j, double a) {
        columns.push_back(j);
        values.push_back(a);
      });
    starts.push_back(int(columns.size()));
  }
  return {w.pool,        int(w.rows.size()), int(w.c.size()),
          starts.data(), columns.data(),     values.data()};
}

inline void dependent_equations(Workspace& w, Long most_work, const Interrupt& stop) {
  constexpr double threshold = 0.1;  // a pivot's share of its column's largest entry
  constexpr int tallest = 64;        // beyond this, a column would use up the work at once
  const Array<char> suspect = suspects(w);
  if (std::find(suspect.begin(), suspect.end(), true) == suspect.end()) return;
  Matrix E = equations(w, suspect);
  Array<double> b;
  for (const Row& row : w.rows) b.push_back(row.bounds.lower);
  Terms row, column;
  std::deque<int> queue;
  for (int height = 1; height <= tallest; height += 1 + height / 2) {
    for (int j = 0; j < int(w.c.size()); ++j)
      if (E.count(by_column, j) && E.count(by_column, j) <= height) queue.push_back(j);
    for (; !queue.empty(); queue.pop_front()) {
      if (E.work > most_work || stop) return;
      const int j = queue.front();
      if (!E.count(by_column, j) || E.count(by_column, j) > height) continue;
      E.copy(by_column, j, column);
      double largest = 0;
      for (Term term : column) largest = larger(largest, std::abs(term.value));
      const auto cost = [&](Term t) {
        return std::abs(t.value) < threshold * largest ? infinity : E.count(by_row, t.index);
      };
      const Term pivot = *std::min_element(column.begin(), column.end(),
                                           [&](Term s, Term t) { return cost(s) < cost(t); });
      E.clear(by_column, j);
      E.copy(by_row, pivot.index, row);
      E.clear(by_row, pivot.index);
      for (auto [i, a] : column) {
        if (i == pivot.index) continue;
        const double factor = -a / pivot.value;
        for (Term term : row) E.add(i, term.index, factor * term.value);
        b[i] = sum_or_zero(b[i], factor * b[pivot.index]);
        if (!E.count(by_row, i) && b[i] == 0) w.remove_row(i);
      }
      for (Term term : row)
        if (E.count(by_column, term.index) <= height) queue.push_back(term.index);
    }
  }
}

}  // namespace gs::presolve
