// The validation of new numbers, and the sparse matrices that edits make.
//
// A test only says whether its input is sound. gpusaddle/problems/validation.py names the fault.
#pragma once
#include <numeric>
#include <stdexcept>

#include "model.h"

namespace gs::edits {

constexpr double infinite_bound = 1e20;

// With `absent`, an infinity, where a bound is none. False if one is NaN, or leaves no number.
inline bool settle_bounds(Array<double>& bounds, double absent) {
  bool sound = true;
  for (double& bound : bounds) {
    sound &= absent < 0 ? bound < infinite_bound : bound > -infinite_bound;
    if (std::abs(bound) >= infinite_bound * (1 - 1e-9)) bound = absent;
  }
  return sound;
}

struct Built {
  Array<double> values;
  Array<int> indices, starts{0};

  Built(Long rows, Long entries) {
    if (entries >> 31) throw std::overflow_error("too many entries for 32-bit indices");
    values.reserve(entries);
    indices.reserve(entries);
    starts.reserve(rows + 1);
  }

  void push(Long j, double a) {
    indices.push_back(int(j));
    values.push_back(a);
  }

  // Those from `first` to `last` of A's entries, moved to the right by `shift`.
  void copy(const Rows& A, int first, int last, int shift) {
    values.insert(values.end(), A.values + first, A.values + last);
    const auto added = indices.insert(indices.end(), A.indices + first, A.indices + last);
    if (shift) std::for_each(added, indices.end(), [shift](int& j) { j += shift; });
  }

  void close_row() { starts.push_back(int(values.size())); }
};

template <class Entry>
Built from_dense(Long m, Long n, Entry entry) {
  Long count = 0;
  for (Long i = 0; i < m; ++i)
    for (Long j = 0; j < n; ++j) count += entry(i, j) != 0;
  Built A(m, count);
  for (Long i = 0; i < m; ++i, A.close_row())
    for (Long j = 0; j < n; ++j)
      if (entry(i, j) != 0) A.push(j, entry(i, j));
  return A;
}

// One below the other, or else side by side.
inline Built joined(const std::vector<Rows>& parts, bool beside) {
  Long entries = 0, rows = 0;
  for (const Rows& part : parts) {
    entries += part.entries();
    rows = beside ? part.rows : rows + part.rows;
  }
  Built A(rows, entries);
  if (beside) {
    for (Long i = 0; i < rows; ++i, A.close_row()) {
      int shift = 0;
      for (const Rows& part : parts) {
        A.copy(part, part.starts[i], part.starts[i + 1], shift);
        shift += int(part.width);
      }
    }
    return A;
  }
  for (const Rows& part : parts) {
    const int before = int(A.values.size());
    A.copy(part, 0, int(part.entries()), 0);
    for (Long i = 1; i <= part.rows; ++i) A.starts.push_back(before + part.starts[i]);
  }
  return A;
}

inline Built transposed(const Rows& A) {
  Built T(A.width, A.entries());
  T.values.resize(A.entries());
  T.indices.resize(A.entries());
  T.starts.assign(A.width + 2, 0);
  for (Long k = 0; k < A.entries(); ++k) ++T.starts[A.indices[k] + 2];
  std::partial_sum(T.starts.begin(), T.starts.end(), T.starts.begin());
  for (int i = 0; i < A.rows; ++i)
    A.each(i, [&](int j, double a) {
      const int k = T.starts[j + 1]++;
      T.indices[k] = i;
      T.values[k] = a;
    });
  T.starts.pop_back();
  return T;
}

// Without the entries that cancel.
inline Built product(const Rows& left, const Rows& right) {
  Long most = 0;
  for (Long k = 0; k < left.entries(); ++k)
    most += right.starts[left.indices[k] + 1] - right.starts[left.indices[k]];
  Built A(left.rows, most);
  Array<std::pair<int, double>> terms;
  for (int i = 0; i < left.rows; ++i, A.close_row()) {
    terms.clear();
    left.each(i, [&](int k, double a) {
      right.each(k, [&](int j, double b) { terms.emplace_back(j, a * b); });
    });
    if (!std::is_sorted(terms.begin(), terms.end())) std::sort(terms.begin(), terms.end());
    for (auto term = terms.begin(); term != terms.end();) {
      const int j = term->first;
      double sum = 0;
      for (; term != terms.end() && term->first == j; ++term) sum += term->second;
      if (sum != 0) A.push(j, sum);
    }
  }
  return A;
}

// The rows and the columns that are marked.
inline Built selected(const Rows& whole, const bool* rows, const bool* columns) {
  Array<int> numbers(whole.width);
  for (int j = 0, next = 0; j < whole.width; ++j) numbers[j] = columns[j] ? next++ : -1;
  Built A(whole.rows, whole.entries());
  for (int i = 0; i < whole.rows; ++i) {
    if (!rows[i]) continue;
    whole.each(i, [&](int j, double a) {
      if (numbers[j] >= 0) A.push(numbers[j], a);
    });
    A.close_row();
  }
  return A;
}

}  // namespace gs::edits
