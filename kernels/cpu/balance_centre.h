// The units that no entry decides: the objective's, and one for each connected part of A.
//
// A limit of 1 among many of 1e-15 is, in other units, a stand-in for infinity among many of 1.
// Only a solution could tell which was meant, so the user's units say where to look for the bounds
// and the costs that count. The median of all that lie near those then comes to 1.
#pragma once
#include <numeric>

#include "balance_terms.h"

namespace gs {

using Kinds = std::initializer_list<const Border*>;

constexpr float near_bits = 16;  // terms that are no further apart count together

// A rough median of the residuals, or a hugely negative one if there are none. A term weighs most
// near `one`, the residual of a 1 in the user's units. But no demand is too large to count.
inline float weighted_median(Kinds kinds, const Array<float>& logs, float one) {
  constexpr float bin = 4;
  constexpr int reach = 300;  // in bins
  std::array<double, 2 * reach + 1> weights{};
  int first = 2 * reach, last = 0;  // of the bins in use, which as a rule are few
  for (const Border* kind : kinds)
    for (const Term term : kind->terms) {
      const float t = clip(kind->residual(term, logs) - one, -reach * bin, reach * bin);
      const float distance = kind->demands ? smaller(t, 0.0f) : t;
      const int place = int(t / bin + reach + 0.5f);
      weights[place] += steep_window(distance, near_bits);
      first = smaller(first, place);
      last = larger(last, place);
    }
  if (first > last) return one - bin * reach;
  for (int place = first; place < last; ++place) weights[place + 1] += weights[place];
  int middle = first;
  while (weights[middle] < weights[last] / 2) ++middle;
  return one + bin * float(middle - reach);
}

// Where the terms that count lie. Those that can leave the LP without an optimum come first, unless
// they are mere rounding: the checker sees them only in units that are about as small.
inline float likely_residual(Kinds critical, Kinds all, const Array<float>& logs, float one) {
  const float found = weighted_median(critical, logs, one);
  return found - one >= rounding_bits ? found : weighted_median(all, logs, one);
}

// Of the residuals near the likely one. NaN if there are none.
inline float median_residual(Kinds kinds, const Array<float>& logs, float likely) {
  constexpr std::size_t enough = 1 << 15;  // of many, an even sample of so many will do
  Array<float> found;
  std::size_t count = 0;
  for (const Border* kind : kinds) count += kind->terms.size();
  found.reserve(count);
  for (const Border* kind : kinds)
    for (const Term term : kind->terms)
      if (const float t = kind->residual(term, logs); std::abs(t - likely) <= near_bits)
        found.push_back(t);
  if (found.empty()) return NAN;
  if ((count = found.size()) > enough) {
    for (std::size_t k = 0; k < enough; ++k) found[k] = found[k * count / enough];
    found.resize(enough);
  }
  const auto middle = found.begin() + (found.size() - 1) / 2;
  std::nth_element(found.begin(), middle, found.end());
  return *middle;
}

// Brings the usual bound and the usual cost to 1.
inline void centre(const BalanceTerms& terms, Array<float>& logs) {
  const size_t lines = logs.size() - 1;
  const double total = std::accumulate(logs.begin(), logs.end() - 1, 0.0);
  const float mean = lines ? float(total / double(lines)) : 0;

  const Kinds demands = {&terms.row_demands, &terms.column_demands};
  const Kinds bounds = {&terms.row_demands, &terms.column_demands, &terms.row_limits,
                        &terms.column_limits};
  const float bound = likely_residual(demands, bounds, logs, -mean);
  float shift = median_residual({&terms.row_demands, &terms.row_limits}, logs, bound);
  if (std::isnan(shift)) shift = median_residual(bounds, logs, bound);
  if (std::isnan(shift)) shift = 0;
  for (size_t k = 0; k < lines; ++k) logs[k] += shift;

  const Kinds costs = {&terms.costs, &terms.gains, &terms.curvatures};
  const float cost = likely_residual({&terms.gains}, costs, logs, mean + shift - logs.back());
  if (const float usual = median_residual(costs, logs, cost); !std::isnan(usual))
    logs.back() += usual;
}

struct Parts {
  Array<int> of;  // each line
  int count = 0;
};

inline Parts connected_parts(const BalanceInput& lp) {
  Array<int> parents(lp.n + lp.m);
  std::iota(parents.begin(), parents.end(), 0);
  const auto root = [&](int line) {
    for (; parents[line] != line; line = parents[line]) parents[line] = parents[parents[line]];
    return line;
  };
  for (int i = 0; i < lp.m; ++i) {
    int own = lp.n + i;
    for (int k = lp.starts[i]; k < lp.starts[i + 1]; ++k) {
      if (parents[lp.columns[k]] == own || lp.entries[k] == 0) continue;
      const int other = root(lp.columns[k]);
      parents[larger(own, other)] = smaller(own, other);
      own = smaller(own, other);
    }
  }
  int count = 0;
  for (int line = 0; line < lp.n + lp.m; ++line)
    parents[line] = parents[line] == line ? count++ : parents[parents[line]];
  return {std::move(parents), count};
}

// For each part, whether a demand or a cost draws it away from zero.
inline Array<char> parts_that_matter(const BalanceInput& lp, const BalanceTerms& terms,
                                     const Parts& parts) {
  Array<char> matters(parts.count);
  for (const Border* kind : {&terms.row_demands, &terms.column_demands})
    for (const Term term : kind->terms) matters[parts.of[term.line]] = true;
  for (int j = 0; j < lp.n; ++j)
    if (!matters[parts.of[j]])
      matters[parts.of[j]] = (lp.c[j] < 0 && lp.upper[j] > 0) || (lp.c[j] > 0 && lp.lower[j] < 0);
  return matters;
}

// Moves each part as a whole to those of its own terms that are nearest to 1, however far that is.
// But where zero solves a part, none of its terms matters.
inline void centre_parts(const BalanceInput& lp, const BalanceTerms& terms, const Parts& parts,
                         Array<float>& logs) {
  Array<double> forces(parts.count), weights(parts.count);
  for (const Border* kind : terms.border())
    for (const Term term : kind->terms) {
      const float t = kind->residual(term, logs) / kind->own;
      const double weight = double(kind->weight) * steep_window(t, near_bits);
      forces[parts.of[term.line]] += weight * t;
      weights[parts.of[term.line]] += weight;
    }
  const Array<char> matters = parts_that_matter(lp, terms, parts);
  for (int k = 0; k < lp.n + lp.m; ++k)
    if (const int part = parts.of[k]; matters[part] && weights[part] > 0)
      logs[k] -= float(forces[part] / weights[part]);
}

}  // namespace gs
