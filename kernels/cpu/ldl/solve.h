// x = W⁻ᵀ·D·W⁻¹·b.
//
// The leaves take a sparse product each way. The subtrees are dealt into a few parts, whatever the
// count of threads. Going forward, each part has a vector of its own, of which it touches only its
// own columns and the trunk's, so parts never collide.
#pragma once
#include "numeric.h"
#include "sweeps.h"

namespace gs::ldl {

template <class Real>
class Solver {
 public:
  Solver(const Structure& structure, const Factor<Real>& factor)
      : s_(structure),
        f_(factor),
        shared_(s_.size),
        leaf_edges_(cut(s_.leaves, 1, [](Long j) { return 2 * j; })) {
    const int groups = int(s_.groups.size()) - 1, count = std::clamp(groups, 1, most_parts);
    for (int part = 0; part <= count; ++part) edges_.push_back(s_.groups[groups * part / count]);
    for (int part = 0; part < count; ++part) vectors_.emplace_back(new double[s_.size]);
  }

  void solve(Pool& pool, const double* b, double* x) const {
    const int count = int(vectors_.size()), trunk = s_.first_column(s_.trunk()),
              last = int(s_.panels.size());
    const int *order = s_.order.data(), leaves = s_.leaves;
    const double* inverse = f_.inverse();
    double* v = shared_.data();
    pool.run(int(leaf_edges_.size()) - 1, [&](int chunk) {
      for (Long j = leaf_edges_[chunk]; j < leaf_edges_[chunk + 1]; ++j)
        v[j] = b[order[j]] * inverse[j];
    });
    s_.from_leaves.run<Plain>(pool, v,
                              [=](Long i, double t) { v[leaves + i] = b[order[leaves + i]] - t; });
    pool.run(count, [&](int part) {
      const int first = s_.first_column(edges_[part]), end = s_.first_column(edges_[part + 1]);
      double* own = vectors_[part].get();
      std::copy(v + first, v + end, own + first);
      std::fill(own + trunk, own + s_.size, 0.0);
      forward(edges_[part], edges_[part + 1], own, nullptr);
      std::copy(own + first, own + end, v + first);
    });
    for (const auto& own : vectors_)
      for (int j = trunk; j < s_.size; ++j) v[j] += own[j];
    forward(s_.trunk(), last, v, &pool);
    backward(s_.trunk(), last, v, &pool);
    pool.run(count, [&](int chunk) {
      const int part = count - 1 - chunk;  // the last are still in the cache
      backward(edges_[part], edges_[part + 1], v, nullptr);
      for (int j = s_.first_column(edges_[part]); j < s_.first_column(edges_[part + 1]); ++j)
        x[order[j]] = v[j];
    });
    for (int j = trunk; j < s_.size; ++j) x[order[j]] = v[j];
    s_.to_leaves.run<Plain>(pool, v,
                            [=](Long j, double t) { x[order[j]] = v[j] - t * inverse[j]; });
  }

 private:
  static constexpr int most_parts = 8, most_pieces = 8;
  static constexpr int narrow = 6;             // panels up to this wide are taken by scalar code
  static constexpr int ahead = 256;            // row numbers
  static constexpr Long piece_entries = 8000;  // fewer are not worth another thread

  using Rows = PanelRows<Real>;

  static int count_pieces(const Rows& rows) {
    return int(std::min<Long>(Long(rows.last) * rows.width / piece_entries / 2 * 2, most_pieces));
  }
  static Rows piece(Rows rows, int k, int of) {
    rows.first = int(Long(rows.last) * k / of);
    rows.last = int(Long(rows.last) * (k + 1) / of);
    return rows;
  }

  GS_CLONES static void scatter_piece(Rows rows, const double* t, double* v) {
    rows.template scatter<0>(t, v);
  }
  GS_CLONES static void gather_piece(Rows rows, const double* v, double* sums) {
    rows.template gather<0>(v, sums);
  }

  GS_INLINE Rows rows_of(const Panel& p) const {
    return {f_.values() + p.values + p.width * p.width, s_.rows.data() + p.rows, p.width, 0,
            p.height};
  }

  GS_INLINE PanelSquare<Real> square_of(const Panel& p) const {
    return {f_.values() + p.values, f_.inverse() + p.first, p.width};
  }

  template <int Width>
  GS_INLINE void forward_panel(const Panel& p, double* v, Pool* pool) const {
    alignas(32) double t[Width ? Width : widest];
    square_of(p).template forward<Width>(v + p.first, t);
    const Rows rows = rows_of(p);
    const int pieces = !Width && pool ? count_pieces(rows) : 0;
    if (!pieces) return rows.template scatter<Width>(t, v);
    pool->run(pieces, [&](int k) { scatter_piece(piece(rows, k, pieces), t, v); });
  }

  template <int Width>
  GS_INLINE void backward_panel(const Panel& p, double* v, Pool* pool) const {
    alignas(32) double sums[Width ? Width : widest];
    prefetch(s_.rows.data() + p.rows, -ahead);
    const Rows rows = rows_of(p);
    if (const int pieces = !Width && pool ? count_pieces(rows) : 0) {
      alignas(64) double partial[most_pieces][widest];
      pool->run(pieces, [&](int k) { gather_piece(piece(rows, k, pieces), v, partial[k]); });
      for (int j = 0; j < p.width; ++j) sums[j] = partial[0][j];
      for (int k = 1; k < pieces; ++k)
        for (int j = 0; j < p.width; ++j) sums[j] += partial[k][j];
    } else {
      rows.template gather<Width>(v, sums);
    }
    square_of(p).template backward<Width>(v + p.first, sums);
  }

  GS_CLONES void forward(int first, int last, double* v, Pool* pool) const {
    for (int p = first; p < last; ++p) {
      const Panel& panel = s_.panels[p];
      by_width<narrow>(panel.width,
                       [&](auto width) GS_INLINED { forward_panel<width>(panel, v, pool); });
    }
  }

  GS_CLONES void backward(int first, int last, double* v, Pool* pool) const {
    for (int p = last - 1; p >= first; --p) {
      const Panel& panel = s_.panels[p];
      by_width<narrow>(panel.width,
                       [&](auto width) GS_INLINED { backward_panel<width>(panel, v, pool); });
    }
  }

  const Structure& s_;
  const Factor<Real>& f_;
  const Bulk<double> shared_;
  const std::vector<Long> leaf_edges_;
  std::vector<int> edges_;                          // the first panel of each part
  std::vector<std::unique_ptr<double[]>> vectors_;  // mostly untouched, so not in huge pages
};

}  // namespace gs::ldl
