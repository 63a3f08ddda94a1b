// K = W·D⁻¹·Wᵀ for a quasi-definite K, left-looking and without pivoting. It stores W = L·D.
//
// Threads take the groups of small subtrees, and then the trunk's panels in turn. A panel applies
// its updates in a fixed order, and waits for any source that is not ready. So the factor does not
// depend on the count of threads.
#pragma once
#include <memory>

#include "../pool.h"
#include "../products.h"
#include "dense.h"

namespace gs::ldl {

struct Outcome {
  Long lost = 0;  // pivots that are little more than their boost
  bool finite = true;
};

// Far from the diagonal a factor's entries fade away, and in float32 they would become subnormal
// numbers, which some processors take a hundred times as long for.
class FlushToZero {
#if defined(__GNUC__) && defined(__x86_64__)
 public:
  FlushToZero() { __builtin_ia32_ldmxcsr(before_ | 1 << 15); }
  ~FlushToZero() { __builtin_ia32_ldmxcsr(before_); }

 private:
  const unsigned before_ = __builtin_ia32_stmxcsr();
#endif
};

// Its entries are of the type Real. The leaves and the pivots are doubles.
template <class Real>
class Factor {
 public:
  Factor(const Structure& structure, int negative, int lanes)
      : s_(structure),
        negative_(negative),
        dense_(dense_kernels<Real>(lanes)),
        values_(s_.values),
        inverse_(s_.size),
        ready_(s_.panels.size() - s_.trunk()) {
    cut_trunk();
  }

  const Real* values() const { return values_.data(); }
  const double* inverse() const { return inverse_.data(); }

  // Each pivot grows by the share `boost` of the terms that made it, which covers their rounding.
  // One that rounding has nearly cancelled all the same becomes the share `floor` of them.
  Outcome factor(Pool& pool, const double* diagonal, double boost, double floor,
                 const Interrupt& stop) {
    diagonal_ = diagonal;
    boost_ = boost;
    floor_ = floor;
    Outcome all;
    std::atomic<bool> sound{true};
    pool.each(s_.leaves, grain, [&](Long j) {
      const double pivot = diagonal[s_.order[j]];
      inverse_[j] = 1 / pivot;
      if (!(magnitude(pivot + inverse_[j]) < HUGE_VAL) || (pivot < 0) != (s_.order[j] < negative_))
        sound = false;
    });
    all.finite = sound;
    // Until a pivot is known, its place holds what the leaves take from it.
    s_.from_leaves.run<Squared>(pool, inverse_.data(),
                                [&](Long i, double taken) { inverse_[s_.leaves + i] = taken; });
    for (auto& flag : ready_) flag.store(false, std::memory_order_relaxed);
    const int threads = s_.values + s_.product_starts[s_.panels.size()] < grain
                            ? 1
                            : std::min(pool.threads(), Pool::max_chunks);
    workspaces_.resize(threads);
    for (Workspace& w : workspaces_) w.outcome = {};
    const Array<int>* const stages[] = {&s_.groups, &trunk_tasks_};
    for (const Array<int>* edges : stages) {
      const int tasks = int(edges->size()) - 1;
      std::atomic<int> next{0};
      pool.run(std::clamp(tasks, 1, threads), [&](int thread) {
        [[maybe_unused]] const FlushToZero flushing;
        for (int task; (task = next++) < tasks;)
          for (int p = (*edges)[task]; p < (*edges)[task + 1] && !stop; ++p)
            panel(p, workspaces_[thread], stop);
      });
    }
    for (const Workspace& w : workspaces_) {
      all.lost += w.outcome.lost;
      all.finite &= w.outcome.finite;
    }
    return all;
  }

 private:
  static constexpr double lost_margin = 10;
  static constexpr int thin = 4;              // sources up to this wide are applied by scalar code
  static constexpr int scalar_products = 32;  // for each of their rows
  static constexpr int batch = 48;            // columns at once, where they touch much of a panel

  struct alignas(64) Workspace {
    Array<int> place, at, identity;  // of each row in the panel; of a source's rows; 0, 1, 2…
    Array<Real> gathered;            // the batch, in the panel's own rows
    Array<double> units = Array<double>(widest * widest);
    double gathered_inverse[batch];
    int gathered_count = 0;
    double terms[widest];  // the sum of the magnitudes that went into each pivot
    Outcome outcome;
  };

