// The first look at every line, on all threads. Most have nothing to offer, and are not queued.
#pragma once
#include "rows.h"

namespace gs::presolve {

// What its rows say of a column: the ways that they lock, those that they imply, and whether one
// is an equation from which it might be taken. The order in which they say it does not matter.
class Findings {
 public:
  void add(Ways locked, Ways implied, bool has_pivot) {
    const int bits = locked | implied << 2 | has_pivot << 4;
    if (bits & ~bits_.load(std::memory_order_relaxed))
      bits_.fetch_or(bits, std::memory_order_relaxed);
  }
  Ways locked() const { return bits_ & both_ways; }
  Ways implied() const { return bits_ >> 2 & both_ways; }
  bool has_pivot() const { return bits_ >> 4; }

 private:
  std::atomic<unsigned char> bits_{0};
};

inline void survey(Workspace& w) {
  const int m = int(w.rows.size());
  const int n = int(w.c.size());
  Array<Findings> findings(n);
  Array<char> promising(m);
  w.pool.each(m, w.grain(by_row), [&](Long i) {
    w.measure(int(i));
    const Row& row = w.rows[i];
    const bool is_short = w.A.count(by_row, i) == 1 || is_doubleton_equation(w, int(i));
    promising[i] = !row.conic && (is_short || reach(row) != Reach::undecided);
    w.A.read(by_row, int(i), [&](int j, double a) {
      findings[j].add(locked_ways(row.bounds, a), implied_ways(row, w.bounds[j], a),
                      may_pivot(w, int(i), j));
    });
  });
  for (int i = 0; i < m; ++i)
    if (promising[i]) w.enqueue(by_row, i);
  for (int j = 0; j < n; ++j) {
    w.implied[j] = findings[j].implied();
    const bool loose = (findings[j].locked() | costly_ways(w.c[j])) != both_ways;
    const bool short_or_fixed = w.A.count(by_column, j) == 1 || w.bounds[j].single();
    if (loose || short_or_fixed || (findings[j].has_pivot() && w.may_be_free(j)))
      w.enqueue(by_column, j);
  }
}

}  // namespace gs::presolve
