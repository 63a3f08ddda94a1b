// The numbers that the balancing tries to bring to 1, as logarithms in bits.
//
// With p, q and g the units of the columns, the rows and the objective, the terms are |a|·p/q for
// each entry, and a border: |c|·p/g and Q·p²/g for each column, and each bound over its own unit.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstring>

#include "support.h"

namespace gs {

struct BalanceInput {
  int m, n;
  const int *starts, *columns;
  const double *entries, *c, *q_diagonal;  // the last is null for an LP
  const double *row_lower, *row_upper, *lower, *upper;
};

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

// A line is a column, or n + a row.
struct Term {
  int line;
  float size;
};

// One kind of term. Its residual is its size + own·(its line's unit) + objective·g.
struct Border {
  float own, objective;
  float weight;        // beside 1 for all the entries of its line
  float first_weight;  // beside 1 for one entry, before it is known which terms are outliers
  Array<Term> terms = {};

  void add(int line, double value) { terms.push_back({line, bits_of(value)}); }
};

struct BalanceTerms {
  static constexpr float absent = -1e6f;  // the size of a stored zero, as in a member of a batch

  Array<float> entries;
  // A bound that excludes zero demands something of the solution. One that admits zero only limits
  // it, and may be a stand-in for infinity.
  Border row_demands{-1, 0, 0.1f, 2e-3f}, row_limits{-1, 0, 0.1f, 2e-5f};
  Border column_demands{-1, 0, 0.02f, 1e-4f}, column_limits{-1, 0, 0.02f, 1e-5f};
  // Bounds and costs begin light, or their noise would make a network uneven. Q does not: it alone
  // keeps the units of a control problem from drifting along its chain of rows.
  Border costs{1, -1, 0.1f, 2e-3f}, curvatures{2, -1, 0.3f, 0.2f};
  // However small, a cost that no bound of its own stops may make the LP unbounded. It says nothing
  // of the usual cost, but where little else decides its column's unit, the checker must see it.
  Border faint_costs{1, -1, 0.1f, 2e-3f};

  explicit BalanceTerms(const BalanceInput& lp) : entries(lp.starts[lp.m]) {
    Array<double> largest(lp.n + lp.m);
    for (int i = 0; i < lp.m; ++i)
      for (int k = lp.starts[i]; k < lp.starts[i + 1]; ++k) {
        const double size = std::abs(lp.entries[k]);
        entries[k] = size == 0 ? absent : bits_of(size);
        for (int line : {lp.columns[k], lp.n + i}) largest[line] = larger(largest[line], size);
      }
    for (double& size : largest) size = size == 0 ? 1 : size;
    read_bounds(lp, largest);
    read_objective(lp, largest);
  }

 private:
  // A bound or a cost of the first size is a zero after rounding, as 0.3 − 0.1 − 0.2 is. A limit of
  // the second stands in for infinity. Neither becomes a term. The thresholds give way where all
  // of a kind are that small or large, or where a line's entries say that its unit is.
  static constexpr double rounding = 1e-13, stand_in = 1e11;

  // Of magnitudes.
  struct Range {
    double least = HUGE_VAL, most = 0;

    // To those that are finite and not zero.
    void extend(const double* values, int count) {
      for (int k = 0; k < count; ++k)
        if (const double size = std::abs(values[k]); 0 < size && size < HUGE_VAL) {
          least = smaller(least, size);
          most = larger(most, size);
        }
    }

    // What may matter among these, on a line whose entries suggest this unit.
    Range plausible(double unit) const {
      return {rounding * smaller(most, 1.0) * smaller(unit, 1.0),
              larger(least, 1.0) * larger(unit, 1.0) * stand_in};
    }
  };

  void read_bounds(const BalanceInput& lp, const Array<double>& largest) {
    Range all;
    for (const double* side : {lp.row_lower, lp.row_upper}) all.extend(side, lp.m);
    for (const double* side : {lp.lower, lp.upper}) all.extend(side, lp.n);
    for (int i = 0; i < lp.m; ++i)
      add_bound(row_demands, row_limits, lp.n + i, lp.row_lower[i], lp.row_upper[i],
                all.plausible(largest[lp.n + i]));
    for (int j = 0; j < lp.n; ++j)
      add_bound(column_demands, column_limits, j, lp.lower[j], lp.upper[j],
                all.plausible(1 / largest[j]));
  }

  void read_objective(const BalanceInput& lp, const Array<double>& largest) {
    Range all;
    all.extend(lp.c, lp.n);
    if (lp.q_diagonal) all.extend(lp.q_diagonal, lp.n);
    for (int j = 0; j < lp.n; ++j) {
      const double zero = all.plausible(largest[j]).least;
      const bool endless = lp.c[j] != 0 && std::isinf(lp.c[j] > 0 ? lp.lower[j] : lp.upper[j]);
      if (std::abs(lp.c[j]) > zero)
        costs.add(j, lp.c[j]);
      else if (endless)
        faint_costs.add(j, lp.c[j]);
      if (lp.q_diagonal && std::abs(lp.q_diagonal[j]) > zero * zero)
        curvatures.add(j, lp.q_diagonal[j]);
    }
  }

  // The nearer of its sides that is not zero.
  static void add_bound(Border& demands, Border& limits, int line, double lower, double upper,
                        Range plausible) {
    const double zero = plausible.least;
    const auto size = [&](double side) {
      return std::abs(side) > zero ? std::abs(side) : HUGE_VAL;
    };
    const double nearer = smaller(size(lower), size(upper));
    if (nearer == HUGE_VAL) return;
    if (lower > zero || upper < -zero)
      demands.add(line, nearer);
    else if (nearer < plausible.most)
      limits.add(line, nearer);
  }
};

}  // namespace gs
