// One small QP or cone program, as a batch of one member. Its plan and its store serve every one of
// its pattern.
#pragma once
#include "block_plan.h"
#include "model/model.h"
#include "products.h"
#include "resolve.h"
#include "small_cones.h"

namespace GS_PACKS {

GS_CLONES inline int resolve_member(const BatchProblems& b, Resolved& last) {
  return ResolveTile(b, last).solve();
}

template <class Cones>
GS_CLONES void follow_member(const BatchBarrier& b, double* path, Cones* cones) {
  BarrierTile<Cones>(b, 0, path, cones).solve(0);
}

class SmallQp {
 public:
  // It is of no use if a factor would take more than `most_flops`.
  SmallQp(const Model& qp, double most_flops) : n_(qp.n()), size_(qp.n() + qp.m()) {
    list_edges(qp);
    for (int j = 0; j < size_; ++j) {
      stages_.push_back(is_weak(qp, j) ? ldl::Plan::late : ldl::Plan::early);
      probe_.push_back(std::sin(square(j + 1)));
    }
    const ldl::NumberedGraph K(size_, starts_.data(), ends_.data());
    plan_ = ldl::Plan::of(K, stages_.data(), most_flops);
  }

  bool is_planned() const { return plan_.has_value(); }

  // For a QP of the same pattern.
  bool suits(const Model& qp) const {
    for (int j = 0; j < size_; ++j)
      if (stages_[j] == ldl::Plan::early && is_weak(qp, j)) return false;
    return true;
  }

  // The kernels' view of it, from x and y.
  BatchProblems member(const Model& qp, const Units& units, const double* x, const double* y) {
    const auto join = [&](Array<double>& whole, const double* columns, const double* rows) {
      whole.assign(columns, columns + n_);
      whole.insert(whole.end(), rows, rows + (size_ - n_));
      return whole.data();
    };
    const ldl::Plan& p = *plan_;
    const BlockPlan factor{n_,
                           size_,
                           p.pivots,
                           p.leaves,
                           Long(p.firsts.size()) - 1,
                           p.order.data(),
                           p.firsts.data(),
                           p.tops.data(),
                           p.below.data(),
                           p.origins.data(),
                           p.targets.data()};
    const Long length =
        size_ * (BatchMembers::vectors + BatchKkt::vectors) + ends_.size() + 1 + factor.numbers();
    store_.resize((length + 2) * lanes_of_pack);
    double* aligned =
        store_.data() + -std::uintptr_t(store_.data()) % sizeof(Pack) / sizeof(double);
    join(record_, x, y);
    record_.resize(size_ + 3, 0);
    const BatchPlan K{factor,
                      1,
                      1,
                      starts_.data(),
                      ends_.data(),
                      sources_.data(),
                      q_diagonal_.data(),
                      qp.A.values,
                      0,
                      qp.Q.values,
                      0,
                      aligned,
                      length};
    return {K,
            qp.c,
            join(lower_, qp.lower, qp.row_lower),
            join(upper_, qp.upper, qp.row_upper),
            join(units_, units.columns, units.rows),
            probe_.data(),
            record_.data()};
  }

 private:
  // A weak node's own pivot is only the regularisation.
  bool is_weak(const Model& qp, int j) const {
    if (j >= n_) return j < n_ + qp.linear() && qp.least(j) == qp.most(j);
    return q_diagonal_[j] < 0 && std::isinf(qp.lower[j]) && std::isinf(qp.upper[j]);
  }

  // K's lower triangle, by nodes.
  void list_edges(const Model& qp) {
    q_diagonal_.assign(n_, -1);
    for (int j = 0; j < n_ + qp.linear(); ++j) list_edges(qp, j, j);
    qp.each_cone([&](Cone cone) {
      for (int k = 0; k < cone.size; ++k) list_edges(qp, n_ + cone.first + k, n_ + cone.first);
    });
  }

  // Of a node, which also meets those before it from `head` on.
  void list_edges(const Model& qp, int j, int head) {
    const Rows& M = j < n_ ? qp.Q : qp.A;
    const int i = j < n_ ? j : j - n_;
    const bool exists = i < M.rows;  // an LP's Q has no rows
    for (int k = exists ? M.starts[i] : 0; exists && k < M.starts[i + 1]; ++k) {
      if (M.indices[k] == j) q_diagonal_[j] = k;
      if (M.indices[k] >= j) continue;
      ends_.push_back(M.indices[k]);
      sources_.push_back(k);
    }
    for (int other = head; other < j; ++other) {
      ends_.push_back(other);
      sources_.push_back(0);
    }
    starts_.push_back(int(ends_.size()));
  }

  const int n_, size_;
  ldl::List starts_{0}, ends_, sources_, q_diagonal_;
  Array<signed char> stages_;
  std::optional<ldl::Plan> plan_;
  Array<double> probe_, store_, record_, lower_, upper_, units_;
};

}  // namespace GS_PACKS
