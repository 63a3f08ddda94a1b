// The LP as the simplex method sees it: min cᵀv with [A −I]v = 0 and bounds on v = (x, s).
// It is scaled by powers of two, which change no digit: whole numbers come back whole.
#pragma once
#include <cstring>

#include "sparse.h"

namespace gs::simplex {

struct Problem {
  int m, n;
  Lines<double> rows, columns;  // of [A −I]
  Array<double> cost, lower, upper;
  Array<double> unit;  // the user's v is unit·v; and the user's reduced cost is price·z/unit
  double price = 1;

  Problem(int m, int n, const int* starts, const int* at, const double* entries, const double* c,
          const double* low, const double* high, const double* units)
      : m(m), n(n), cost(n + m), lower(n + m), upper(n + m), unit(n + m) {
    level(starts, at, entries, units);
    rows.index.reserve(starts[m] + m);
    rows.value.reserve(starts[m] + m);
    for (int i = 0; i < m; ++i) {
      const int first = rows.end();
      const double factor = 1 / unit[n + i];
      for (int k = starts[i]; k < starts[i + 1]; ++k)
        rows.push(at[k], entries[k] * unit[at[k]] * factor);
      rows.push(n + i, -1);
      rows.close(first);
    }
    columns.transpose(rows, n + m);

    // The usual bound and the usual cost become 1, which gives the tolerances their meaning.
    Array<double> sizes;
    const auto note = [&](double size) {
      if (size != 0 && std::isfinite(size)) sizes.push_back(std::abs(size));
    };
    for (int j = n; j < n + m; ++j) {
      note(low[j] / unit[j]);
      note(high[j] / unit[j]);
    }
    if (sizes.empty())
      for (int j = 0; j < n; ++j) {
        note(low[j] / unit[j]);
        note(high[j] / unit[j]);
      }
    const double extent = usual(sizes);
    for (double& u : unit) u *= extent;
    sizes.clear();
    for (int j = 0; j < n; ++j) note(c[j] * unit[j]);
    price = usual(sizes);
    change(c, low, high);
  }

  // Other costs and bounds, in the same scaling.
  void change(const double* c, const double* low, const double* high) {
    for (int j = 0; j < n; ++j) cost[j] = c[j] * unit[j] / price;
    for (int j = 0; j < n + m; ++j) {
      lower[j] = smaller(low[j], high[j]) / unit[j];
      upper[j] = high[j] / unit[j];
    }
  }

  int size() const { return n + m; }
  bool fixed(int j) const { return lower[j] == upper[j]; }
  bool free(int j) const { return std::isinf(lower[j]) && std::isinf(upper[j]); }

 private:
  // Units stay within this power of two, so that no product of a few of them overflows.
  static constexpr int widest = 300;

  static double power_of_two(int exponent) {
    return std::ldexp(1.0, clip(exponent, -widest, widest));
  }

  static int exponent(double value) {
    std::uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return int(bits >> 52 & 0x7ff) - 1023;
  }

  // The lower quartile: stand-ins for infinity, and penalties, are often half of the data.
  static double usual(Array<double>& sizes) {
    if (sizes.empty()) return 1;
    const auto quartile = sizes.begin() + sizes.size() / 4;
    std::nth_element(sizes.begin(), quartile, sizes.end());
    return power_of_two(exponent(*quartile));
  }

  // From the columns' balanced units, each row's and column's largest entry comes to about 1.
  void level(const int* starts, const int* at, const double* entries, const double* units) {
    constexpr int none = -9999;
    Array<int> shift(n), top(n, none);
    // Against the first, to the nearest: units that are nearly alike must not round apart.
    for (int j = 0; j < n; ++j) shift[j] = -exponent(std::sqrt(2.0) * units[j] / units[0]);
    for (int i = 0; i < m; ++i) {
      int largest = none;
      for (int k = starts[i]; k < starts[i + 1]; ++k)
        largest = larger(largest, exponent(entries[k]) - shift[at[k]]);
      largest = largest == none ? 0 : clip(largest, -widest, widest);
      for (int k = starts[i]; k < starts[i + 1]; ++k)
        top[at[k]] = larger(top[at[k]], exponent(entries[k]) - largest);
      unit[n + i] = power_of_two(largest);
    }
    for (int j = 0; j < n; ++j) unit[j] = top[j] == none ? 1 : power_of_two(-top[j]);
  }
};

// For the scaled LP. Extended precision is for the LPs that double precision cannot settle.
template <class R>
struct Tolerances {
  static constexpr bool wide = sizeof(R) > sizeof(double);
  static constexpr double epsilon = double(std::numeric_limits<R>::epsilon());
  static constexpr double zero = wide ? 1e-26 : 1e-14;      // an entry that a solve may drop
  static constexpr double pivot = wide ? 1e-12 : 1e-8;      // smaller entries block no step
  static constexpr double singular = wide ? 1e-15 : 1e-11;  // of a dependent column
};

}  // namespace gs::simplex