  // Consecutive small panels of the trunk make one task.
  void cut_trunk() {
    constexpr double least_task = 1e5;
    trunk_tasks_ = {s_.trunk()};
    double work = 0;
    for (int p = s_.trunk(); p < int(s_.panels.size()); ++p) {
      work += 2 * (s_.product_starts[p + 1] - s_.product_starts[p]);
      for (Long k = s_.source_starts[p]; k < s_.source_starts[p + 1]; ++k) {
        const Source& source = s_.sources[k];
        const Panel& from = s_.panels[source.panel];
        work += 20 + double(from.height - source.from) * source.columns * (1 + from.width / 8);
      }
      if (work >= least_task || p + 1 == int(s_.panels.size())) {
        trunk_tasks_.push_back(p + 1);
        work = 0;
      }
    }
  }

  GS_CLONES void panel(int p, Workspace& w, const Interrupt& stop) {
    const Panel& to = s_.panels[p];
    Real* target = values_.data() + to.values;
    std::fill_n(target, Long(to.width) * (to.width + to.height), Real(0));
    for (Long k = s_.entry_starts[p]; k < s_.entry_starts[p + 1]; ++k)
      target[s_.places[k]] = s_.entries[k];
    for (const Product& product : Span<Product>{s_.products.data() + s_.product_starts[p],
                                                s_.products.data() + s_.product_starts[p + 1]})
      target[product.place] -= product.value * inverse_[product.leaf];
    for (int j = 0; j < to.width; ++j) {
      const double own = diagonal_[s_.order[to.first + j]];
      const double taken = inverse_[to.first + j];
      w.terms[j] = magnitude(own) + magnitude(taken);
      target[j * (to.width + 1)] = own - taken;
    }

    if (s_.source_starts[p] < s_.source_starts[p + 1]) {
      if (w.place.empty()) {
        w.place.resize(s_.size - s_.leaves);
        w.at.resize(s_.tallest);
      }
      for (int j = 0; j < to.width; ++j) w.place[to.first + j - s_.leaves] = j;
      for (int i = 0; i < to.height; ++i) w.place[s_.rows[to.rows + i] - s_.leaves] = to.width + i;
      for (Long k = s_.source_starts[p], end = s_.source_starts[p + 1]; k < end; ++k) {
        if (!await_panel(s_.sources[k].panel, stop)) return;
        apply(s_.sources[k], to, target, w);
      }
      if (w.gathered_count) flush(to, target, w);
    }
    eliminate(to, target, w);
    if (p >= s_.trunk()) ready_[p - s_.trunk()].store(true, std::memory_order_release);
  }

  GS_INLINE bool await_panel(int p, const Interrupt& stop) const {
    if (p < s_.trunk()) return true;
    for (int tries = 0; !ready_[p - s_.trunk()].load(std::memory_order_acquire) && !stop; ++tries)
      await(tries);
    return !stop;
  }

  GS_INLINE void apply(const Source& source, const Panel& to, Real* target, Workspace& w) const {
    const Panel& from = s_.panels[source.panel];
    const int count = from.height - source.from;
    const int* rows = s_.rows.data() + from.rows + source.from;
    const Real* block = values_.data() + from.values + Long(from.width + source.from) * from.width;
    int* at = w.at.data();
    for (int i = 0, leaves = s_.leaves; i < count; ++i) at[i] = w.place[rows[i] - leaves];
    const double* inverse = inverse_.data() + from.first;
    const Update<Real> u{block, inverse, count,    source.columns, from.width,
                         at,    target,  to.width, w.terms};
    if (gathering_pays(u, to)) return gather(u, to, w);
    if (u.depth * u.columns > scalar_products) return dense_.update(u);
    switch (u.depth) {
      case 1:
        return scalar_update<1>(u);
      case 2:
        return scalar_update<2>(u);
      case 3:
        return scalar_update<3>(u);
      case 4:
        return scalar_update<thin>(u);
      default:
        dense_.update(u);
    }
  }

  // A source that is thin and touches much of a panel had better share a pass over it with others.
  // The costs are in cycles.
  static GS_INLINE bool gathering_pays(const Update<Real>& u, const Panel& to) {
    if (u.rows * u.columns < 200 || u.depth >= batch / 2) return false;
    const int vectors = std::min(u.columns, (to.width + 3) / 4);
    const double alone = double(u.rows) * vectors * (0.55 * u.depth + 2);
    const double shared = u.depth * ((to.width + to.height) * (0.14 * to.width + 1) + u.rows);
    return shared < alone;
  }

