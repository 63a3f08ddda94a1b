// The graph of a symmetric matrix, and what eliminating some of its nodes leaves of it.
#pragma once
#include <algorithm>
#include <vector>

#include "../support.h"

namespace gs::ldl {

// Both triangles, without the diagonal, in arrays that the caller owns.
struct Graph {
  int size;
  const Long* starts;
  const int* neighbours;

  int degree(int v) const { return int(starts[v + 1] - starts[v]); }
  Span<int> operator[](int v) const { return {neighbours + starts[v], neighbours + starts[v + 1]}; }
};

// Nodes that have fewer neighbours than any of their neighbours has: an independent set, much like
// the first pivots of a minimum-degree order. The lower number wins a tie.
inline void local_minima(const Graph& graph, bool* chosen) {
  for (int v = 0; v < graph.size; ++v) {
    const int degree = graph.degree(v);
    chosen[v] = std::all_of(graph[v].begin(), graph[v].end(), [&](int u) {
      return graph.degree(u) > degree || (graph.degree(u) == degree && (u > v || !chosen[u]));
    });
  }
}

struct Core {
  Array<Long> starts{0};
  Array<int> neighbours;

  Graph graph() const { return {int(starts.size()) - 1, starts.data(), neighbours.data()}; }
};

// The graph of [[0, Aᵀ], [A, 0]], from A's rows.
inline Core bipartite(int m, int n, const int* starts, const int* columns) {
  const Long entries = starts[m];
  Core K{Array<Long>(Long(n) + m + 1), Array<int>(2 * entries)};
  Array<int> next(n + 1);
  for (Long k = 0; k < entries; ++k) ++next[columns[k] + 1];
  for (int j = 0; j < n; ++j) K.starts[j + 1] = next[j + 1] += next[j];
  for (int i = 0; i < m; ++i) {
    for (int k = starts[i]; k < starts[i + 1]; ++k) K.neighbours[next[columns[k]]++] = n + i;
    K.starts[n + i + 1] = entries + starts[i + 1];
  }
  std::copy_n(columns, entries, K.neighbours.begin() + entries);
  return K;
}

// The graph of the Schur complement that an independent set of `leaves` leaves, renumbered.
// It stops short, with fewer nodes than it should have, at `most` entries.
inline Core eliminate(const Graph& graph, const bool* leaves, double most, const Interrupt& stop) {
  Array<int> number(graph.size), seen(graph.size, -1), found(graph.size + 1);
  for (int v = 0, next = 0; v < graph.size; ++v) number[v] = leaves[v] ? -1 : next++;
  Core core;
  core.starts.reserve(std::count(leaves, leaves + graph.size, false) + 1);
  core.neighbours.reserve(graph.starts[graph.size]);
  for (int v = 0; v < graph.size && core.neighbours.size() <= most && !stop; ++v) {
    if (leaves[v]) continue;
    int count = 0;
    const auto meet = [&](int u) {
      found[count] = u;
      count += seen[u] != v;
      seen[u] = v;
    };
    seen[v] = v;
    for (int u : graph[v]) {
      if (!leaves[u])
        meet(u);
      else
        for (int w : graph[u]) meet(w);
    }
    for (int k = 0; k < count; ++k) found[k] = number[found[k]];
    core.neighbours.insert(core.neighbours.end(), found.begin(), found.begin() + count);
    core.starts.push_back(Long(core.neighbours.size()));
  }
  return core;
}

}  // namespace gs::ldl
