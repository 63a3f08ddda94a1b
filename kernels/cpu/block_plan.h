// The plan of kernels/block_ldl.h: an order of a small matrix, and the pattern of its factor.
#pragma once
#include <optional>
#include <tuple>

#include "../block_ldl.h"
#include "ldl/minimum_fill.h"
#include "ldl/tree.h"

namespace gs::ldl {

using List = Array<int>;

// Both triangles, from each node's edges to earlier ones. Beside each neighbour is its edge.
struct NumberedGraph : Core {
  List edges;

  NumberedGraph(int size, const int* lower_starts, const int* ends) {
    starts.assign(size + 2, 0);
    const auto each = [&](auto visit) {
      for (int v = 0; v < size; ++v)
        for (int e = lower_starts[v]; e < lower_starts[v + 1]; ++e) {
          visit(v, ends[e], e);
          visit(ends[e], v, e);
        }
    };
    each([&](int v, int, int) { ++starts[v + 2]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    neighbours.resize(starts.back());
    edges.resize(starts.back());
    each([&](int v, int u, int e) {
      edges[starts[v + 1]] = e;
      neighbours[starts[v + 1]++] = u;
    });
    starts.pop_back();
  }
};

// The columns of a factor, by places in the order. Those after the first `pivots` are not
// eliminated, and hold the Schur complement.
struct Columns {
  List tops{0}, rows;
  double flops = 0;

  // It stops short once it has passed `most_flops`.
  Columns(const Graph& graph, const List& order, int pivots, double most_flops) {
    const List position = inverse(order);
    std::vector<List> children(graph.size);
    List seen(graph.size, -1);
    for (int j = 0; j < graph.size && flops <= most_flops; ++j) {
      const auto meet = [&](int i) {
        if (i > j && std::exchange(seen[i], j) != j) rows.push_back(i);
      };
      for (int u : graph[order[j]]) meet(position[u]);
      for (int child : children[j])
        for (int k = tops[child]; k < tops[child + 1]; ++k) meet(rows[k]);
      std::sort(rows.begin() + tops[j], rows.end());
      tops.push_back(int(rows.size()));
      if (j >= pivots || !height(j)) continue;
      flops += square(height(j));
      const int parents = rows[tops[j]] < pivots ? 1 : height(j);
      for (int k = 0; k < parents; ++k) children[rows[tops[j] + k]].push_back(j);
    }
  }

  int height(int j) const { return tops[j + 1] - tops[j]; }
};

// The greedy order of the places [first, last), once those before them are gone.
inline void reorder(const Columns& schur, int first, int last, List& order, double most_flops) {
  const int size = int(order.size()) - first;
  List starts{0}, ends;
  for (int j = first; j < first + size; ++j) {
    for (int k = schur.tops[j]; k < schur.tops[j + 1] && j < last; ++k)
      ends.push_back(schur.rows[k] - first);
    starts.push_back(int(ends.size()));
  }
  NumberedGraph rest(size, starts.data(), ends.data());
  std::fill(rest.starts.begin() + (last - first), rest.starts.end(), rest.starts[last - first]);
  MinimumFill search(rest.graph(), first + size - last);
  if (!search.run(most_flops, infinity, Interrupt{})) return;
  const List before(order.begin() + first, order.end());
  for (int k = 0; k < last - first; ++k) order[first + k] = before[search.order()[k]];
}

struct Plan {
  enum Stage : signed char { early, late, hub };

  int pivots, leaves = 0;
  List order, firsts, tops{0}, below, origins, targets;

  // The nodes go stage by stage. None if a factor would take more than `most_flops`.
  static std::optional<Plan> of(const NumberedGraph& K, const signed char* stages,
                                double most_flops) {
    const Graph graph = K.graph();
    List order;
    int ends[hub + 2] = {};
    for (int stage : {early, late, hub}) {
      for (int v = 0; v < graph.size; ++v)
        if (stages[v] == stage) order.push_back(v);
      ends[stage + 1] = int(order.size());
    }
    for (int stage : {early, late}) {
      if (ends[stage] == ends[stage + 1]) continue;
      const Columns schur(graph, order, ends[stage], most_flops);
      if (schur.flops > most_flops) return {};
      reorder(schur, ends[stage], ends[stage + 1], order, most_flops);
    }
    const Columns columns(graph, order, ends[hub], most_flops);
    if (columns.flops > most_flops) return {};
    return Plan(K, order, ends[hub], columns);
  }

 private:
  static constexpr int longest_leaf = 8;  // a longer column is better taken with others like it
  static constexpr int leaf = -1;

  Plan(const NumberedGraph& K, const List& given, int pivots, const Columns& columns)
      : pivots(pivots) {
    const List ends = find_panels(columns, int(given.size()));
    List places(given.size());
    std::iota(places.begin(), places.end(), 0);
    // Leaves go by their heights, so that the processor foresees the ends of their loops.
    const auto rank = [&](int j) {
      return ends[j] == leaf ? std::tuple(leaf, columns.height(j), given[j])
                             : std::tuple(ends[j], 0, j);
    };
    std::sort(places.begin(), places.end(), [&](int i, int j) { return rank(i) < rank(j); });
    leaves = int(std::count(ends.begin(), ends.end(), leaf));
    firsts = {leaves};
    for (int j : places) {
      order.push_back(given[j]);
      const int end = ends[j] == leaf ? j : ends[j];
      for (int k = columns.tops[j]; k < columns.tops[j + 1] && columns.rows[k] <= end; ++k)
        below.push_back(given[columns.rows[k]]);
      for (int k = columns.tops[end]; k < columns.tops[end + 1]; ++k)
        below.push_back(given[columns.rows[k]]);
      tops.push_back(int(below.size()));
      if (ends[j] == j && j < pivots) firsts.push_back(int(order.size()));
    }
    find_origins(K);
    list_targets();
  }

  // A zero is streamed by every solve, and multiplied. But a column of its own would read and
  // write each of its targets once more.
  static bool pays(int zeros, int height) { return zeros * (40 + height) <= 0.7 * square(height); }

  // The last column of each one's panel. A column joins its parent's if that adds few zeros, or
  // else the one that its latest sibling has begun.
  List find_panels(const Columns& columns, int size) const {
    List ends(size), widths(size, 1), siblings(size, -1);
    std::iota(ends.begin(), ends.end(), 0);
    std::vector<char> updated(size);
    for (int row : columns.rows) updated[row] = true;
    const auto top = [&](int j) { return columns.rows.begin() + columns.tops[j]; };
    const auto joins = [&](int j, int end) {
      if (end < 0 || end >= pivots || widths[end] == widest_panel) return false;
      const auto beyond = std::upper_bound(top(j), top(j + 1), end);
      if (!std::includes(top(end), top(end + 1), beyond, top(j + 1))) return false;
      if (!pays(columns.height(end) - int(top(j + 1) - beyond), columns.height(j))) return false;
      ends[j] = end;
      ++widths[end];
      return true;
    };
    for (int j = pivots - 1; j >= 0; --j) {
      if (!updated[j] && columns.height(j) <= longest_leaf) {
        ends[j] = leaf;
      } else if (columns.height(j)) {
        const int parent = *top(j);
        if (!joins(j, ends[parent]) && !joins(j, siblings[parent])) siblings[parent] = j;
      }
    }
    return ends;
  }

  void find_origins(const NumberedGraph& K) {
    const int fill = int(K.edges.size()) / 2;
    List edge_of(order.size(), fill);
    for (int j = 0; j < pivots; ++j) {
      const Long first = K.starts[order[j]], last = K.starts[order[j] + 1];
      for (Long k = first; k < last; ++k) edge_of[K.neighbours[k]] = K.edges[k];
      for (int k = tops[j]; k < tops[j + 1]; ++k) origins.push_back(edge_of[below[k]]);
      for (Long k = first; k < last; ++k) edge_of[K.neighbours[k]] = fill;
    }
  }

  // In the order in which BlockLdl::factor makes the updates.
  void list_targets() {
    const List position = inverse(order);
    const int hubs = int(order.size()) - pivots, entries = tops[pivots] - tops[leaves];
    const auto list = [&](int j, int count) {
      for (int k = tops[j]; k < tops[j] + count; ++k) {
        const int i = position[below[k]];
        const int shift = (i < pivots ? pivots : pivots + hubs) - tops[leaves];
        targets.push_back(i < pivots ? i : i + entries);
        for (int l = k + 1, entry = tops[i]; l < tops[j + 1]; ++l) {
          while (below[entry] != below[l]) ++entry;
          targets.push_back(shift + entry);
        }
      }
    };
    const auto height = [&](int j) { return tops[j + 1] - tops[j]; };
    for (int j = 0; j < leaves; ++j) list(j, height(j));
    for (std::size_t p = 1; p < firsts.size(); ++p) {
      const int last = firsts[p] - 1;
      for (int j = firsts[p - 1]; j < last; ++j) list(j, height(j) - height(last));
      list(last, height(last));
    }
  }
};

}  // namespace gs::ldl
