// The balancing's part of the Python module.
#include "balance.h"

#include "balance_cones.h"
#include "model/check.h"
#include "model/held.h"

namespace gs {
namespace {

using Indices = View<const int>;
// A vector that all members share, or a matrix with a row for each.
using Reals = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

constexpr int usual_passes = 10;  // over a member's entries

const double* of_member(const Reals& values, Long k) {
  const bool shared = values.ndim() == 1 || values.shape(0) == 1;
  return values.data() + (shared ? 0 : k * values.shape(1));
}

// A row of units for each member. One problem is one member.
auto balance(int threads, Indices starts, Indices columns, Reals entries, Reals c, Reals row_lower,
             Reals row_upper, Reals lower, Reals upper, Reals q_diagonal, Reals noise) {
  const int m = int(starts.size()) - 1;
  const int n = int(c.shape(c.ndim() - 1));
  const Long members = c.ndim() == 1 ? 1 : c.shape(0);
  const Long width = Long(n) + m + 1;
  Array<double> units(members * width);
  const auto balance_member = [&](Pool& pool, Long k) {
    const BalanceInput lp{m,
                          n,
                          starts.data(),
                          columns.data(),
                          of_member(entries, k),
                          of_member(c, k),
                          q_diagonal.size() ? of_member(q_diagonal, k) : nullptr,
                          of_member(row_lower, k),
                          of_member(row_upper, k),
                          of_member(lower, k),
                          of_member(upper, k),
                          of_member(noise, k)};
    Balance(pool, lp).find(&units[k * width]);
  };
  without_gil([&] {
    // A thread takes part of each pass over a single problem, but whole members of a batch.
    const Long work = (starts(m) + width) * (members == 1 ? 1 : members * usual_passes);
    Pool pool(int(clip<Long>(work / grain, 1, threads)));
    if (members == 1) return balance_member(pool, 0);
    pool.runs(members, members, [&](Long first, Long last) {
      Pool alone(1);
      for (Long k = first; k < last; ++k) balance_member(alone, k);
    });
  });
  return to_numpy(std::move(units));
}

// The columns' units, then the rows', then the objective's. Each row of a cone has a boost.
auto balance_one(int threads, const HeldModel& lp, Numbers boosts) {
  sized(boosts, lp.cones.rows());
  const auto find = [&](const BalanceInput& input) {
    Array<double> units(input.n + input.m + 1);
    Pool pool(int(clip<Long>((input.starts[input.m] + units.size()) / grain, 1, threads)));
    Balance(pool, input).find(units.data());
    return units;
  };
  return to_numpy(without_gil([&] {
    Array<double> q_diagonal(lp.Q.rows), noise(lp.m());
    for (int j = 0; j < lp.Q.rows; ++j)
      lp.Q.each(j, [&](int k, double q) { q_diagonal[j] += k == j ? larger(q, 0.0) : 0; });
    const check::Noise rows(lp);
    for (int i = 0; i < lp.m(); ++i) noise[i] = rows.of(i);
    const BalanceInput input{lp.m(),
                             lp.n(),
                             lp.A.starts,
                             lp.A.indices,
                             lp.A.values,
                             lp.c,
                             lp.Q.rows ? q_diagonal.data() : nullptr,
                             lp.row_lower,
                             lp.row_upper,
                             lp.lower,
                             lp.upper,
                             noise.data()};
    if (!lp.cones.count) return find(input);
    const TiedCones tied(lp, input, boosts.data());
    return tied.spread(find(tied.input()));
  }));
}

}  // namespace

void define_balance(nb::module_ module) {
  module.def("balance", &balance);
  module.def("balance_one", &balance_one);
}

}  // namespace gs
