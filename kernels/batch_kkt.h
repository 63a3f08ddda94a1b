// The K of many small problems of one pattern, side by side: blocks with no border.
//
// The nodes are the columns and then the rows.
#pragma once
#include "block_ldl.h"

namespace GS_PACKS {

// With K's lower triangle by nodes.
struct BatchPlan : BlockPlan {
  Long members;
  Long tasks;
  const int* starts;      // of each node's edges: Q's for a column, and A's for a row
  const int* ends;        // each edge's other node
  const int* sources;     // and its entry among a member's values
  const int* q_diagonal;  // each column's entry among Q's values, or −1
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

  const Strip pivots;   // K's diagonal
  const Strip scratch;  // which `factor` overwrites
  const Strip edges;    // −Q and A

  GS_FN BatchKkt(const BatchPlan& b, Long task)
      : pivots(b.store, task, b.length),
        scratch(pivots.from(b.size)),
        edges(scratch.from(b.size)),
        b(b),
        numbers(edges.from(b.starts[b.size] + 1)) {}

  // The rest of the task's store.
  GS_FN Strip spare() const { return numbers.from(b.numbers()); }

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

  GS_FN void factor() const {
    const auto own = [&](int j) { return pivots[j]; };
    BlockLdl(b, edges, numbers).factor(own, boost, floor, scratch, spare());
  }

  // scratch = K⁻¹·scratch, by the factor.
  GS_FN void invert() const {
    const BlockLdl ldl(b, edges, numbers);
    const auto rhs = [&](int j) { return scratch[j]; };
    ldl.forward(rhs, scratch);
    ldl.backward(rhs, scratch, [&](int j, Pack value) { scratch[j] = value; });
  }

 private:
  static constexpr double boost = 1e-15, floor = 1e-8;

  const BatchPlan& b;
  const Strip numbers;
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

}  // namespace GS_PACKS
