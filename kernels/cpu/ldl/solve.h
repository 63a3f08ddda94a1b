// x = W⁻ᵀ·D·W⁻¹·b.
//
// The leaves take a sparse product each way. The subtrees are dealt into a few parts, whatever the
// count of threads. Going forward, each part has a vector of its own, of which it touches only its
// own columns and the trunk's, so parts never collide.
#pragma once
#include "numeric.h"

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
  static constexpr int ahead = 1024;           // entries
  static constexpr Long piece_entries = 8000;  // fewer are not worth another thread

  // Rows [first, last) below a panel's square. A `Width` of zero is not known when compiling.
  struct Rows {
    const Real* values;
    const int* numbers;
    int width, first, last;

    template <int Width>
    GS_INLINE void scatter(const double* t, double* v) const {
      const int w = Width ? Width : width;
      for (int i = first; i < last; ++i) {
        const Real* row = values + Long(i) * w;
        double sum = 0;
        if constexpr (Width) {
          for (int k = 0; k < w; ++k) sum += row[k] * t[k];
        } else {
#pragma omp simd reduction(+ : sum)
          for (int k = 0; k < w; ++k) sum += row[k] * t[k];
        }
        v[numbers[i]] -= sum;
      }
    }

    template <int Width>
    GS_INLINE void gather(const double* v, double* __restrict sums) const {
      const int w = Width ? Width : width;
      for (int k = 0; k < w; ++k) sums[k] = 0;
      int i = first;
      for (; !Width && i + 4 <= last; i += 4) {
        const Real* row = values + Long(i) * w;
        const double a = v[numbers[i]], b = v[numbers[i + 1]], c = v[numbers[i + 2]],
                     d = v[numbers[i + 3]];
        for (int k = 0; k < w; ++k)
          sums[k] += a * row[k] + b * row[w + k] + c * row[2 * w + k] + d * row[3 * w + k];
      }
      for (; i < last; ++i)
        for (int k = 0; k < w; ++k) sums[k] += values[Long(i) * w + k] * v[numbers[i]];
    }

    int pieces() const {
      return int(std::min<Long>(Long(last) * width / piece_entries / 2 * 2, most_pieces));
    }
    Rows piece(int k, int of) const {
      return {values, numbers, width, int(Long(last) * k / of), int(Long(last) * (k + 1) / of)};
    }
  };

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

  template <int Width>
  GS_INLINE void forward_panel(const Panel& p, double* v, Pool* pool) const {
    const int w = Width ? Width : p.width;
    const Real* square = f_.values() + p.values;
    const double* inverse = f_.inverse() + p.first;
    double t[Width ? Width : widest];
    for (int j = 0; j < w; ++j) {
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (int k = 0; k < j; ++k) sum += square[j * w + k] * t[k];
      t[j] = (v[p.first + j] -= sum) * inverse[j];
    }
    const Rows rows = rows_of(p);
    const int pieces = !Width && pool ? rows.pieces() : 0;
    if (!pieces) return rows.template scatter<Width>(t, v);
    pool->run(pieces, [&](int k) { scatter_piece(rows.piece(k, pieces), t, v); });
  }

  template <int Width>
  GS_INLINE void backward_panel(const Panel& p, double* v, Pool* pool) const {
    const int w = Width ? Width : p.width;
    const Real* square = f_.values() + p.values;
    const double* inverse = f_.inverse() + p.first;
    double sums[Width ? Width : widest];
    // The hardware does not foresee a sweep that reads panels forwards, but takes them backwards.
    const Long length = std::min<Long>(Long(w) * (w + p.height), ahead);
    for (Long k = 0; k < length; k += 8) prefetch(square, k - ahead);
    prefetch(s_.rows.data() + p.rows, -ahead / 4);
    const Rows rows = rows_of(p);
    if (const int pieces = !Width && pool ? rows.pieces() : 0) {
      alignas(64) double partial[most_pieces][widest];
      pool->run(pieces, [&](int k) { gather_piece(rows.piece(k, pieces), v, partial[k]); });
      for (int j = 0; j < w; ++j) sums[j] = partial[0][j];
      for (int k = 1; k < pieces; ++k)
        for (int j = 0; j < w; ++j) sums[j] += partial[k][j];
    } else {
      rows.template gather<Width>(v, sums);
    }
    for (int j = w - 1; j >= 0; --j) {
      const double x = v[p.first + j] = (v[p.first + j] - sums[j]) * inverse[j];
      for (int k = 0; k < j; ++k) sums[k] += square[j * w + k] * x;
    }
  }

#define GS_BY_WIDTH(function)                               \
  switch (const Panel& panel = s_.panels[p]; panel.width) { \
    case 1:                                                 \
      function<1>(panel, v, pool);                          \
      break;                                                \
    case 2:                                                 \
      function<2>(panel, v, pool);                          \
      break;                                                \
    case 3:                                                 \
      function<3>(panel, v, pool);                          \
      break;                                                \
    case 4:                                                 \
      function<4>(panel, v, pool);                          \
      break;                                                \
    case 5:                                                 \
      function<5>(panel, v, pool);                          \
      break;                                                \
    case 6:                                                 \
      function<6>(panel, v, pool);                          \
      break;                                                \
    default:                                                \
      function<0>(panel, v, pool);                          \
  }

  GS_CLONES void forward(int first, int last, double* v, Pool* pool) const {
    for (int p = first; p < last; ++p) GS_BY_WIDTH(forward_panel)
  }

  GS_CLONES void backward(int first, int last, double* v, Pool* pool) const {
    for (int p = last - 1; p >= first; --p) GS_BY_WIDTH(backward_panel)
  }

  const Structure& s_;
  const Factor<Real>& f_;
  const Bulk<double> shared_;
  const std::vector<Long> leaf_edges_;
  std::vector<int> edges_;                          // the first panel of each part
  std::vector<std::unique_ptr<double[]>> vectors_;  // mostly untouched, so not in huge pages
};

}  // namespace gs::ldl
