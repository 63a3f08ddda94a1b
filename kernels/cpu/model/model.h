// Model of gpusaddle/lp/model.py as compiled code reads it: views of the user's own numbers.
#pragma once
#include <algorithm>

#include "cones.h"

namespace gs {

using Rows = Csr<int>;  // with each row's entries in the order of their columns

struct Model {
  Rows A, Q;  // Q has no rows in an LP
  const double *c, *row_lower, *row_upper, *lower, *upper;
  double offset;
  double rounding;  // the share by which a row's bound may be off
  Cones cones;      // of the last rows

  int m() const { return int(A.rows); }
  int n() const { return int(A.width); }

  int linear() const { return m() - cones.rows(); }  // the rows before the cones'

  template <class Visit>
  void each_cone(Visit visit) const {
    for (int k = 0, first = linear(); k < cones.count; ++k)
      visit(Cone{first + cones.starts[k], cones.starts[k + 1] - cones.starts[k], cones.rotated[k]});
  }

  // Over x, and then over Ax.
  double least(int j) const { return j < n() ? lower[j] : row_lower[j - n()]; }
  double most(int j) const { return j < n() ? upper[j] : row_upper[j - n()]; }

  bool has_crossed_bounds() const {
    bool crossed = false;
    for (int j = 0; j < n() + m(); ++j) crossed |= least(j) > most(j);
    return crossed;
  }
};

struct Units {
  const double *columns, *rows;
  double objective;
};

inline bool same_pattern(const Rows& a, const Rows& b) {
  if (a.rows != b.rows || a.width != b.width) return false;
  if (a.starts == b.starts && a.indices == b.indices) return true;
  return std::equal(a.starts, a.starts + a.rows + 1, b.starts) &&
         std::equal(a.indices, a.indices + a.entries(), b.indices);
}

// Whether `part` is the leading rows and columns of `whole`.
inline bool leads(const Rows& part, const Rows& whole) {
  if (part.rows > whole.rows || part.width > whole.width) return false;
  if (part.values == whole.values && same_pattern(part, whole)) return true;
  for (Long i = 0; i < part.rows; ++i) {
    const int first = part.starts[i];
    const int last = part.starts[i + 1];
    const int begin = whole.starts[i];
    const int end = begin + (last - first);
    if (end > whole.starts[i + 1]) return false;
    if (end < whole.starts[i + 1] && whole.indices[end] < part.width) return false;
    if (!std::equal(part.indices + first, part.indices + last, whole.indices + begin)) return false;
    if (!std::equal(part.values + first, part.values + last, whole.values + begin)) return false;
  }
  return true;
}

// The first of a row's entries that lies beyond so many columns.
inline int tail(const Rows& A, int i, int columns) {
  int k = A.starts[i + 1];
  while (k > A.starts[i] && A.indices[k - 1] >= columns) --k;
  return k;
}

// `columns` and `rows` hold the units of A's leading lines. Each further line gets the one in which
// its largest entry is 1: a column's among the old rows, and then a row's.
inline void extend_units(const Rows& A, Array<double>& columns, Array<double>& rows) {
  const int n = int(columns.size());
  const int m = int(rows.size());
  const auto usable = [](double unit) { return unit > 1e-90 && unit < 1e90 ? unit : 1; };
  columns.resize(A.width, 0);
  for (int i = 0; i < m && n < A.width; ++i)
    for (int k = tail(A, i, n); k < A.starts[i + 1]; ++k)
      columns[A.indices[k]] = larger(columns[A.indices[k]], std::abs(A.values[k]) / rows[i]);
  for (int j = n; j < A.width; ++j) columns[j] = usable(1 / columns[j]);
  for (int i = m; i < A.rows; ++i) {
    double largest = 0;
    A.each(i, [&](int j, double a) { largest = larger(largest, std::abs(a) * columns[j]); });
    rows.push_back(usable(largest));
  }
}

}  // namespace gs