  template <int Depth>
  static GS_INLINE void scalar_update(const Update<Real>& u) {
    Real weights[widest][Depth];
    for (int i = 0; i < u.rows; ++i) {
      Real own[Depth], *row = u.target + Long(u.at[i]) * u.width;
      for (int k = 0; k < Depth; ++k) own[k] = u.source[i * Depth + k];
      if (i < u.columns) {
        double terms = 0;
        for (int k = 0; k < Depth; ++k)
          terms += magnitude(own[k] * (weights[i][k] = Real(own[k] * u.inverse[k])));
        u.terms[u.at[i]] += terms;
      }
      for (int j = 0, last = std::min(i + 1, u.columns); j < last; ++j) {
        Real sum = own[0] * weights[j][0];
        for (int k = 1; k < Depth; ++k) sum += own[k] * weights[j][k];
        row[u.at[j]] -= sum;
      }
    }
  }

  GS_INLINE void gather(const Update<Real>& u, const Panel& to, Workspace& w) const {
    if (w.gathered_count + u.depth > batch) flush(to, u.target, w);
    if (!w.gathered_count) w.gathered.assign(Long(to.width + to.height) * batch, Real(0));
    Real* columns = w.gathered.data() + w.gathered_count;
    for (int i = 0; i < u.rows; ++i)
#pragma omp simd
      for (int k = 0; k < u.depth; ++k)
        columns[Long(u.at[i]) * batch + k] = u.source[i * u.depth + k];
    std::copy_n(u.inverse, u.depth, w.gathered_inverse + w.gathered_count);
    w.gathered_count += u.depth;
  }

  void flush(const Panel& to, Real* target, Workspace& w) const {
    const int rows = to.width + to.height, depth = w.gathered_count;
    while (int(w.identity.size()) < rows) w.identity.push_back(int(w.identity.size()));
    Real* block = w.gathered.data();
    for (Long i = 1; i < rows && depth < batch; ++i)
      std::memmove(block + i * depth, block + i * batch, sizeof(Real) * depth);
    const int* at = w.identity.data();
    dense_.update(
        {block, w.gathered_inverse, rows, to.width, depth, at, target, to.width, w.terms});
    w.gathered_count = 0;
  }

  // Factors the panel's square, and then solves for the rows below it.
  GS_INLINE void eliminate(const Panel& to, Real* target, Workspace& w) {
    const int width = to.width;
    double* inverse = inverse_.data() + to.first;
    double* units = w.units.data();  // L's columns, each stored as a row
    for (int j = 0; j < width; ++j) {
      double* __restrict column = units + j * width;
      for (int i = j; i < width; ++i) column[i] = target[i * width + j];
      const double terms = w.terms[j] + subtract_earlier(target + j * width, units, j, width);
      const double sign = s_.order[to.first + j] < negative_ ? -1 : 1;
      double pivot = column[j] + sign * boost_ * terms;
      w.outcome.lost += sign * pivot < lost_margin * boost_ * terms;
      if (!(sign * pivot > boost_ / 2 * terms)) pivot = sign * floor_ * terms;
      const double reciprocal = 1 / pivot;
      w.outcome.finite &= std::isfinite(terms + reciprocal);
      inverse[j] = reciprocal;
      target[j * width + j] = pivot;
      for (int i = j + 1; i < width; ++i) {
        target[i * width + j] = column[i];
        column[i] *= reciprocal;
      }
    }
    Real* below = target + width * width;
    if (width > thin) return dense_.substitute({units, below, to.height, width});
    for (int j = 1; j < width; ++j)
      for (int k = 0; k < j; ++k)
        for (int i = 0; i < to.height; ++i)
          below[i * width + j] -= below[i * width + k] * units[k * width + j];
  }

  // Updates column j of `units` by the ones before it. Returns the magnitudes taken from its pivot.
  static GS_INLINE double subtract_earlier(const Real* row, double* units, int j, int width) {
    double* __restrict column = units + j * width;
    double terms = 0;
    for (int k = 0; k < j; ++k) terms += magnitude(row[k] * units[k * width + j]);
    int k = 0;
    for (; k + 4 <= j; k += 4) {
      const double* __restrict u = units + k * width;
      const double a = row[k], b = row[k + 1], c = row[k + 2], d = row[k + 3];
      for (int i = j; i < width; ++i)
        column[i] -= (a * u[i] + b * u[width + i]) + (c * u[2 * width + i] + d * u[3 * width + i]);
    }
    for (; k < j; ++k) {
      const double* __restrict u = units + k * width;
      const double a = row[k];
      for (int i = j; i < width; ++i) column[i] -= a * u[i];
    }
    return terms;
  }

  const Structure& s_;
  const int negative_;  // nodes below this number have negative pivots
  const DenseKernels<Real> dense_;
  const Bulk<Real> values_;
  const Bulk<double> inverse_;
  Array<std::atomic<bool>> ready_;
  Array<int> trunk_tasks_;
  Array<Workspace> workspaces_;
  const double* diagonal_ = nullptr;
  double boost_ = 0, floor_ = 0;
};

}  // namespace gs::ldl
