// A sparse matrix that can lose and gain entries, and be walked by rows and by columns.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "../pool.h"
#include "../support.h"

namespace gs::presolve {

constexpr double rounding = 1e-13;  // relative differences below this are taken for none

inline double sum_or_zero(double a, double b) {
  return std::abs(a + b) <= rounding * std::abs(b) ? 0.0 : a + b;
}

#pragma pack(push, 4)
struct Term {
  int index;
  double value;
};
#pragma pack(pop)
using Terms = Array<Term>;

enum Side { by_row, by_column };

constexpr Long shared_lines = 8192;  // that are worth handing to another thread

class Matrix {
 public:
  Long work = 0;  // entries visited
  Long size = 0;  // entries that are left

  Matrix(Pool& pool, int m, int n, const int* starts, const int* columns, const double* values) {
    const int room = starts[m] + starts[m] / 4;
    const auto list_rows = [&] {
      entries_.reserve(room);
      open(by_row, m, room);
      for (int i = 0; i < m; ++i) {
        int count = 0;
        for (int k = starts[i]; k < starts[i + 1]; ++k) {
          entries_.push_back({{i, columns[k]}, values[k]});
          lists_[by_row].push_back(k);
          count += values[k] != 0;
        }
        const int length = starts[i + 1] - starts[i];
        lines_[by_row][i] = {starts[i], length, length};
        size += counts_[by_row][i] = count;
      }
    };
    const auto list_columns = [&] {
      open(by_column, n, room);
      Array<int>& counts = counts_[by_column];
      for (int k = 0; k < starts[m]; ++k) counts[columns[k]] += values[k] != 0;
      Long start = 0;
      for (int j = 0; j < n; start += counts[j++]) lines_[by_column][j] = {start, 0, counts[j]};
      lists_[by_column].resize(start);
      for (int k = 0; k < starts[m]; ++k) {
        Line& line = lines_[by_column][columns[k]];
        if (values[k] != 0) lists_[by_column][line.start + line.length++] = k;
      }
    };
    pool.both(starts[m] > shared_lines, list_rows, list_columns);
  }

  int count(Side side, int line) const { return counts_[side][line]; }

  // Calls visit(index, value), and changes nothing, so that threads may share the lines.
  template <class Visit>
  void read(Side side, int number, Visit visit) const {
    const Line line = lines_[side][number];
    const int* list = lists_[side].data() + line.start;
    for (int k = 0; k < line.length; ++k)
      if (const Entry& entry = entries_[list[k]]; entry.value != 0)
        visit(entry.at[!side], entry.value);
  }

  // visit(index, value) may remove entries, but must not add any or walk this same line.
  template <class Visit>
  void each(Side side, int number, Visit visit) {
    walk(side, number, [&](Entry& entry) { visit(entry.at[!side], entry.value); });
  }

  // Whether test(index, value) holds for some entry. It looks no further than the first.
  template <class Test>
  bool any(Side side, int number, Test test) {
    if (lines_[side][number].length > 2 * count(side, number)) tidy(side, number);
    const Line line = lines_[side][number];
    const int* list = lists_[side].data() + line.start;
    const int* found = std::find_if(list, list + line.length, [&](int e) {
      return entries_[e].value != 0 && test(entries_[e].at[!side], entries_[e].value);
    });
    work += found - list + 1;
    return found < list + line.length;
  }

  // Before a `read`: forgets the line's removed entries, and counts the visit.
  void tidy(Side side, int number) {
    if (lines_[side][number].length > count(side, number)) {
      walk(side, number, [](Entry&) {});
    } else {
      work += count(side, number) + 1;
    }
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
      ++size;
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
    int length = 0, room = 0;
  };

  void open(Side side, int lines, Long entries) {
    lines_[side].resize(lines);
    counts_[side].resize(lines);
    lists_[side].reserve(2 * entries);
  }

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
    for (Side side : {by_row, by_column}) --counts_[side][entry.at[side]];
    --size;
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
    ++counts_[side][entries_[e].at[side]];
  }

  Array<Entry> entries_;
  Array<Line> lines_[2];
  Array<int> counts_[2];
  Array<int> lists_[2];  // the entries of each line
};

}  // namespace gs::presolve
