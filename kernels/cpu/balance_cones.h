// What the balancing sees of a model with cones: each cone as one row, so that it gets one unit.
//
// The cones' constants are bounds of those rows, and also the entries of one more column. As
// bounds alone they would be too light to keep units from drifting along a chain.
#pragma once
#include "balance_terms.h"
#include "model/model.h"

namespace gs {

class TiedCones {
 public:
  // Each row of a cone is first multiplied by its boost.
  TiedCones(const Model& lp, const BalanceInput& whole, const double* boosts)
      : lp_(lp),
        starts_(whole.starts, whole.starts + lp.linear() + 1),
        columns_(whole.columns, whole.columns + starts_.back()),
        entries_(whole.entries, whole.entries + starts_.back()),
        c_(extended(whole.c, 0)),
        q_diagonal_(whole.q_diagonal ? extended(whole.q_diagonal, 0) : Array<double>()),
        lower_(extended(whole.lower, -infinity)),
        upper_(extended(whole.upper, infinity)),
        row_lower_(whole.row_lower, whole.row_lower + lp.linear()),
        row_upper_(whole.row_upper, whole.row_upper + lp.linear()),
        noise_(whole.noise, whole.noise + lp.linear()) {
    columns_.reserve(lp.A.entries() + lp.cones.count);
    entries_.reserve(columns_.capacity());
    Array<double> h;
    lp.each_cone(
        [&](Cone cone) { add(cone, whole.noise, boosts + (cone.first - lp.linear()), h); });
  }

  BalanceInput input() const {
    return {int(noise_.size()),
            int(c_.size()),
            starts_.data(),
            columns_.data(),
            entries_.data(),
            c_.data(),
            q_diagonal_.empty() ? nullptr : q_diagonal_.data(),
            row_lower_.data(),
            row_upper_.data(),
            lower_.data(),
            upper_.data(),
            noise_.data(),
            true};
  }

  // From the units of that input to those of the model.
  Array<double> spread(const Array<double>& tied) const {
    Array<double> units(tied.begin(), tied.begin() + lp_.n());
    units.reserve(lp_.n() + lp_.m() + 1);
    const double* row = tied.data() + lp_.n() + 1;
    units.insert(units.end(), row, row + lp_.linear());
    row += lp_.linear();
    lp_.each_cone([&](Cone cone) { units.insert(units.end(), cone.size, *row++); });
    units.push_back(tied.back());
    return units;
  }

 private:
  Array<double> extended(const double* of_columns, double last) const {
    Array<double> values(lp_.n() + 1, last);
    std::copy_n(of_columns, lp_.n(), values.begin());
    return values;
  }

  void add(Cone cone, const double* noise, const double* boosts, Array<double>& h) {
    double size = 0;
    // A rotated cone's heads say nothing of its size, as they depend on the boost.
    double bound = 0;
    h.resize(cone.size);
    for (int k = 0; k < cone.size; ++k) {
      const int i = cone.first + k;
      lp_.A.each(i, [&](int j, double a) { add_entry(j, boosts[k] * a); });
      h[k] = std::abs(lp_.row_lower[i]) > noise[i] ? -boosts[k] * lp_.row_lower[i] : 0;
      size = larger(size, std::abs(h[k]));
      bound = cone.rotated && k < 2 ? bound : larger(bound, std::abs(h[k]));
    }
    if (size > 0) add_entry(lp_.n(), size);
    starts_.push_back(int(columns_.size()));
    const bool demands = cone.outside(h.data(), h.data());
    row_lower_.push_back(demands ? bound : -bound);
    row_upper_.push_back(bound);
    noise_.push_back(0);
  }

  void add_entry(int j, double a) {
    columns_.push_back(j);
    entries_.push_back(a);
  }

  const Model& lp_;
  Array<int> starts_, columns_;
  Array<double> entries_, c_, q_diagonal_, lower_, upper_, row_lower_, row_upper_, noise_;
};

}  // namespace gs
