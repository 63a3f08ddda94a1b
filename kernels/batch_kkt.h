// The K of many small problems of one pattern, side by side: its products, factor and solves.
//
// The nodes are the columns and then the rows. Nothing pivots, so every member runs the same
// operations.
#pragma once
#include "pack.h"

namespace gs {

// K's lower triangle by nodes, and its factor by pivots. kernels/cpu/batch.cpp makes the plan.
struct BatchPlan {
  Long n;
  Long size;
  Long members;
  Long tasks;
  const int* starts;      // of each node's edges: Q's for a column, and A's for a row
  const int* ends;        // each edge's other node
  const int* sources;     // and its entry among a member's values
  const int* q_diagonal;  // each column's entry among Q's values, or −1
  const int* order;       // the node of each pivot
  const int* tops;        // where each pivot's column of the factor begins
  const int* below;       // the node of each entry of the factor
  const int* origins;     // and its edge; for fill, the zero after the last one
  const int* lefts;       // where each pivot's row begins, in the next four
  const int* owners;      // the nodes in whose columns it has entries
  const int* places;      // those entries
  const int* tails;       // how many follow each in its column
  const int* alike;       // and how many, from it on, have tails of the same pattern
  const double* A;
  Long A_stride;  // from one member to the next: zero if they share it
  const double* Q;
  Long Q_stride;
  double* store;
  Long length;  // of each task's part of that

  // Lanes beyond the last member repeat it.
  GS_FN Long member(Long first, int l) const { return smaller(first + l, members - 1); }
};

class BatchKkt {
 public:
  static constexpr int vectors = 2;  // over the nodes, which it keeps beside its edges and factor
  static constexpr double held = 1e30;  // the size of the pivot of a node that must not move

  const Strip pivots;   // K's diagonal, until `factor` makes it D
  const Strip scratch;  // which `factor` overwrites
  const Strip edges;    // −Q and A

  GS_FN BatchKkt(const BatchPlan& b, Long task)
      : pivots(b.store, task, b.length),
        scratch(pivots.from(b.size)),
        edges(scratch.from(b.size)),
        b(b),
        L(edges.from(b.starts[b.size] + 1)) {}

  // The rest of the task's store.
  GS_FN Strip spare() const { return L.from(b.tops[b.size]); }

  GS_FN void load(Long first) const {
    edges[b.starts[b.size]] = all(0);
    for (int l = 0; l < lanes_of_pack; ++l) {
      const double* A = b.A + b.member(first, l) * b.A_stride;
      const double* Q = b.Q + b.member(first, l) * b.Q_stride;
      for (int e = 0; e < b.starts[b.n]; ++e) lane(edges[e], l) = -Q[b.sources[e]];
      for (int e = b.starts[b.n]; e < b.starts[b.size]; ++e) lane(edges[e], l) = A[b.sources[e]];
    }
  }

  // scratch = K·u, without the diagonal.
  template <class Vector>
  GS_FN void multiply(Vector u) const {
    for (Long j = 0; j < b.size; ++j) {
      const Pack own = u(j);
      const auto term = [&](int e) {
        const Pack edge = edges[e];
        scratch[b.ends[e]] += edge * own;
        return edge * u(b.ends[e]);
      };
      scratch[j] = sum(b.starts[j], b.starts[j + 1], term);
    }
  }

  // Left-looking LDLᵀ. A pivot that is lost in rounding becomes a share of the terms that made it.
  GS_FN void factor() const {
    const Strip column = scratch;
    for (Long i = 0; i < b.size; ++i) {
      const int j = b.order[i];
      for (int k = b.tops[i]; k < b.tops[i + 1]; ++k) column[b.below[k]] = edges[b.origins[k]];
      Pack pivot = pivots[j];
      Pack terms = absolute(pivot);
      for (int left = b.lefts[i]; left < b.lefts[i + 1];)
        left += subtract<panel>(left, pivot, terms);
      const double sign = j < b.n ? -1 : 1;
      pivots[j] = sign * (sign * pivot > 1e-15 * terms ? sign * pivot : 1e-8 * terms);
      const Pack inverse = 1 / pivots[j];
      for (int k = b.tops[i]; k < b.tops[i + 1]; ++k) L[k] = column[b.below[k]] * inverse;
    }
  }

