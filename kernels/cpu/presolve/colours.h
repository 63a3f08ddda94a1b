// Colour refinement (Grohe, Kersting, Mladenov and Selman, arXiv 1307.5697). Lines start with the
// colour of their own data. Each round splits those whose entries meet different sets of colours.
// Once none splits, the lines of a colour can share one value.
//
// A colour is a 64-bit hash. A collision is most unlikely, and the checker would refuse its answer.
#pragma once
#include <cstring>

#include "../bands.h"
#include "../hash.h"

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

class Colouring {
 public:
  Array<Colour> rows, columns;

  // False once more than the share `most` of the lines differ, or if the rounds run out.
  bool refine(Pool& pool, const int* starts, const int* at, const double* values, double most,
              int rounds, const Interrupt& stop) {
    const double lines = double(rows.size() + columns.size());
    int skip = 0;
    while (lines > double(sampled << skip)) ++skip;
    const Bands bands(pool, int(rows.size()), int(columns.size()), starts);
    Array<Colour> sums = bands.totals<Colour>();
    const auto of_row = [&](int i, Colour* own) {
      const int first = starts[i];
      const int last = starts[i + 1];
      Colour sum = 0;
      for (int k = first; k < last; ++k) sum += mixed(columns[at[k]], values[k]);
      const Colour colour = rows[i] = mixed(rows[i] + sum);
      for (int k = first; k < last; ++k) own[at[k]] += mixed(colour, values[k]);
    };
    for (double before = 0; rounds > 0 && !stop; --rounds) {
      const double colours = count(skip);
      if (colours > most * lines) return false;
      if (colours <= before && !skip) return true;
      // A sample is too rough to show that nothing has split.
      const bool levelling = skip && colours < 1.02 * before;
      if (levelling) skip = 0;
      before = levelling ? count(0) : colours;
      bands.sweep(sums, of_row, [&](int j, Colour sum) { columns[j] = mixed(columns[j] + sum); });
    }
    return false;
  }

 private:
  static constexpr Long sampled = 1 << 14;

  // The number of colours, judged by those whose lowest `skip` bits are zero.
  double count(int skip) const {
    const Colour mask = (Colour(1) << skip) - 1;
    Array<Colour> sample;
    for (const auto* colours : {&rows, &columns})
      for (Colour colour : *colours)
        if (!(colour & mask) && (sample.empty() || sample.back() != colour))
          sample.push_back(colour);
    return double(Long(numbered(sample).second) << skip);
  }

 public:
  // Each colour's number, in the order in which they first come; and how many there are.
  static std::pair<Array<int>, int> numbered(const Array<Colour>& colours) {
    std::size_t slots = 2;
    while (slots < 2 * colours.size()) slots *= 2;
    Array<int> first(slots, -1), numbers(colours.size());
    int count = 0;
    for (int k = 0; k < int(colours.size()); ++k) {
      std::size_t slot = colours[k] >> 32 & (slots - 1);
      while (first[slot] >= 0 && colours[first[slot]] != colours[k])
        slot = (slot + 1) & (slots - 1);
      if (first[slot] < 0) first[slot] = k;
      numbers[k] = first[slot] == k ? count++ : numbers[first[slot]];
    }
    return {std::move(numbers), count};
  }
};

}  // namespace gs::presolve
