// A sparse matrix that can lose and gain entries, and be walked by rows and by columns.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "../support.h"

namespace gs::presolve {

constexpr double rounding = 1e-13;  // relative differences below this are taken for none

inline double sum_or_zero(double a, double b) {
  return std::abs(a + b) <= rounding * std::abs(b) ? 0.0 : a + b;
}

struct Term {
  int index;
  double value;
};
using Terms = Array<Term>;

enum Side { by_row, by_column };

class Matrix {
 public:
  Long work = 0;  // entries visited

  Matrix(int m, int n, const int* starts, const int* columns, const double* values) {
    entries_.reserve(starts[m] + starts[m] / 4);
    lines_[by_row].resize(m);
    lines_[by_column].resize(n);
    for (int i = 0; i < m; ++i)
      for (int k = starts[i]; k < starts[i + 1]; ++k) {
        if (values[k] == 0) continue;
        entries_.push_back({{i, columns[k]}, values[k]});
        ++lines_[by_row][i].room;
        ++lines_[by_column][columns[k]].room;
      }
    for (Side side : {by_row, by_column}) {
      Long start = 0;
      for (Line& line : lines_[side]) {
        line.start = start;
        start += line.room;
      }
      lists_[side].reserve(2 * start);
      lists_[side].resize(start);
      for (int e = 0; e < int(entries_.size()); ++e) enter(side, e);
    }
  }

  int count(Side side, int line) const { return lines_[side][line].count; }

  // visit(index, value) may remove entries, but must not add any or walk this same line.
  template <class Visit>
  void each(Side side, int number, Visit visit) {
    walk(side, number, [&](Entry& entry) { visit(entry.at[!side], entry.value); });
  }

  void copy(Side side, int number, Terms& terms) {
    terms.clear();
    each(side, number, [&](int index, double value) { terms.push_back({index, value}); });
  }

  void clear(Side side, int number) {
    walk(side, number, [&](Entry& entry) { remove(entry); });
    lines_[side][number].length = 0;
  }

  double get(int i, int j) {
    const Entry* entry = find(i, j);
    return entry ? entry->value : 0.0;
  }

  // An entry that cancels is removed.
  void add(int i, int j, double value) {
    if (Entry* entry = find(i, j)) {
      if ((entry->value = sum_or_zero(entry->value, value)) == 0) remove(*entry);
    } else if (value != 0) {
      entries_.push_back({{i, j}, value});
      work += 8;
      for (Side side : {by_row, by_column}) enter(side, int(entries_.size()) - 1);
    }
  }

 private:
  struct Entry {
    int at[2];
    double value;  // zero once removed; a line forgets it when it is next walked
  };
  struct Line {
    Long start = 0;
    int length = 0, room = 0, count = 0;
  };

  template <class Visit>
  void walk(Side side, int number, Visit visit) {
    Line& line = lines_[side][number];
    int* list = lists_[side].data() + line.start;
    int kept = 0;
    for (int k = 0, length = line.length; k < length; ++k)
      if (Entry& entry = entries_[list[k]]; entry.value != 0) {
        list[kept++] = list[k];
        visit(entry);
      }
    work += line.length + 1;
    line.length = kept;
  }

  Entry* find(int i, int j) {
    const Side side = count(by_row, i) < count(by_column, j) ? by_row : by_column;
    const int at[] = {i, j};
    Entry* found = nullptr;
    walk(side, at[side],
         [&](Entry& entry) { found = entry.at[!side] == at[!side] ? &entry : found; });
    return found;
  }

  void remove(Entry& entry) {
    entry.value = 0;
    for (Side side : {by_row, by_column}) --lines_[side][entry.at[side]].count;
  }

  void enter(Side side, int e) {
    Line& line = lines_[side][entries_[e].at[side]];
    Array<int>& lists = lists_[side];
    if (line.length == line.room) {
      const Long start = Long(lists.size());
      lists.resize(start + (line.room = 2 * line.room + 2));
      std::copy_n(lists.begin() + line.start, line.length, lists.begin() + start);
      line.start = start;
    }
    lists[line.start + line.length++] = e;
    ++line.count;
  }

  Array<Entry> entries_;
  Array<Line> lines_[2];
  Array<int> lists_[2];  // the entries of each line
};

}  // namespace gs::presolve
