// Adding a multiple of an equation to another row, where that cancels more entries than it makes.
#pragma once
#include "workspace.h"

namespace gs::presolve {

constexpr double most_multiple = 1e3;  // or its reciprocal, or one row would drown the other

// The multiple of the equation, held in `dense`, that cancels most of row i; zero if none gains.
inline double best_multiple(Workspace& w, int i, const Array<double>& dense, int length,
                            Array<double>& ratios) {
  ratios.clear();
  w.A.each(by_row, i, [&](int j, double a) {
    if (dense[j] != 0) ratios.push_back(-a / dense[j]);
  });
  int most = length - int(ratios.size());  // the entries that it would make
  if (int(ratios.size()) <= most) return 0;
  std::sort(ratios.begin(), ratios.end());
  double best = 0;
  for (auto run = ratios.begin(); run != ratios.end();) {
    const auto end = std::upper_bound(run, ratios.end(), *run);
    const double size = std::abs(*run);
    if (end - run > most && size <= most_multiple && size >= 1 / most_multiple) {
      most = int(end - run);
      best = *run;
    }
    run = end;
  }
  return best;
}

// A row that gains shares over half of the equation's columns. We try those of the shortest.
inline void cancel_entries(Workspace& w, Long most_work) {
  most_work += w.A.work;
  Array<double> dense(w.c.size(), 0.0), ratios;
  Terms equation, candidates;
  ration(w, by_row, [&](int e) {
    const int length = w.A.count(by_row, e);
    if (length < 2 || !w.rows[e].is_equation() || w.A.work > most_work) return;
    w.A.copy(by_row, e, equation);
    const auto height = [&](Term term) { return w.A.count(by_column, term.index); };
    const Term shortest = *std::min_element(equation.begin(), equation.end(),
                                            [&](Term a, Term b) { return height(a) < height(b); });
    if (height(shortest) == 1 && length < 3) return;
    Term pivot = shortest;
    for (Term term : equation)
      if (height(pivot) == 1 || (height(term) > 1 && height(term) < height(pivot))) pivot = term;
    if (height(pivot) > long_line) return;
    w.A.copy(by_column, pivot.index, candidates);
    for (Term term : equation) dense[term.index] = term.value;
    for (Term other : candidates) {
      const int i = other.index;
      const int count = w.A.count(by_row, i);
      if (i == e || 2 * count <= length || count > long_line + 10 * length) continue;
      const double multiple = best_multiple(w, i, dense, length, ratios);
      if (multiple == 0) continue;
      for (Term term : equation) {
        w.A.add(i, term.index, multiple * term.value);
        w.enqueue(by_column, term.index);
      }
      w.shift(i, -multiple * w.rows[e].bounds.lower);
      w.touch_row(i);
      w.record.push(AddedEquation{i, e, multiple});
    }
    for (Term term : equation) dense[term.index] = 0;
  });
}

}  // namespace gs::presolve
