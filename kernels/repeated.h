// Products, factors and solves for the blocks of one kind, in a problem that repeats them.
//
// A problem's vectors hold the blocks in groups, whose numbers for a node lie side by side: a group
// is a pack on the CPU, and a warp's worth on a GPU. The groups are dealt into a fixed count of
// parts, each of which sums what its blocks give to the hubs.
#pragma once
#include "block_ldl.h"

namespace gs {

struct Groups {
  Long groups;
  Long parts;
  Long teams;  // of tasks, which take the parts in turn: one task on the CPU, and a warp on a GPU
  const int* spots;    // in a vector: each node of the first group, or each hub
  const int* strides;  // and from one group's to the next
  const double* values;
  Long values_length;  // of a group's; zero if all share them
  double* store;
  Long length;  // of each task's part of that
  double* sums;
  Long sums_length;  // of each part's

  // In an array of such lengths, what belongs to the task's lanes of a group or a part.
  static GS_FN Strip strip(const double* array, Long index, Long task, Long length) {
    return Strip(const_cast<double*>(array), index * Strip::stride + task % Strip::stride, length);
  }

  GS_FN Pack& at(const double* vector, int node, Long group, Long task) const {
    const double* first = vector + spots[node] + group * strides[node];
    return reinterpret_cast<Pack*>(const_cast<double*>(first))[task % Strip::stride];
  }

  // The same, on a pass that will come to the next group, or with a `way` of −1 to the one before.
  GS_FN Pack& passing(const double* vector, int node, Long group, Long task, int way = 1) const {
    Pack& own = at(vector, node, group, task);
    prefetch(&own, way * strides[node] / lanes_of_pack);
    return own;
  }

  // Calls visit(the part's sums, its first group, its end) for each of the task's parts.
  template <class Visit>
  GS_FN void each_part(Long task, Visit visit) const {
    for (Long part = task / Strip::stride; part < parts; part += teams)
      visit(strip(sums, part, task, sums_length), groups * part / parts,
            groups * (part + 1) / parts);
  }
};

// out = A·v, or the same with Aᵀ. The nodes are the inputs and then the outputs, with the hubs last
// among each. The values are as the rule wants them.
struct BlockProduct : Groups {
  Long own_inputs;
  Long inputs;
  Long own_outputs;
  Long outputs;
  const int* starts;
  const int* ends;
  Long adds;  // or else it takes the largest term
  const double* v;
  double* out;

  GS_FN void operator()(Long task) const { adds ? run<true>(task) : run<false>(task); }

  template <bool Adds>
  GS_FN void run(Long task) const {
    const Strip u(store, task, length);
    for (Long j = own_inputs; j < inputs; ++j) u[j] = all(v[spots[j]]);
    each_part(task, [&](Strip hubs, Long first, Long last) {
      for (Long i = 0; i < sums_length; ++i) hubs[i] = all(0);
      for (Long group = first; group < last; ++group) {
        const Strip A = strip(values, group, task, values_length);
        const auto line = [&](Long i, Pack t) {
          for (int e = starts[i]; e < starts[i + 1]; ++e) t = merge<Adds>(t, A[e] * u[ends[e]]);
          return t;
        };
        for (int j = 0; j < own_inputs; ++j) u[j] = passing(v, j, group, task);
        for (int i = 0; i < own_outputs; ++i)
          passing(out, inputs + i, group, task) = line(i, all(0));
        for (Long i = 0; i < sums_length; ++i) hubs[i] = line(own_outputs + i, hubs[i]);
      }
    });
  }
};

struct BlockFactors : Groups, BlockPlan {
  double* factors;

  GS_FN Strip edges(Long group, Long task) const {
    return strip(values, group, task, values_length);
  }
  GS_FN Strip factor(Long group, Long task) const { return strip(factors, group, task, numbers()); }
};

// A part's sums are the Schur complement's diagonal, and then its entries. Last comes a zero,
// unless some pivot was not finite.
struct BlockFactor : BlockFactors {
  const double* diagonal;
  const double* s;  // the boost and the floor

  GS_FN void operator()(Long task) const {
    const Strip terms(store, task, length);
    each_part(task, [&](Strip schur, Long first, Long last) {
      for (Long k = 0; k < sums_length; ++k) schur[k] = all(0);
      for (Long i = pivots; i < size; ++i) terms[order[i]] = all(0);
      for (Long group = first; group < last; ++group) {
        const Strip numbers = factor(group, task);
        const auto own = [&](int node) { return passing(diagonal, node, group, task); };
        BlockLdl(*this, edges(group, task), numbers).factor(own, s[0], s[1], terms, schur);
        schur[sums_length - 1] += sum(0, int(pivots), [&](int i) { return 0 * numbers[i]; });
      }
      for (Long i = pivots; i < size; ++i)
        schur[i - pivots] += (order[i] < n ? -s[0] : s[0]) * terms[order[i]];
    });
  }
};

// The first half of a solve. A part's sums are what it adds to the hubs' right-hand side.
struct BlockForward : BlockFactors {
  const double* b;
  double* x;

  GS_FN void operator()(Long task) const {
    const Strip w(store, task, length);
    each_part(task, [&](Strip change, Long first, Long last) {
      for (Long i = pivots; i < size; ++i) w[order[i]] = all(0);
      for (Long group = first; group < last; ++group) {
        const auto rhs = [&](int node) { return passing(b, node, group, task); };
        for (Long i = leaves; i < pivots; ++i) w[order[i]] = rhs(order[i]);
        BlockLdl(*this, edges(group, task), factor(group, task)).forward(rhs, w);
        for (Long i = leaves; i < pivots; ++i) passing(x, order[i], group, task) = w[order[i]];
      }
      for (Long i = pivots; i < size; ++i) change[i - pivots] = w[order[i]];
    });
  }
};

// The second, once x has the hubs' solution. It begins with the groups that are still in the cache.
struct BlockBackward : BlockFactors {
  const double* b;
  double* x;

  GS_FN void operator()(Long task) const {
    const Strip w(store, task, length);
    for (Long i = pivots; i < size; ++i) w[order[i]] = all(x[spots[order[i]]]);
    each_part(task, [&](Strip, Long first, Long last) {
      for (Long group = last - 1; group >= first; --group) {
        const auto rhs = [&](int node) { return passing(b, node, group, task, -1); };
        const auto take = [&](int node, Pack value) { passing(x, node, group, task, -1) = value; };
        for (Long i = leaves; i < pivots; ++i) w[order[i]] = passing(x, order[i], group, task, -1);
        BlockLdl(*this, edges(group, task), factor(group, task)).backward(rhs, w, take);
        for (Long i = leaves; i < pivots; ++i) take(order[i], w[order[i]]);
      }
    });
  }
};

}  // namespace gs
