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
#include "jobs.h"

namespace gs::ldl {

struct Outcome {
  Long lost = 0;  // pivots that are little more than their boost
  bool finite = true;
};

// The nodes in [first, last) have positive pivots, and the others negative ones.
struct Positive {
  int first, last;
  bool has(int node) const { return unsigned(node - first) < unsigned(last - first); }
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
  Factor(const Structure& structure, Positive positive, int lanes)
      : s_(structure),
        positive_(positive),
        dense_(dense_kernels<Real>(lanes)),
        values_(s_.values),
        inverse_(s_.size),
        ready_(s_.panels.size() - s_.trunk()),
        stages_{group_jobs(s_), trunk_jobs(s_)} {}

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
      if (!(magnitude(pivot + inverse_[j]) < HUGE_VAL) || (pivot < 0) == positive_.has(s_.order[j]))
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
    for (Workspace& w : workspaces_) {
      w.outcome = {};
      w.pending = {};  // which an interrupted factor may have left
    }
    for (const Array<Job>& jobs : stages_) {
      std::atomic<std::size_t> next{0};
      pool.run(std::clamp(int(jobs.size()), 1, threads), [&](int thread) {
        [[maybe_unused]] const FlushToZero flushing;
        furnish(workspaces_[thread]);
        for (std::size_t k; (k = next++) < jobs.size();) panels(jobs[k], workspaces_[thread], stop);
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
  static constexpr int thin = 4;              // panels up to this wide are taken by scalar code
  static constexpr int scalar_products = 32;  // for each of their rows

  struct Pending : Updates<Real> {
    int depth = 0, rows = 0;  // of them all
  };

  struct alignas(64) Workspace {
    Array<int> place, at;  // in the panel: of each row, and of the pending updates' rows
    Array<double> units = Array<double>(widest * widest);
    Pending pending;
    double terms[widest];  // the sum of the magnitudes that went into each pivot
    Outcome outcome;
  };

  // Memory must run out before a thread takes a job, or the others would wait for it for ever.
  void furnish(Workspace& w) const {
    if (s_.sources.empty()) return;
    w.place.resize(s_.size - s_.leaves);
    w.at.resize(Long(s_.tallest) * Updates<Real>::most);
    dense_.update({}, {});  // which makes the thread's store
  }

  GS_CLONES void panels(Job job, Workspace& w, const Interrupt& stop) {
    for (int p = job.first; p < job.last && !stop; ++p) panel(p, w, stop);
  }

  GS_INLINE void panel(int p, Workspace& w, const Interrupt& stop) {
    const Panel& to = s_.panels[p];
    Real* target = values_.data() + to.values;
    std::fill_n(target, Long(to.width) * (to.width + to.height), Real(0));
    for (Long k = s_.entry_starts[p]; k < s_.entry_starts[p + 1]; ++k)
      target[s_.places[k]] = s_.entries[k];
    for (const Product& product : Span<Product>{s_.products.data() + s_.product_starts[p],
                                                s_.products.data() + s_.product_starts[p + 1]})
      target[product.place] -= product.value * inverse_[product.leaf];
    for (int j = 0; j < to.width; ++j) {
      constexpr int ahead = 16;  // columns
      prefetch(diagonal_, s_.order[std::min(to.first + j + ahead, s_.size - 1)]);
      const double own = diagonal_[s_.order[to.first + j]];
      const double taken = inverse_[to.first + j];
      w.terms[j] = magnitude(own) + magnitude(taken);
      target[j * (to.width + 1)] = own - taken;
    }

    if (s_.source_starts[p] < s_.source_starts[p + 1]) {
      for (int j = 0; j < to.width; ++j) w.place[to.first + j - s_.leaves] = j;
      for (int i = 0; i < to.height; ++i) w.place[s_.rows[to.rows + i] - s_.leaves] = to.width + i;
      for (Long k = s_.source_starts[p], end = s_.source_starts[p + 1]; k < end; ++k) {
        foresee(k);
        const int depth = w.pending.depth + s_.panels[s_.sources[k].panel].width;
        if (depth > widest || w.pending.count == Updates<Real>::most) apply_pending(to, target, w);
        if (!await_panel(s_.sources[k].panel, stop)) return;
        apply(s_.sources[k], to, target, w);
      }
      apply_pending(to, target, w);
    }
    by_width<thin>(to.width, [&](auto width) GS_INLINED { eliminate<width>(to, target, w); });
    if (p >= s_.trunk()) ready_[p - s_.trunk()].store(true, std::memory_order_release);
  }

  // A source's panel, and then its rows, lie anywhere in the memory.
  GS_INLINE void foresee(Long k) const {
    constexpr int ahead = 3;  // sources
    const Long last = Long(s_.sources.size()) - 1;
    prefetch(s_.panels.data(), s_.sources[std::min(k + 2 * ahead, last)].panel);
    const Source& next = s_.sources[std::min(k + ahead, last)];
    const Panel& from = s_.panels[next.panel];
    prefetch(s_.rows.data(), from.rows + next.from);
    prefetch(values_.data(), from.values + Long(from.width + next.from) * from.width);
    prefetch(inverse_.data(), from.first);
  }

  GS_INLINE void apply_pending(const Panel& to, Real* target, Workspace& w) const {
    if (w.pending.count) dense_.update(w.pending, {target, to.width, w.terms});
    w.pending.count = w.pending.depth = w.pending.rows = 0;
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
    int* at = w.at.data() + w.pending.rows;
    for (int i = 0, leaves = s_.leaves; i < count; ++i) at[i] = w.place[rows[i] - leaves];
    const double* inverse = inverse_.data() + from.first;
    const Update<Real> u{block, inverse, count, source.columns, from.width, at};
    by_width<thin>(u.depth * u.columns > scalar_products ? 0 : u.depth, [&](auto depth) GS_INLINED {
      if constexpr (depth > 0) {
        scalar_update<depth>(u, {target, to.width, w.terms});
      } else {
        w.pending.each[w.pending.count++] = u;
        w.pending.depth += u.depth;
        w.pending.rows += u.rows;
      }
    });
  }

  template <int Depth>
  static GS_INLINE void scalar_update(const Update<Real>& u, const Target<Real>& to) {
    Real weights[widest][Depth];
    for (int i = 0; i < u.rows; ++i) {
      Real own[Depth], *row = to.values + Long(u.at[i]) * to.width;
      for (int k = 0; k < Depth; ++k) own[k] = u.source[i * Depth + k];
      if (i < u.columns) {
        double terms = 0;
        for (int k = 0; k < Depth; ++k)
          terms += magnitude(own[k] * (weights[i][k] = Real(own[k] * u.inverse[k])));
        to.terms[u.at[i]] += terms;
      }
      for (int j = 0, last = std::min(i + 1, u.columns); j < last; ++j) {
        Real sum = own[0] * weights[j][0];
        for (int k = 1; k < Depth; ++k) sum += own[k] * weights[j][k];
        row[u.at[j]] -= sum;
      }
    }
  }

  // Factors the panel's square, and then solves for the rows below it. A `Width` of zero is not
  // known when compiling.
  template <int Width>
  GS_INLINE void eliminate(const Panel& to, Real* target, Workspace& w) {
    const int width = Width ? Width : to.width;
    double few[thin * thin];
    double* inverse = inverse_.data() + to.first;
    double* units = Width ? few : w.units.data();  // L's columns, each stored as a row
#pragma GCC unroll 4
    for (int j = 0; j < width; ++j) {
      double* __restrict column = units + j * width;
      for (int i = j; i < width; ++i) column[i] = target[i * width + j];
      const double terms = w.terms[j] + subtract_earlier(target + j * width, units, j, width);
      const double sign = positive_.has(s_.order[to.first + j]) ? 1 : -1;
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
    if constexpr (!Width) return dense_.substitute({units, below, to.height, width});
    for (int i = 0; i < to.height; ++i, below += Width)
      for (int j = 1; j < Width; ++j)
        for (int k = 0; k < j; ++k) below[j] -= below[k] * units[k * Width + j];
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
  const Positive positive_;
  const DenseKernels<Real> dense_;
  const Bulk<Real> values_;
  const Bulk<double> inverse_;
  Array<std::atomic<bool>> ready_;
  const Array<Job> stages_[2];
  Array<Workspace> workspaces_;
  const double* diagonal_ = nullptr;
  double boost_ = 0, floor_ = 0;
};

}  // namespace gs::ldl
