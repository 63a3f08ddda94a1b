// The elimination tree of an order, and the count of entries in each column of its factor.
#pragma once
#include <numeric>

#include "graph.h"

namespace gs::ldl {

inline Array<int> inverse(const Array<int>& order) {
  Array<int> position(order.size());
  for (int k = 0; k < int(order.size()); ++k) position[order[k]] = k;
  return position;
}

// Columns are numbered in a postorder, which has the fill of the order that was given.
struct Tree {
  Array<int> order;   // the node of each column
  Array<int> parent;  // -1 at a root
  Array<int> below;   // entries under the diagonal
  double entries = 0, flops = 0;

  Tree(const Graph& graph, const int* given) : order(given, given + graph.size) {
    find_parents(graph);
    postorder();
    count(graph);
    for (double count : below) {
      entries += count;
      flops += count * count;
    }
  }

 private:
  void postorder() {
    const int n = int(order.size());
    Array<int> size(n, 1), number(n);
    for (int j = 0; j < n; ++j)
      if (parent[j] >= 0) size[parent[j]] += size[j];
    Array<int> nodes(n), parents(n);
    Array<int>& end = size;  // of the room for a column's children, once it has its number
    for (int j = n - 1, free = n; j >= 0; --j) {
      int& room = parent[j] < 0 ? free : end[parent[j]];
      number[j] = room - 1;
      room -= size[j];
      end[j] = number[j];
      nodes[number[j]] = order[j];
      parents[number[j]] = parent[j] < 0 ? -1 : number[parent[j]];
    }
    order = std::move(nodes);
    parent = std::move(parents);
  }

  // Liu's algorithm, with path compression.
  void find_parents(const Graph& graph) {
    const Array<int> position = inverse(order);
    Array<int> shortcut(graph.size, -1);
    parent.assign(graph.size, -1);
    for (int i = 0; i < graph.size; ++i)
      for (int u : graph[order[i]])
        for (int j = position[u]; j >= 0 && j < i;) {
          const int next = shortcut[j];
          shortcut[j] = i;
          if (next < 0) parent[j] = i;
          j = next;
        }
  }

  // Gilbert, Ng and Peyton: row i fills the paths from its entries up to i. Each entry adds one to
  // its path to the root, and takes one from where that path joins the row's previous one.
  void count(const Graph& graph) {
    const int n = graph.size;
    const Array<int> position = inverse(order);
    Array<int> previous(n, -1), joined(n);
    std::iota(joined.begin(), joined.end(), 0);
    below.assign(n, 0);
    for (int j = 0; j < n; ++j) {
      for (int u : graph[order[j]]) {
        const int i = position[u];
        if (i < j) continue;
        int meeting = previous[i];
        if (meeting < 0) meeting = i;
        while (joined[meeting] != meeting) meeting = joined[meeting] = joined[joined[meeting]];
        ++below[j];
        --below[meeting];
        previous[i] = j;
      }
      if (parent[j] >= 0) joined[j] = parent[j];
    }
    for (int j = 0; j < n; ++j)
      if (parent[j] >= 0) below[parent[j]] += below[j];
  }
};

}  // namespace gs::ldl
