// The numbers that the balancing tries to bring to 1, as logarithms in bits.
//
// With p, q and g the units of the columns, the rows and the objective, the terms are |a|·p/q for
// each entry, and a border: |c|·p/g and Q·p²/g for each column, and each bound over its own unit.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#include "pool.h"
#include "support.h"

namespace gs {

struct BalanceInput {
  int m, n;
  const int *starts, *columns;
  const double *entries, *c, *q_diagonal;  // the last is null for an LP
  const double *row_lower, *row_upper, *lower, *upper;
  const double* noise;  // for each row: a bound no larger is a zero after rounding
  bool conic = false;   // whether some rows stand for cones
};

// Beside 1, a smaller number may be a rounded zero. This is NOISE of lp/units.py.
constexpr float rounding_bits = -44;
constexpr float absent = -1e6f;  // the size of a stored zero, as in a member of a batch

// Of the magnitude: within a hundredth of a bit, and exact for powers of two.
inline float bits_of(double value) {
  const bool tiny = std::abs(value) < 1e-300;
  const double normal = std::abs(value) * (tiny ? 0x1p64 : 1);
  std::int64_t bits;
  std::memcpy(&bits, &normal, sizeof bits);
  const float fraction = float(int(bits >> 29 & 0x7fffff)) * 0x1p-23f;
  const int exponent = int(bits >> 52) - (tiny ? 1087 : 1023);
  return float(exponent) + fraction * (1.3466f - 0.3466f * fraction);
}

// A comparison would become a branch, and the signs of residuals cannot be predicted.
inline float positive_part(float t) { return (t + std::abs(t)) / 2; }

// Near 1 within the width, and then quickly nothing.
inline float window(float distance, float width) {
  const float ratio = distance * distance / (width * width);
  return 1 / (1 + ratio * ratio);
}

// Small enough at twice the width for one term to outweigh ten thousand.
inline double steep_window(float distance, float width) {
  const double plain = window(distance, width);
  return square(plain * plain);
}

// A line is a column, or n + a row.
struct Term {
  int line;
  float size;
};

// One kind of term. Its residual is its size + own·(its line's unit) + objective·g.
struct Kind {
  float own, objective;
  float weight;        // beside 1 for all the entries of its line
  float first_weight;  // beside 1 for one entry, before it is known which terms are outliers
  bool demands = false;

  // `logs` has the lines' units, and then the objective's.
  float residual(Term term, const Array<float>& logs) const {
    return term.size + own * logs[term.line] + objective * logs.back();
  }
};

// The terms of one kind, in the order of their lines.
struct Border : Kind {
  Array<Term> terms = {};

  void add(int line, double value) { terms.push_back({line, bits_of(value)}); }

  // Of job(some of the terms), on all threads. No two calls share a line.
  template <class Job>
  auto total(Pool& pool, Job job) const {
    const Long count = Long(terms.size());
    const auto edge = [&](Long k) {
      return terms.data() + k + (0 < k && k < count && terms[k - 1].line == terms[k].line);
    };
    return pool.total(count, grain, [&](Long a, Long b) { return job({edge(a), edge(b)}); });
  }
};

struct BalanceTerms {
  Bulk<float> entries;
  // A bound that excludes zero demands something of the solution. One that admits zero only limits
  // it, and may be a stand-in for infinity.
  Border row_demands{{-1, 0, 0.1f, 2e-3f, true}}, row_limits{{-1, 0, 0.1f, 2e-5f}};
  Border column_demands{{-1, 0, 0.02f, 1e-4f, true}}, column_limits{{-1, 0, 0.02f, 1e-5f}};
  // Bounds and costs begin light, or their noise would make a network uneven. Q does not: it alone
  // keeps the units of a control problem from drifting along its chain of rows.
  Border costs{{1, -1, 0.1f, 2e-3f}}, curvatures{{2, -1, 0.3f, 0.2f}};
  // A gain is a cost that pushes its column towards an infinite bound: a demand of the dual.
  Border gains{{1, -1, 0.1f, 2e-3f}};
  // Those that no row stops either. However small, each leaves the LP without an optimum.
  Array<Term> endless_gains;
  bool has_rounding = false;  // whether any entry is that small

  BalanceTerms(Pool& pool, const BalanceInput& lp) : entries(lp.starts[lp.m]) {
    has_rounding = pool.total(lp.starts[lp.m], grain, [&](Long first, Long last) {
      int tiny = 0;
      for (Long k = first; k < last; ++k) {
        entries[k] = lp.entries[k] == 0 ? absent : bits_of(lp.entries[k]);
        tiny += entries[k] <= rounding_bits;
      }
      return tiny;
    });
    pool.both(lp.m + lp.n > grain, [&] { add_bounds(lp); }, [&] { add_costs(lp); });
  }

  std::array<const Border*, 7> border() const {
    return {&row_demands, &row_limits, &column_demands, &column_limits,
            &costs,       &gains,      &curvatures};
  }

 private:
  void add_bounds(const BalanceInput& lp) {
    for (Border* kind : {&row_demands, &row_limits}) kind->terms.reserve(lp.m);
    for (Border* kind : {&column_demands, &column_limits}) kind->terms.reserve(lp.n);
    for (int i = 0; i < lp.m; ++i)
      add_bounds(row_demands, row_limits, lp.n + i, lp.row_lower[i], lp.row_upper[i], lp.noise[i]);
    for (int j = 0; j < lp.n; ++j)
      add_bounds(column_demands, column_limits, j, lp.lower[j], lp.upper[j], 0);
  }

  void add_costs(const BalanceInput& lp) {
    for (Border* kind : {&costs, &gains}) kind->terms.reserve(lp.n);
    for (int j = 0; j < lp.n; ++j) {
      const bool curved = lp.q_diagonal && lp.q_diagonal[j] != 0;
      const bool unbounded = !curved && std::isinf(lp.c[j] < 0 ? lp.upper[j] : lp.lower[j]);
      if (curved) curvatures.add(j, lp.q_diagonal[j]);
      if (lp.c[j] != 0) (unbounded ? gains : costs).add(j, lp.c[j]);
    }
    if (!gains.terms.empty()) find_endless_gains(lp);
  }

  void find_endless_gains(const BalanceInput& lp) {
    Array<char> stopped(lp.n);
    for (int i = 0; i < lp.m; ++i)
      for (int k = lp.starts[i]; k < lp.starts[i + 1]; ++k) {
        const int j = lp.columns[k];
        if (stopped[j] || lp.entries[k] == 0) continue;
        const bool rises = (lp.entries[k] > 0) == (lp.c[j] < 0);
        stopped[j] = std::isfinite(rises ? lp.row_upper[i] : lp.row_lower[i]);
      }
    for (const Term gain : gains.terms)
      if (!stopped[gain.line]) endless_gains.push_back(gain);
  }

  // The nearer side that is not zero. If the two are far apart, either may be the one that counts.
  static void add_bounds(Border& demands, Border& limits, int line, double lower, double upper,
                         double zero) {
    constexpr double far_apart = 1e6;
    const double low = std::abs(lower) > zero ? std::abs(lower) : HUGE_VAL;
    const double high = std::abs(upper) > zero ? std::abs(upper) : HUGE_VAL;
    const double nearer = smaller(low, high);
    const double farther = larger(low, high);
    if (nearer == HUGE_VAL) return;
    (lower > zero || upper < -zero ? demands : limits).add(line, nearer);
    if (farther < HUGE_VAL && farther > far_apart * nearer) limits.add(line, farther);
  }
};

}  // namespace gs