  // scratch = K⁻¹·scratch, by the factor.
  GS_FN void invert() const {
    const Strip w = scratch;
    for (Long i = 0; i < b.size; ++i) {
      const Pack own = w[b.order[i]];
      for (int k = b.tops[i]; k < b.tops[i + 1]; ++k) w[b.below[k]] -= L[k] * own;
    }
    for (Long i = b.size - 1; i >= 0; --i) {
      const int j = b.order[i];
      const auto term = [&](int k) { return L[k] * w[b.below[k]]; };
      w[j] = w[j] / pivots[j] - sum(b.tops[i], b.tops[i + 1], term);
    }
  }

 private:
  static constexpr int panel = 8;  // the most columns that update another in one pass

  // In two halves, which need not wait for each other. The first term is the last to be needed.
  template <class Term>
  static GS_FN Pack sum(int first, int last, Term term) {
    Pack even = all(0);
    Pack odd = all(0);
    for (; last - first >= 2; last -= 2) {
      odd += term(last - 1);
      even += term(last - 2);
    }
    return last > first ? even + odd + term(first) : even + odd;
  }

  // From the column in `scratch`, and its pivot: up to so many earlier ones, whose tails are alike.
  // Returns their number.
  template <int count>
  GS_FN int subtract(int left, Pack& pivot, Pack& terms) const {
    if constexpr (count > 1)
      if (b.alike[left] < count) return subtract<count / 2>(left, pivot, terms);
    Pack weights[count];
    int places[count];
    for (int a = 0; a < count; ++a) {
      places[a] = b.places[left + a];
      weights[a] = L[places[a]] * pivots[b.owners[left + a]];
      pivot -= weights[a] * L[places[a]];
      terms += absolute(weights[a] * L[places[a]]);
    }
    for (Long k = 1; k <= b.tails[left]; ++k) {
      Pack& target = scratch[b.below[places[0] + k]];
      Pack entry = target;
      for (int a = 0; a < count; ++a) entry -= weights[a] * L[places[a] + k];
      target = entry;
    }
    return count;
  }

  const BatchPlan& b;
  const Strip L;
};

// Solves Ku = rhs by plain refinement, with a regularised K as the preconditioner.
struct BatchSolve : BatchPlan {
  const double* scale;        // of each node's edges
  const double* diagonal;     // the true one
  const double* regularised;  // the one that is factored
  const double* rhs;
  Long sweeps;
  double* u;

  GS_FN void operator()(Long task) const {
    const BatchKkt K(*this, task);
    const Strip own = K.spare();
    const Strip wanted = own.from(size);
    const Strip found = wanted.from(size);
    for (Long first = task * lanes_of_pack; first < members; first += tasks * lanes_of_pack) {
      K.load(first);
      gather(scale, first, own);
      for (Long j = 0; j < size; ++j)
        for (int e = starts[j]; e < starts[j + 1]; ++e) K.edges[e] *= own[j] * own[ends[e]];
      gather(regularised, first, K.pivots);
      gather(diagonal, first, own);
      gather(rhs, first, wanted);
      K.factor();
      for (Long j = 0; j < size; ++j) found[j] = K.scratch[j] = all(0);
      for (Long sweep = 0; sweep < sweeps; ++sweep) {
        if (sweep) K.multiply([&](Long j) { return found[j]; });
        for (Long j = 0; j < size; ++j) K.scratch[j] = wanted[j] - K.scratch[j] - own[j] * found[j];
        K.invert();
        for (Long j = 0; j < size; ++j) found[j] += K.scratch[j];
      }
      for (int l = 0; l < lanes_of_pack && first + l < members; ++l)
        for (Long j = 0; j < size; ++j) u[(first + l) * size + j] = lane(found[j], l);
    }
  }

  GS_FN void gather(const double* source, Long first, Strip target) const {
    for (int l = 0; l < lanes_of_pack; ++l)
      for (Long j = 0; j < size; ++j) lane(target[j], l) = source[member(first, l) * size + j];
  }
};

}  // namespace gs
