// Rows, or columns, that are multiples of each other.
#pragma once
#include "colours.h"
#include "workspace.h"

namespace gs::presolve {

constexpr double parallel = 4e-16;  // rounding: anything looser would change the problem

// The ratio of each line's products with two random vectors does not depend on its scale. Without
// their last digits, the ratios colour the lines. Lines that take no part get zero.
inline Bulk<Colour> directions(const Workspace& w, Side side) {
  const Long lines = Long(w.live[side].size());
  Bulk<Colour> colours(lines);
  w.pool.each(lines, w.grain(side), [&](Long line) {
    const int count = w.A.count(side, int(line));
    colours[line] = 0;
    if (count < 2 || (side == by_row ? w.rows[line].conic : w.standing[line] != ordinary)) return;
    double u = 0;
    double v = 0;
    w.A.read(side, int(line), [&](int k, double a) {
      const Colour random = mixed(Colour(k) + 1);
      u += a * double(Long(random >> 32) + (Long(1) << 32));
      v += a * double(Long(random & 0xffffffff) + (Long(1) << 32));
    });
    colours[line] = mixed(Colour(count) << 50 ^ bits_of(u / v) >> 14);
  });
  return colours;
}

// The lines that may share their colour, and those colours. A table of bits stays in the cache,
// and rules out most of the others.
inline std::pair<Array<int>, Array<Colour>> likely_copies(const Workspace& w, Side side) {
  const Bulk<Colour> colours = directions(w, side);
  const int lines = int(w.live[side].size());
  std::size_t slots = 64;
  while (slots < 4 * std::size_t(lines)) slots *= 2;
  std::vector<bool> once(slots), twice(slots);
  for (int line = 0; line < lines; ++line) {
    const std::size_t slot = colours[line] & (slots - 1);
    (once[slot] ? twice : once)[slot] = true;
  }
  std::pair<Array<int>, Array<Colour>> found;
  for (int line = 0; line < lines; ++line) {
    if (!colours[line] || !twice[colours[line] & (slots - 1)]) continue;
    found.first.push_back(line);
    found.second.push_back(colours[line]);
  }
  return found;
}

// Calls merge(line, copy, factor) for pairs with copy = factor·line.
template <class Merge>
void each_parallel_pair(Workspace& w, Side side, Merge merge) {
  const auto [lines, colours] = likely_copies(w, side);
  const auto [kinds, count] = numbered(colours);
  if (count == int(lines.size())) return;
  Array<int> leaders(count, -1);
  Array<double> dense(w.live[!side].size(), 0.0);
  Terms first, second;
  for (std::size_t k = 0; k < lines.size(); ++k) {
    const int copy = lines[k];
    int& line = leaders[kinds[k]];
    if (line < 0 || !w.live[side][line]) {
      line = copy;
      continue;
    }
    if (w.A.count(side, line) != w.A.count(side, copy) || w.A.count(side, copy) < 2) continue;
    w.A.copy(side, line, first);
    w.A.copy(side, copy, second);
    for (Term term : first) dense[term.index] = term.value;
    const double factor = second[0].value / dense[second[0].index];
    const bool alike = std::all_of(second.begin(), second.end(), [&](Term term) {
      return std::abs(term.value - factor * dense[term.index]) <= parallel * std::abs(term.value);
    });
    for (Term term : first) dense[term.index] = 0;
    if (alike) merge(line, copy, factor);
    if (!w.live[side][line]) line = copy;
  }
}

inline void parallel_rows(Workspace& w) {
  each_parallel_pair(w, by_row, [&](int i, int copy, double factor) {
    const auto ends = tighten(w.rows[i].bounds, w.rows[copy].bounds.over(factor));
    if (!ends) return;
    w.record.push(ParallelRow{i, copy, factor, *ends});
    w.remove_row(copy);
    w.touch_sides(i);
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
      if (!fix_dominated(w, j, k, factor, extra))
        fix_dominated(w, k, j, 1 / factor, -extra / factor);
      return;
    }
    const Interval own = w.bounds[j], other = w.bounds[k].times(factor);
    w.record.push(ParallelColumn{j, k, factor, own, w.bounds[k]});
    w.bounds[j] = {own.lower + other.lower, own.upper + other.upper};
    w.remove(by_column, k, w.column_terms);
    w.enqueue(by_column, j);
  });
}

}  // namespace gs::presolve
