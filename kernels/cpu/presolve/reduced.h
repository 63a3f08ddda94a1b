// What presolve has left of the LP, renumbered.
#pragma once
#include <numeric>

#include "workspace.h"

namespace gs::presolve {

// The barrier skips the ends of (x, s) that have no second bound, or none at all. So boxed columns
// go last; and boxed rows first, with the equations last. A cone's rows stay after those.
inline int rank(Side side, Interval bounds) {
  const bool boxed = std::isfinite(bounds.lower) && std::isfinite(bounds.upper);
  if (side == by_column) return boxed;
  return bounds.single() ? 2 : !boxed;
}

struct Reduced {
  Array<int> kept[2], starts, columns;
  Array<double> values, c, lower[2], upper[2];

  explicit Reduced(const Workspace& w) {
    Array<int> number(w.c.size());
    const auto take_rows = [&] {
      take(w, by_row);
      starts.reserve(kept[by_row].size() + 1);
      starts.push_back(0);
      for (int i : kept[by_row]) starts.push_back(starts.back() + w.A.count(by_row, i));
      columns.resize(starts.back());
      values.resize(starts.back());
    };
    const auto take_columns = [&] {
      take(w, by_column);
      c.reserve(kept[by_column].size());
      for (int j : kept[by_column]) {
        number[j] = int(c.size());
        c.push_back(w.c[j]);
      }
    };
    w.pool.both(w.size() > shared_lines, take_rows, take_columns);
    w.pool.each(Long(kept[by_row].size()), w.grain(by_row), [&](Long i) {
      int k = starts[i];
      w.A.read(by_row, kept[by_row][i], [&](int j, double a) {
        columns[k] = number[j];
        values[k++] = a;
      });
      sort(starts[i], k);
    });
  }

 private:
  void take(const Workspace& w, Side side) {
    const int lines = int(w.live[side].size());
    const auto bounds = [&](int line) {
      return side == by_row ? w.rows[line].bounds : w.bounds[line];
    };
    int next[4] = {};  // the place of each rank's next line
    for (int line = 0; line < lines; ++line)
      next[rank(side, bounds(line)) + 1] += w.live[side][line];
    std::partial_sum(next, next + 4, next);
    kept[side].resize(next[3]);
    lower[side].resize(next[3]);
    upper[side].resize(next[3]);
    for (int line = 0; line < lines; ++line) {
      if (!w.live[side][line]) continue;
      const int place = next[rank(side, bounds(line))]++;
      kept[side][place] = line;
      lower[side][place] = bounds(line).lower;
      upper[side][place] = bounds(line).upper;
    }
  }

  // A row's entries, by their columns.
  void sort(int first, int last) {
    constexpr int few = 16;
    if (std::is_sorted(columns.begin() + first, columns.begin() + last)) return;
    Term short_row[few];
    Terms long_row(last - first > few ? last - first : 0);
    Term* row = long_row.empty() ? short_row : long_row.data();
    for (int k = first; k < last; ++k) row[k - first] = {columns[k], values[k]};
    std::sort(row, row + last - first, [](Term a, Term b) { return a.index < b.index; });
    for (int k = first; k < last; ++k) {
      columns[k] = row[k - first].index;
      values[k] = row[k - first].value;
    }
  }
};

}  // namespace gs::presolve
