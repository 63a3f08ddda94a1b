// The plan of kernels/batch_kkt.h: an order of K by least degree, and the pattern of its factor.
#include <algorithm>
#include <bitset>
#include <numeric>

#include "../batch_members.h"
#include "bindings.h"

namespace gs {
namespace {

using Indices = View<const int>;
using List = std::vector<int>;

// Eliminates on a square of bits, which suits graphs of up to a few thousand nodes.
class SmallElimination {
 public:
  List order, tops{0}, below;

  SmallElimination(const Indices& starts, const Indices& ends)
      : size_(int(starts.size()) - 1),
        width_(size_ / bits + 1),
        marks_(size_ * width_),
        degrees_(size_),
        gone_(size_) {
    for (int i = 0; i < size_; ++i)
      for (int e = starts(i); e < starts(i + 1); ++e) {
        word(i, ends(e)).set(ends(e) % bits);
        word(ends(e), i).set(i % bits);
        ++degrees_[i];
        ++degrees_[ends(e)];
      }
  }

  // A weak node's own pivot is only the regularisation, so those come last.
  bool run(std::vector<char> weak, double most_flops) {
    while (int(order.size()) < size_) {
      int best = -1;
      const auto rank = [&](int v) { return std::pair(weak[v], degrees_[v]); };
      for (int v = 0; v < size_; ++v)
        if (!gone_[v] && (best < 0 || rank(v) < rank(best))) best = v;
      if ((most_flops -= square(degrees_[best])) < 0) return false;
      eliminate(best);
    }
    return true;
  }

 private:
  static constexpr int bits = 64;
  using Word = std::bitset<bits>;

  Word& word(int i, int j) { return marks_[i * width_ + j / bits]; }

  void eliminate(int v) {
    gone_[v] = true;
    for (int u = 0; u < size_; ++u)
      if (word(v, u)[u % bits]) below.push_back(u);
    const Span<int> neighbours{below.data() + tops.back(), below.data() + below.size()};
    for (int i : neighbours) {
      for (int j = 0; j < size_; j += bits)
        if (const Word fill = word(v, j) & ~word(i, j); fill.any()) {
          word(i, j) |= fill;
          degrees_[i] += int(fill.count());
        }
      word(i, i).reset(i % bits);
      word(i, v).reset(v % bits);
      degrees_[i] -= 2;
    }
    order.push_back(v);
    tops.push_back(int(below.size()));
  }

  const int size_, width_;
  std::vector<Word> marks_;
  List degrees_;
  std::vector<char> gone_;
};

// The factor by rows, as `BatchPlan` has it. Its columns are put in the order of the pivots.
struct Rows {
  List lefts, owners, places, tails, alike;

  Rows(SmallElimination& factor, const List& rank)
      : lefts(rank.size() + 1),
        owners(factor.below.size()),
        places(owners),
        tails(owners),
        alike(owners.size(), 1) {
    const int size = int(rank.size());
    for (int v : factor.below) ++lefts[rank[v] + 1];
    std::partial_sum(lefts.begin(), lefts.end(), lefts.begin());
    List next = lefts;
    for (int p = 0; p < size; ++p)
      for (int k = factor.tops[p]; k < factor.tops[p + 1]; ++k)
        owners[next[rank[factor.below[k]]]++] = factor.order[p];
    next = factor.tops;
    for (int p = 0; p < size; ++p)
      for (int r = lefts[p]; r < lefts[p + 1]; ++r) {
        const int column = rank[owners[r]];
        places[r] = next[column]++;
        tails[r] = factor.tops[column + 1] - next[column];
        factor.below[places[r]] = factor.order[p];
      }
    const auto tail = [&](int r) { return factor.below.data() + places[r] + 1; };
    for (int p = 0; p < size; ++p)
      for (int r = lefts[p + 1] - 1; r > lefts[p]; --r)
        if (tails[r - 1] == tails[r] && std::equal(tail(r), tail(r) + tails[r], tail(r - 1)))
          alike[r - 1] += alike[r];
  }
};

// The edge of each entry of the factor. A node's edges are in its column, or else in its row.
List origins_of(const Indices& starts, const Indices& ends, const SmallElimination& factor,
                const Rows& rows) {
  List origins(factor.below.size(), int(ends.size()));
  List place_of(factor.order.size());
  for (int p = 0; p < int(factor.order.size()); ++p) {
    for (int k = factor.tops[p]; k < factor.tops[p + 1]; ++k) place_of[factor.below[k]] = k;
    for (int r = rows.lefts[p]; r < rows.lefts[p + 1]; ++r)
      place_of[rows.owners[r]] = rows.places[r];
    const int node = factor.order[p];
    for (int e = starts(node); e < starts(node + 1); ++e) origins[place_of[ends(e)]] = e;
  }
  return origins;
}

nb::dict plan(Indices starts, Indices ends, View<const bool> weak, double most_flops) {
  SmallElimination factor(starts, ends);
  nb::dict out;
  if (!factor.run({weak.data(), weak.data() + weak.size()}, most_flops)) return out;
  List rank(factor.order.size());
  for (int p = 0; p < int(rank.size()); ++p) rank[factor.order[p]] = p;
  Rows rows(factor, rank);
  out["origins"] = to_numpy(origins_of(starts, ends, factor, rows));
  out["order"] = to_numpy(std::move(factor.order));
  out["tops"] = to_numpy(std::move(factor.tops));
  out["below"] = to_numpy(std::move(factor.below));
  out["lefts"] = to_numpy(std::move(rows.lefts));
  out["owners"] = to_numpy(std::move(rows.owners));
  out["places"] = to_numpy(std::move(rows.places));
  out["tails"] = to_numpy(std::move(rows.tails));
  out["alike"] = to_numpy(std::move(rows.alike));
  return out;
}

}  // namespace

void define_batch(nb::module_ module) {
  module.def("plan", &plan);
  module.attr("lanes") = lanes_of_pack;
  module.attr("warp") = tasks_of_warp;
  module.attr("vectors") = BatchMembers::vectors + BatchKkt::vectors;
}

}  // namespace gs
