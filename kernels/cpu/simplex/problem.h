// The LP as the simplex method sees it: min cᵀv with [A −I]v = 0 and bounds on v = (x, s).
// It is scaled by powers of two, which change no digit: whole numbers come back whole.
#pragma once
#include <cstring>

#include "../model/model.h"
#include "sparse.h"

namespace gs::simplex {

struct Problem {
  int m, n;
  Lines<double> rows, columns;  // of [A −I]
  Array<double> cost, lower, upper;
  Array<double> unit;  // the user's v is unit·v; and the user's reduced cost is price·z/unit
  double price = 1;
  Long entries = 0;  // of [A −I]

  // `units` are the columns' balanced ones.
  Problem(const Model& lp, const double* units) : m(0), n(lp.n()), unit(n) {
    level(lp.A, units);
    rows.index.reserve(lp.A.entries() + lp.m());
    rows.value.reserve(lp.A.entries() + lp.m());
    for (; m < lp.m(); ++m) push_row(lp.A);
    columns.transpose(rows, n + m);
    change(lp);
  }

  // Takes the further columns and rows of a matrix that begins with its own.
  void grow(const Rows& A) {
    if (A.width > n) add_columns(A);
    for (; m < A.rows; ++m) {
      int largest = none;
      A.each(m, [&](int j, double a) {
        largest = larger(largest, exponent(a * (unit[j] / extent_)));
      });
      unit.push_back(extent_ * (largest == none ? 1 : power_of_two(largest)));
      push_row(A);
      columns.close(columns.end());
      rows.each(m, [&](int j, double a) { columns.append(j, m, a); });
    }
  }

  // Other costs and bounds. The usual ones become 1, which gives the tolerances their meaning.
  void change(const Model& lp) {
    Array<double> sizes;
    const auto note = [&](double size) {
      if (size != 0 && std::isfinite(size)) sizes.push_back(std::abs(size));
    };
    const auto note_bounds = [&](int first, int last) {
      for (int j = first; j < last; ++j) {
        note(lp.least(j) / unit[j] * extent_);
        note(lp.most(j) / unit[j] * extent_);
      }
    };
    sizes.reserve(2 * size());
    note_bounds(n, n + m);
    if (sizes.empty()) note_bounds(0, n);
    entries = lp.A.entries() + m;
    const double before = std::exchange(extent_, usual(sizes));
    for (double& u : unit) u *= extent_ / before;
    sizes.clear();
    for (int j = 0; j < n; ++j) note(lp.c[j] * unit[j]);
    price = usual(sizes);
    cost.assign(size(), 0);
    lower.resize(size());
    upper.resize(size());
    for (int j = 0; j < n; ++j) cost[j] = lp.c[j] * unit[j] / price;
    for (int j = 0; j < size(); ++j) {
      lower[j] = smaller(lp.least(j), lp.most(j)) / unit[j];
      upper[j] = lp.most(j) / unit[j];
    }
  }

  int size() const { return n + m; }
  bool fixed(int j) const { return lower[j] == upper[j]; }
  bool free(int j) const { return std::isinf(lower[j]) && std::isinf(upper[j]); }

 private:
  // Units stay within this power of two, so that no product of a few of them overflows.
  static constexpr int widest = 300;
  static constexpr int none = -9999;  // the exponent of an empty line's largest entry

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
  void level(const Rows& A, const double* units) {
    Array<int> shift(n), top(n, none);
    // Against the first, to the nearest: units that are nearly alike must not round apart.
    for (int j = 0; j < n; ++j) shift[j] = -exponent(std::sqrt(2.0) * units[j] / units[0]);
    for (int i = 0; i < A.rows; ++i) {
      int largest = none;
      A.each(i, [&](int j, double a) { largest = larger(largest, exponent(a) - shift[j]); });
      largest = largest == none ? 0 : clip(largest, -widest, widest);
      A.each(i, [&](int j, double a) { top[j] = larger(top[j], exponent(a) - largest); });
      unit.push_back(power_of_two(largest));
    }
    for (int j = 0; j < n; ++j) unit[j] = top[j] == none ? 1 : power_of_two(-top[j]);
  }

  // The next one, with its slack.
  void push_row(const Rows& A) {
    const int first = rows.end();
    const double factor = 1 / unit[n + m];
    A.each(m, [&](int j, double a) { rows.push(j, a * unit[j] * factor); });
    rows.push(n + m, -1);
    rows.close(first);
  }

  // They come before the slacks, each of which stays last in its row.
  void add_columns(const Rows& A) {
    const int count = int(A.width) - n;
    Array<int> top(count, none);
    for (int i = 0; i < m; ++i)
      for (int k = tail(A, i, n); k < A.starts[i + 1]; ++k) {
        int& largest = top[A.indices[k] - n];
        largest = larger(largest, exponent(A.values[k] / (unit[n + i] / extent_)));
      }
    unit.insert(unit.begin() + n, count, extent_);
    for (int k = 0; k < count; ++k)
      if (top[k] != none) unit[n + k] *= power_of_two(-top[k]);
    columns.lines.insert(columns.lines.begin() + n, count, {0, 0, 0});
    for (int i = 0; i < m; ++i) {
      --rows.lines[i].last;
      for (int k = tail(A, i, n); k < A.starts[i + 1]; ++k) {
        const int j = A.indices[k];
        const double a = A.values[k] * unit[j] / unit[n + count + i];
        rows.append(i, j, a);
        columns.append(j, i, a);
      }
      rows.append(i, n + count + i, -1);
    }
    n += count;
  }

  double extent_ = 1;  // the usual bound, which is a factor of every unit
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
