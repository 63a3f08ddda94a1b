// The cones of one small problem, as batch.h asks for them. Every block is written out, at the end
// of its rows' edges.
#pragma once
#include "../batch.h"
#include "../cone_barrier.h"
#include "cones.h"
#include "model/check.h"

namespace GS_PACKS {

// The kernel's own error says too little of the checker's, with no polish to follow.
struct Goal {
  double error;    // the checker's
  double runaway;  // the size, in balanced units, of a point that may be on its way along a ray
};

class SmallCones {
 public:
  static constexpr bool possible = true;

  SmallCones(const Model& problem, const Units& balanced, const int* starts, Goal goal)
      : checker_(problem, balanced),
        goal_(goal),
        reduced_(problem.n()),
        cones_(problem.cones),
        first_(problem.n() + problem.linear()),
        rows_(cones_.rows()),
        starts_(starts),
        store_(vectors * std::size_t(rows_)),
        places_(cones_.count + 1) {
    std::fill_n(own(units), rows_, 1.0);
    each([&](Alone<> cone) {
      places_[cone.index + 1] = places_[cone.index] + int(cone.size * (cone.size - 1) / 2);
    });
    entries_.resize(places_.back());
  }

  double count() const { return cones_.count; }

  // From x and y in the user's units, which have this error of the kernel's.
  bool go_on_from(const double* x, double own_error) {
    const double* y = x + reduced_.size();
    const check::Residuals found = checker_.measure(x, y, reduced_.data());
    const double error = larger(found.primal, larger(found.dual, found.gap));
    // Centring may cost a little.
    const bool passes = error <= goal_.error * (centres() ? 1 : 0.5);
    if (passes || (error < least_error_ && !centres())) answer_.assign(x, x + first_ + rows_);
    if (passes || centres()) return passes && ++passes_ <= centrings;
    const bool gains = own_error < least_own_error_ / 2 || error < least_error_ / 2;
    least_own_error_ = smaller(own_error, least_own_error_);
    least_error_ = smaller(error, least_error_);
    idle_ = gains ? 0 : idle_ + 1;
    return idle_ < patience && (gains || checker_.extent(x, y) <= goal_.runaway);
  }

  // Once a point has passed. Off the central path, it is wrong along a cone's boundary by the root
  // of the gap.
  bool centres() const { return passes_ > 0; }

  // The last x and y that passed, or else the best.
  const Array<double>& answer() const { return answer_; }

  // Leaves only A and Q in K.
  void clear(const BatchKkt& K) const {
    each_edge([&](int edge, int) { K.edges[edge] = 0; });
  }

  void tie(Strip sizes) const { run(ConeLargest{{}, &sizes[first_]}); }

  // From y and from b − Ax, which is then none of the bounds' concern.
  template <class Vector>
  void begin(Vector point, Vector infeasibility) {
    for (int k = 0; k < rows_; ++k) {
      own(slack)[k] = -std::exchange(infeasibility(first_ + k), 0);
      own(multiplier)[k] = point(first_ + k);
    }
  }

  template <class Vector>
  Totals<6> shift(Vector point, double primal, double dual) {
    const double shifts[] = {primal, dual};
    const auto totals = run(ConeShift{{}, own(slack), own(multiplier), own(units), shifts});
    for (int k = 0; k < rows_; ++k) point(first_ + k) = own(multiplier)[k];
    return totals;
  }

  // Adds the slacks to b − Ax, and returns the complementarity.
  template <class Vector>
  double linearise(Vector point, Vector infeasibility) {
    for (int k = 0; k < rows_; ++k) {
      own(multiplier)[k] = point(first_ + k);
      own(residual)[k] = infeasibility(first_ + k) += own(slack)[k];
    }
    return run(ConeScaling{{},
                           own(w),
                           own(eta),
                           own(scaled),
                           own(determinant),
                           own(aim),
                           own(h),
                           own(slack),
                           own(multiplier),
                           own(residual)})[0];
  }

  void add_blocks(const BatchKkt& K) {
    run(ConeBlocks{
        {}, &K.pivots[first_], entries_.data(), places_.data(), own(w), own(eta), rows_, 0});
    each_edge([&](int edge, int entry) { K.edges[edge] = entries_[entry]; });
  }

  // `rhs` becomes the solution.
  template <class Solve>
  void direction(Strip rhs, Solve solve) {
    constexpr double whole[] = {1, 1};
    std::copy_n(own(h), rows_, &rhs[first_]);
    solve();
    terms_ = run(ConeDirection{{}, state(), &rhs[first_], whole});
  }

  double term(int k) const { return terms_[k]; }

  void correct(double mu, double trust) {
    const double scalars[] = {mu, trust};
    run(ConeMehrotra{{}, {state(), own(h), own(slack), own(residual)}, scalars});
  }

  void move(double length) {
    run(ConeMove{{}, state(), own(slack), own(h), own(residual), &length});  // h is set anew
  }

 private:
  static constexpr int centrings = 2;
  static constexpr int patience = 10;  // steps in which neither error halves

  enum { slack, multiplier, residual, h, units, w, eta, scaled, determinant, aim, ds, dz, vectors };

  double* own(int vector) { return store_.data() + vector * std::size_t(rows_); }

  ConeState state() {
    return {own(w), own(eta), own(scaled), own(determinant), own(aim), own(ds), own(dz)};
  }

  template <class Visit>
  void each(Visit visit) const {
    for (int k = 0; k < cones_.count; ++k)
      visit(Alone<>{k, cones_.starts[k], cones_.starts[k + 1] - cones_.starts[k]});
  }

  // With its place among the blocks' entries.
  template <class Visit>
  void each_edge(Visit visit) const {
    int entry = 0;
    each([&](Alone<> cone) {
      cone.tail([&](Long i) {
        const int end = starts_[first_ + i + 1];
        for (int edge = end - int(i - cone.head); edge < end; ++edge) visit(edge, entry++);
      });
    });
  }

  template <class Op>
  Totals<std::max(Op::terms, 1)> run(Op op) const {
    Totals<std::max(Op::terms, 1)> totals{};
    run_cones(op, cones_.starts, 0, cones_.count, totals.of);
    return totals;
  }

  check::Checker checker_;
  const Goal goal_;
  double least_error_ = infinity;
  double least_own_error_ = infinity;
  int idle_ = 0;
  int passes_ = 0;
  Array<double> reduced_, answer_;
  const Cones cones_;
  const int first_;  // node
  const int rows_;
  const int* const starts_;  // of K's edges
  Array<double> store_, entries_;
  Array<int> places_;
  Totals<5> terms_{};  // of the last direction
};

}  // namespace GS_PACKS
