// The part of the Python module for games: the checker's passes over a tree, and dense blocks.
#include "bindings.h"
#include "dense_blocks.h"

namespace gs {
namespace {

using Indices = View<const int>;

// The checker's passes take a tree's sets one by one, and a set comes after that of its parent.
// `counts` and `sequences` have their actions. `parents` leaves out the roots, which come first.

// Each action's share of its set's positive weights; or an equal share, if those are of no use.
void share_out(Indices counts, Indices sequences, View<const double> weights, View<double> shares) {
  if (weights.size() != sequences.size())
    throw std::invalid_argument("a plan needs one weight for each sequence");
  const auto positive = [&](int k) { return weights(k) > 0 ? weights(k) : 0.0; };
  const int* first = sequences.data();
  for (Long h = 0; h < Long(counts.size()); first += counts(h++)) {
    const Span<int> actions{first, first + counts(h)};
    double total = 0;
    for (const int k : actions) total += positive(k);
    const bool is_usable = total > 0 && total < infinity;
    for (const int k : actions) shares(k) = is_usable ? positive(k) / total : 1.0 / counts(h);
  }
}

// Turns shares into a plan.
void descend(Indices counts, Indices sequences, Indices parents, View<const double> masses,
             View<double> plan) {
  const Long roots = Long(masses.size());
  const int* first = sequences.data();
  for (Long h = 0; h < Long(counts.size()); first += counts(h++)) {
    const double reach = h < roots ? masses(h) : plan(parents(h - roots));
    for (const int k : Span<int>{first, first + counts(h)}) plan(k) *= reach;
  }
}

// Finds the most that each set's actions earn, and adds it to its parent. A NaN is passed on.
void induct(Indices counts, Indices sequences, Indices parents, View<double> earned,
            View<double> bests) {
  const Long roots = Long(counts.size() - parents.size());
  const int* last = sequences.data() + sequences.size();
  for (Long h = Long(counts.size()) - 1; h >= 0; last -= counts(h--)) {
    double best = -infinity;
    for (const int k : Span<int>{last - counts(h), last})
      best = std::isnan(earned(k)) ? earned(k) : larger(earned(k), best);
    bests(h) = best;
    if (h >= roots) earned(parents(h - roots)) += best;
  }
}

Csr<int> rows_of(Indices starts, Indices indices, View<const double> values, Long width) {
  return {Long(starts.size()) - 1, width, starts.data(), indices.data(), values.data()};
}

nb::tuple exported(dense::Lines& lines) {
  return nb::make_tuple(to_numpy(std::move(lines.starts)), to_numpy(std::move(lines.numbers)),
                        to_numpy(std::move(lines.scales)));
}

// Of the blocks whose panels, on both sides, would hold at most `most_padding` times their entries.
nb::tuple find_blocks(Pool& pool, Indices starts, Indices indices, View<const double> values,
                      Long width, Long lanes, double most_padding, double tolerance) {
  const auto padded = [=](Long count) { return (count + lanes - 1) / lanes * lanes; };
  const auto is_dense = [=](Long height, Long own_width, Long entries) {
    return padded(height) * own_width + height * padded(own_width) <= 2 * most_padding * entries;
  };
  const Csr<int> A = rows_of(starts, indices, values, width);
  dense::Search found = without_gil([&] { return dense::Search(pool, A, is_dense, tolerance); });
  return nb::make_tuple(exported(found.rows), exported(found.columns),
                        to_numpy(std::move(found.entries)), to_numpy(std::move(found.kinds)),
                        to_numpy(std::move(found.ranks)));
}

// Each kind has five numbers: its first row in `rows`, its height and its width, and where its
// panels begin on the two sides. Returns each kind's largest magnitude, which becomes `target`.
template <class S>
auto fill_panels(Pool& pool, Indices starts, Indices indices, View<const double> values,
                 Indices rows, Indices ranks, View<const Long> table, double target,
                 View<S> of_rows, View<S> of_columns) {
  struct Kind {
    Long first_row, height, width, of_rows, of_columns;
  };
  constexpr Long lanes = DenseBlocks::panel_bytes / sizeof(S);
  const Csr<int> A = rows_of(starts, indices, values, Long(ranks.size()));
  const Kind* kinds = reinterpret_cast<const Kind*>(table.data());
  std::vector<double> largest(table.size() / 5);
  const auto own_rows = [&](const Kind& kind) {
    return Span<int>{rows.data() + kind.first_row, rows.data() + kind.first_row + kind.height};
  };
  without_gil([&] {
    std::vector<std::pair<int, int>> panels;
    for (int k = 0; k < int(largest.size()); ++k)
      for (int panel = 0; panel * lanes < kinds[k].height; ++panel) panels.emplace_back(k, panel);
    pool.each(Long(largest.size()), 1,
              [&](Long k) { largest[k] = dense::largest(A, own_rows(kinds[k])); });
    pool.each(Long(panels.size()), 1, [&](Long job) {
      const auto [k, panel] = panels[job];
      const Kind& kind = kinds[k];
      dense::fill_panel(A, own_rows(kind), ranks.data(), kind.width, target / largest[k], panel,
                        of_rows.data() + kind.of_rows, of_columns.data() + kind.of_columns);
    });
  });
  return to_numpy(std::move(largest));
}

}  // namespace

void define_games(nb::module_ module) {
  module.def("share_out", &share_out);
  module.def("descend", &descend);
  module.def("induct", &induct);
  module.def("find_blocks", &find_blocks);
  module.def("fill_floats", &fill_panels<float>);
  module.def("fill_doubles", &fill_panels<double>);
}

}  // namespace gs
