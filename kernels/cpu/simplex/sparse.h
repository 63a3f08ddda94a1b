// The sparse vectors and matrices of the simplex method, and its count of work.
#pragma once
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <vector>

#include "../support.h"

namespace gs::simplex {

// Thrown from any depth when the work has run out.
struct Halt {};

// Work is counted in entries visited, so that results never depend on a clock.
struct Meter {
  std::function<void()> look;  // at the clock and at Ctrl-C, every few milliseconds' work
  double most;
  double most_pivots = infinity;
  bool traced = false;  // whether the tableau keeps its path
  double work = 0, looked = 0;

  // Entries that were read in order, and those that each took a cache miss or a wrong branch.
  void count(double streamed, double scattered = 0) { work += 1.5 * streamed + 10 * scattered; }

  // `ahead` is a forecast of the work that is still to come. At first, half of it is believed.
  void poll(double ahead = 0) {
    constexpr double trial = 0.03;  // of the most
    constexpr double pause = 4e6;
    if (work + (work > trial * most ? ahead : ahead / 2) > most) throw Halt{};
    if (work < looked + pause) return;
    looked = work;
    look();
  }
};

// Dense values, with a list of the places that are not zero.
template <class R>
struct Vector {
  Array<R> value;
  Array<int> index;

  explicit Vector(int size) : value(size) {}
  R operator[](int i) const { return value[i]; }

  void clear() {
    for (int i : index) value[i] = 0;
    index.clear();
  }

  void add(int i, R term) {
    if (value[i] == 0) index.push_back(i);
    const R sum = value[i] + term;
    value[i] = sum == 0 ? R(1e-100)
                        : sum;  // a place in the list is never zero, or it would be listed twice
  }
};

// The rows, or the columns, of a matrix. A line that outgrows its room moves to the store's end.
template <class R>
struct Lines {
  struct Extent {
    int first, last, limit;
  };
  Array<Extent> lines;
  Array<int> index;
  Array<R> value;

  int size() const { return int(lines.size()); }
  int count(int line) const { return lines[line].last - lines[line].first; }
  void clear() {
    lines.clear();
    index.clear();
    value.clear();
  }

  template <class Visit>
  void each(int line, Visit visit) const {
    const int* at = index.data();
    const R* entry = value.data();
    for (int k = lines[line].first, last = lines[line].last; k < last; ++k) visit(at[k], entry[k]);
  }

  // A new line is made by pushing its entries and closing it.
  void push(int i, R entry) {
    index.push_back(i);
    value.push_back(entry);
  }
  void close(int first) { lines.push_back({first, end(), end()}); }
  int end() const { return int(index.size()); }

  void reserve(int line, int more) {
    Extent& e = lines[line];
    if (e.last + more <= e.limit) return;
    const int first = end(), length = e.last - e.first;
    const Long limit = Long(first) + length + more + length / 2 + 4;
    if (limit > std::numeric_limits<int>::max()) throw Halt{};
    index.resize(limit);
    value.resize(limit);
    std::copy_n(&index[e.first], length, &index[first]);
    std::copy_n(&value[e.first], length, &value[first]);
    e = {first, first + length, int(limit)};
  }

  void append(int line, int i, R entry) {
    reserve(line, 1);
    const int k = lines[line].last++;
    index[k] = i;
    value[k] = entry;
  }

  int find(int line, int i) const {
    return int(std::find(index.data() + lines[line].first, index.data() + lines[line].last, i) -
               index.data());
  }

  void erase(int line, int k) {
    const int last = --lines[line].last;
    index[k] = index[last];
    value[k] = value[last];
  }

  // Makes room for so many places before all the others.
  void shift(int count) {
    for (int& i : index) i += count;
  }

  // The same for the lines of a square matrix too.
  void widen(int count) {
    shift(count);
    lines.insert(lines.begin(), count, {0, 0, 0});
  }

  void transpose(const Lines& other, int width) {
    lines.assign(width, {0, 0, 0});
    for (int line = 0; line < other.size(); ++line)
      other.each(line, [&](int i, R) { ++lines[i].limit; });
    int total = 0;
    for (Extent& e : lines) {
      e.first = e.last = total;
      e.limit = total += e.limit;
    }
    index.resize(total);
    value.resize(total);
    for (int line = 0; line < other.size(); ++line)
      other.each(line, [&](int i, R entry) {
        const int k = lines[i].last++;
        index[k] = line;
        value[k] = entry;
      });
  }
};

}  // namespace gs::simplex
