// Products with the leaves' entries, which are the matrix's own.
#pragma once
#include "../launch.h"
#include "../sliced.h"

namespace gs::ldl {

struct Rectangle {
  Array<int> starts{0}, indices;
  Array<double> values;
};

class SparseProduct {
 public:
  SparseProduct() = default;
  SparseProduct(Pool& pool, Rectangle matrix) : matrix_(std::move(matrix)) {
    constexpr Long short_row = 100;
    const Long rows = Long(matrix_.starts.size()) - 1;
    if (rows > tile && matrix_.starts.back() <= short_row * rows)
      sliced_ =
          slice(pool, rows, matrix_.starts.data(), matrix_.indices.data(), matrix_.values.data());
    edges_ = cut(rows, sliced_ ? tile : 1, [&](Long i) { return 4 * i + matrix_.starts[i]; });
    if (sliced_) matrix_ = {};
  }

  // Calls take(i, row i of the product with v).
  template <class Rule, class Take>
  void run(Pool& pool, const double* v, Take take) const {
    const void* values = sliced_ ? static_cast<const void*>(sliced_.get()) : matrix_.values.data();
    const Operands in{matrix_.starts.data(), matrix_.indices.data(), values, v, 0, 0};
    const Producer produce = sliced_ ? sliced_rows<double, Rule> : sparse_rows<Rule, double, int>;
    pool.run(int(edges_.size()) - 1, [&](int chunk) {
      double t[tile];
      for (Long begin = edges_[chunk]; begin < edges_[chunk + 1]; begin += tile) {
        const Long end = std::min(begin + tile, edges_[chunk + 1]);
        produce(in, begin, end, t);
        for (Long i = begin; i < end; ++i) take(i, t[i - begin]);
      }
    });
  }

 private:
  Rectangle matrix_;  // unless it is sliced
  std::shared_ptr<Sliced<double>> sliced_;
  std::vector<Long> edges_;
};

}  // namespace gs::ldl
