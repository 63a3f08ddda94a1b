// Colour refinement (Grohe, Kersting, Mladenov and Selman, arXiv 1307.5697). Lines start with the
// colour of their own data. Each round splits those whose entries meet different sets of colours.
// Once none splits, the lines of a colour can share one value.
//
// A colour is a 64-bit hash. A collision is most unlikely, and the checker would refuse its answer.
#pragma once
#include <cstring>

#include "../hash.h"
#include "../rearrange.h"

namespace gs::presolve {

using Colour = Hash;
using gs::mixed;

inline Colour bits_of(double value) {
  Colour bits;
  value += 0.0;  // which has no negative zero
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

inline Colour mixed(Colour h, double value) { return mixed(h + bits_of(value)); }

// Each colour's number, in the order in which they first come; and how many there are.
inline std::pair<Array<int>, int> numbered(const Array<Colour>& colours) {
  std::size_t slots = 2;
  while (slots < 2 * colours.size()) slots *= 2;
  Array<int> first(slots, -1), numbers(colours.size());
  int count = 0;
  for (int k = 0; k < int(colours.size()); ++k) {
    std::size_t slot = colours[k] >> 32 & (slots - 1);
    while (first[slot] >= 0 && colours[first[slot]] != colours[k]) slot = (slot + 1) & (slots - 1);
    if (first[slot] < 0) first[slot] = k;
    numbers[k] = first[slot] == k ? count++ : numbers[first[slot]];
  }
  return {std::move(numbers), count};
}

// The rows, or the columns.
struct Classes {
  Array<Colour> colours;
  Array<int> of = {};      // each line's class, as of the last `split`
  Array<int> firsts = {};  // each class's first line

  // The number of colours, judged by those whose lowest `skip` bits are zero.
  Long estimate(int skip) const {
    const Colour mask = (Colour(1) << skip) - 1;
    Array<Colour> sample;
    for (Colour colour : colours)
      if (!(colour & mask) && (sample.empty() || sample.back() != colour)) sample.push_back(colour);
    return Long(numbered(sample).second) << skip;
  }

  // The lines that have left their class's colour form new classes. Returns the number of all.
  Long split() {
    Array<int> leavers;
    Array<Colour> theirs;
    of.resize(colours.size());
    for (int line = 0; line < int(colours.size()); ++line) {
      if (!firsts.empty() && colours[line] == colours[firsts[of[line]]]) continue;
      leavers.push_back(line);
      theirs.push_back(colours[line]);
    }
    const Array<int> numbers = numbered(theirs).first;
    const int before = int(firsts.size());
    for (std::size_t k = 0; k < leavers.size(); ++k) {
      of[leavers[k]] = before + numbers[k];
      if (of[leavers[k]] == int(firsts.size())) firsts.push_back(leavers[k]);
    }
    return Long(firsts.size());
  }

  // Numbers the classes in the order of their first lines.
  void sort() {
    firsts.clear();
    split();
  }
};

// For the entries' values. They are as good as random, so a sum of their products with colours
// stands for a set of such pairs.
inline Bulk<Colour> weights_of(Pool& pool, const Csr<int>& A) {
  Bulk<Colour> weights(A.starts[A.rows]);
  pool.each(A.starts[A.rows], grain, [&](Long k) { weights[k] = mixed(1, A.values[k]) | 1; });
  return weights;
}

// False once more than the share `most` of the lines differ, or if the rounds run out.
inline bool refine(Pool& pool, const Csr<int>& A, Classes& rows, Classes& columns, double most,
                   int rounds, const Interrupt& stop) {
  constexpr Long sampled_lines = 1 << 13;
  const Long lines = A.rows + A.width;
  int skip = 0;
  while (lines > sampled_lines << skip) ++skip;
  const auto count = [&] {
    if (skip) return double(rows.estimate(skip) + columns.estimate(skip));
    return double(rows.split() + columns.split());
  };
  const Bands bands(pool, int(A.rows), int(A.width), A.starts);
  const Bulk<Colour> sums = bands.totals<Colour>();
  Bulk<Colour> weights;
  const auto of_row = [&, A](int i, Colour* __restrict own) {
    const int first = A.starts[i];
    const int last = A.starts[i + 1];
    Colour sum = 0;
    for (int k = first; k < last; ++k) sum += columns.colours[A.indices[k]] * weights[k];
    const Colour colour = rows.colours[i] = mixed(rows.colours[i] + sum);
    for (int k = first; k < last; ++k) own[A.indices[k]] += colour * weights[k];
  };
  const auto of_column = [&](int j, Colour sum) {
    columns.colours[j] = mixed(columns.colours[j] + sum);
  };
  double before = 0;
  for (int round = 0; round < rounds && !stop; ++round) {
    const double colours = count();
    if (colours > most * double(lines)) return false;
    if (colours <= before && !skip) return true;
    // A sample is too rough to show that nothing has split.
    const bool levelling = skip && colours < 1.02 * before;
    if (levelling) skip = 0;
    if (!round) weights = weights_of(pool, A);
    before = levelling ? count() : colours;
    bands.sweep(sums, of_row, of_column);
  }
  return false;
}

}  // namespace gs::presolve
