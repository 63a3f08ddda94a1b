// LDLᵀ of small matrices of one pattern, side by side: a batch's members, or a problem's blocks.
//
// Nothing pivots, so every matrix runs the same operations. The last nodes may be hubs, which
// belong to a border: they are not eliminated, and get the Schur complement. As in cpu/ldl, the
// factor holds W = L·D, and the leaves' columns are the matrix's own.
#pragma once
#include "pack.h"

namespace gs {
constexpr int widest_panel = 8;
}

namespace GS_PACKS {

// kernels/cpu/block_plan.h makes it.
struct BlockPlan {
  Long n;              // nodes below this number have negative pivots
  Long size;           // of all the nodes
  Long pivots;         // that are no hubs
  Long leaves;         // the first of those, which no other column updates
  Long panels;         // into which the others are cut: columns with the same rows below them all
  const int* order;    // the node of each pivot, and then of each hub
  const int* firsts;   // each panel's first pivot
  const int* tops;     // where each column begins
  const int* below;    // the node of each entry
  const int* origins;  // and its edge; for fill, the zero after the last one
  const int* targets;  // the number that each update changes, in the order of the updates

  // A factor's numbers are the pivots' reciprocals, and then the entries that are no leaves'.
  // After them are counted those of the Schur complement: its diagonal, and then its entries.
  GS_FN Long numbers() const { return pivots + tops[pivots] - tops[leaves]; }
};

class BlockLdl {
 public:
  GS_FN BlockLdl(const BlockPlan& b, Strip edges, Strip numbers)
      : b(b), edges(edges), inverse(numbers), W(numbers.from(b.pivots - b.tops[b.leaves])) {}

  // Right-looking. Each pivot grows by the share `boost` of the terms that made it; one that
  // rounding has cancelled all the same becomes the share `floor` of them. `terms` holds those by
  // nodes. The hubs' terms, and their Schur complement, are added to what is there.
  template <class Diagonal>
  GS_FN void factor(Diagonal diagonal, double boost, double floor, Strip terms, Strip schur) const {
    for (Long i = 0; i < b.leaves; ++i) inverse[i] = 1 / diagonal(b.order[i]);
    for (Long i = b.leaves; i < b.pivots; ++i)
      terms[b.order[i]] = absolute(inverse[i] = diagonal(b.order[i]));
    for (int k = b.tops[b.leaves]; k < b.tops[b.pivots]; ++k) {
      prefetch(&W[k], ahead);
      W[k] = edges[b.origins[k]];
    }
    Updates updates{b.targets, int(b.numbers()), inverse, schur.from(-b.numbers()), terms};
    for (int i = 0; i < b.leaves; ++i) {
      const int* origins = b.origins + b.tops[i];
      const auto entry = [&](int, int k) { return edges[origins[k]]; };
      updates.subtract<1>(entry, inverse.from(i), b.below + b.tops[i], height(i), height(i));
    }
    for (Long p = 0; p < b.panels; ++p) {
      const int first = b.firsts[p];
      const int last = b.firsts[p + 1] - 1;
      for (int i = first; i <= last; ++i) {
        const double sign = b.order[i] < b.n ? -1 : 1;
        const Pack size = terms[b.order[i]];
        const Pack pivot = sign * inverse[i] + boost * size;
        inverse[i] = sign / (pivot > boost / 2 * size ? pivot : floor * size);
        const Strip column = W.from(b.tops[i]);
        const auto entry = [&](int, int k) { return column[k]; };
        const int within = height(i) - height(last);
        updates.subtract<1>(entry, inverse.from(i), b.below + b.tops[i], within, height(i));
      }
      subtract_panel<widest_panel>(first, last, updates);
    }
  }

  // The right-hand side is rhs(node) at a leaf, and else in w, which becomes L⁻¹ times it.
  template <class Rhs>
  GS_FN void forward(Rhs rhs, Strip w) const {
    for (Long i = 0; i < b.leaves; ++i) {
      prefetch(&inverse[i], ahead);
      const Pack t = rhs(b.order[i]) * inverse[i];
      for (int k = b.tops[i]; k < b.tops[i + 1]; ++k) w[b.below[k]] -= edges[b.origins[k]] * t;
    }
    for (Long i = b.leaves; i < b.pivots; ++i) {
      const Pack t = w[b.order[i]] * inverse[i];
      for (int k = b.tops[i]; k < b.tops[i + 1]; ++k) {
        prefetch(&W[k], ahead);
        w[b.below[k]] -= W[k] * t;
      }
    }
  }

  // After `forward`, once w has the hubs' solution. A leaf's own goes to take(node, value).
  template <class Rhs, class Take>
  GS_FN void backward(Rhs rhs, Strip w, Take take) const {
    for (Long i = b.pivots - 1; i >= b.leaves; --i) {
      const auto term = [&](int k) {
        prefetch(&W[k], -ahead);
        return W[k] * w[b.below[k]];
      };
      w[b.order[i]] = (w[b.order[i]] - sum(b.tops[i], b.tops[i + 1], term)) * inverse[i];
    }
    for (Long i = 0; i < b.leaves; ++i) {
      prefetch(&inverse[i], ahead);
      Pack own = rhs(b.order[i]);
      for (int k = b.tops[i]; k < b.tops[i + 1]; ++k) own -= edges[b.origins[k]] * w[b.below[k]];
      take(b.order[i], own * inverse[i]);
    }
  }

 private:
  static constexpr int ahead = 256;  // packs

  struct Updates {
    const int* target;
    int own;  // numbers
    Strip numbers, schur, terms;

    // From the columns of the first `count` of these rows: what `width` columns take from them.
    template <int width, class Entry>
    GS_FN void subtract(Entry entry, Strip inverse, const int* rows, int count, int height) {
      for (int k = 0; k < count; ++k) {
        const Strip to = *target < own ? numbers : schur;
        Pack weights[width];
        Pack taken = all(0);
        Pack size = terms[rows[k]];
        for (int a = 0; a < width; ++a) {
          weights[a] = entry(a, k) * inverse[a];
          taken += weights[a] * entry(a, k);
          size += absolute(weights[a] * entry(a, k));
        }
        terms[rows[k]] = size;
        to[*target++] -= taken;
        for (int l = k + 1; l < height; ++l) {
          Pack& number = to[*target++];
          Pack left = number;
          for (int a = 0; a < width; ++a) left -= weights[a] * entry(a, l);
          number = left;
        }
      }
    }
  };

  GS_FN int height(int i) const { return b.tops[i + 1] - b.tops[i]; }

  // From the columns beyond it.
  template <int width>
  GS_FN void subtract_panel(int first, int last, Updates& updates) const {
    if constexpr (width > 1)
      if (last - first + 1 < width) return subtract_panel<width - 1>(first, last, updates);
    const int rows = height(last);
    const Pack* columns[width];
    for (int a = 0; a < width; ++a) columns[a] = &W[b.tops[first + a + 1] - rows];
    const auto entry = [&](int a, int k) { return columns[a][k * Strip::stride]; };
    updates.subtract<width>(entry, inverse.from(first), b.below + b.tops[last], rows, rows);
  }

  const BlockPlan& b;
  const Strip edges, inverse, W;
};

}  // namespace GS_PACKS
