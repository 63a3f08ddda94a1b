// The plan of kernels/batch_kkt.h: an order of K by least degree, and the pattern of its factor.
#include <algorithm>
#include <numeric>

#include "../batch_members.h"
#include "bindings.h"

namespace gs {
namespace {

using Indices = View<const int>;
using List = std::vector<int>;

// Eliminates on a square of marks, which suits graphs of up to a few thousand nodes.
class SmallElimination {
 public:
  List order, tops{0}, below;

  SmallElimination(const Indices& starts, const Indices& ends)
      : size_(int(starts.size()) - 1), marks_(Long(size_) * size_), degrees_(size_), gone_(size_) {
    for (int i = 0; i < size_; ++i)
      for (int e = starts(i); e < starts(i + 1); ++e) {
        join(i, ends(e));
        join(ends(e), i);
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
  void join(int i, int j) { degrees_[i] += !std::exchange(marks_[Long(i) * size_ + j], char(1)); }

  void eliminate(int v) {
    gone_[v] = true;
    for (int u = 0; u < size_; ++u)
      if (marks_[Long(v) * size_ + u] && !gone_[u]) below.push_back(u);
    const Span<int> neighbours{below.data() + tops.back(), below.data() + below.size()};
    for (int i : neighbours) {
      --degrees_[i];
      for (int j : neighbours)
        if (i != j) join(i, j);
    }
    order.push_back(v);
    tops.push_back(int(below.size()));
  }

  const int size_;
  std::vector<char> marks_;
  List degrees_;
  std::vector<char> gone_;
};

nb::dict plan(Indices starts, Indices ends, View<const bool> weak, double most_flops) {
  SmallElimination found(starts, ends);
  nb::dict out;
  if (!found.run({weak.data(), weak.data() + weak.size()}, most_flops)) return out;
  const int size = int(found.order.size());
  List rank(size), lefts(size + 1), owners(found.below.size()), places(owners), slots(ends.size());
  for (int p = 0; p < size; ++p) rank[found.order[p]] = p;
  const auto earlier = [&](int a, int b) { return rank[a] < rank[b]; };
  const auto top = [&](int p) { return found.below.begin() + found.tops[p]; };
  for (int p = 0; p < size; ++p) std::sort(top(p), top(p + 1), earlier);
  for (int v : found.below) ++lefts[rank[v] + 1];
  std::partial_sum(lefts.begin(), lefts.end(), lefts.begin());
  List next = lefts;
  for (int p = 0; p < size; ++p)
    for (int k = found.tops[p]; k < found.tops[p + 1]; ++k) {
      const int r = next[rank[found.below[k]]]++;
      owners[r] = p;
      places[r] = k;
    }
  for (int i = 0; i < size; ++i)
    for (int e = starts(i); e < starts(i + 1); ++e) {
      const int p = smaller(rank[i], rank[ends(e)]);
      const int later = found.order[larger(rank[i], rank[ends(e)])];
      slots[e] = int(std::lower_bound(top(p), top(p + 1), later, earlier) - top(0));
    }
  out["slots"] = to_numpy(std::move(slots));
  out["order"] = to_numpy(std::move(found.order));
  out["tops"] = to_numpy(std::move(found.tops));
  out["below"] = to_numpy(std::move(found.below));
  out["lefts"] = to_numpy(std::move(lefts));
  out["owners"] = to_numpy(std::move(owners));
  out["places"] = to_numpy(std::move(places));
  return out;
}

}  // namespace

void define_batch(nb::module_ module) {
  module.def("plan", &plan);
  module.attr("lanes") = lanes_of_pack;
  module.attr("vectors") = BatchMembers::vectors + BatchKkt::vectors;
}

}  // namespace gs
