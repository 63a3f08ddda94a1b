// Colour refinement (Grohe, Kersting, Mladenov and Selman, arXiv 1307.5697). Lines start with the
// colour of their own data. Each round splits those whose entries meet different sets of colours.
// Once none splits, the lines of a colour can share one value.
//
// A colour is a 64-bit hash. A collision is most unlikely, and the checker would refuse its answer.
#pragma once
#include <cstring>

#include "../support.h"

namespace gs::presolve {

using Colour = std::uint64_t;

inline Colour mixed(Colour h) {
  h = (h ^ h >> 31) * 0x9e3779b97f4a7c15;
  h = (h ^ h >> 29) * 0xbf58476d1ce4e5b9;
  return h ^ h >> 32;
}

inline Colour mixed(Colour h, double value) {
  Colour bits;
  value += 0.0;  // which has no negative zero
  std::memcpy(&bits, &value, sizeof bits);
  return mixed(h + mixed(bits + 1));
}

class Colouring {
 public:
  Array<Colour> rows, columns;

  // False once more than the share `most` of the lines differ, or if the rounds run out.
  bool refine(const int* starts, const int* at, const double* values, double most, int rounds,
              const Interrupt& stop) {
    const double lines = double(rows.size() + columns.size());
    int skip = 0;
    while (lines > double(sampled << skip)) ++skip;
    Array<Colour> sums(columns.size());
    for (double before = 0; rounds > 0 && !stop; --rounds) {
      const double colours = count(skip);
      if (colours > most * lines) return false;
      if (colours <= before && !skip) return true;
      // A sample is too rough to show that nothing has split.
      const bool levelling = skip && colours < 1.02 * before;
      if (levelling) skip = 0;
      before = levelling ? count(0) : colours;
      for (std::size_t i = 0; i < rows.size(); ++i) {
        Colour sum = 0;
        for (int k = starts[i]; k < starts[i + 1]; ++k) sum += mixed(columns[at[k]], values[k]);
        rows[i] = mixed(rows[i] + mixed(sum));
        for (int k = starts[i]; k < starts[i + 1]; ++k) sums[at[k]] += mixed(rows[i], values[k]);
      }
      for (std::size_t j = 0; j < columns.size(); ++j)
        columns[j] = mixed(columns[j] + mixed(std::exchange(sums[j], 0)));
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
