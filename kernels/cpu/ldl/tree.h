// The elimination tree of an order, and the count of entries in each column of its factor.
#pragma once
#include <numeric>

#include "graph.h"

namespace gs::ldl {

inline std::vector<int> inverse(const std::vector<int>& order) {
  std::vector<int> position(order.size());
  for (int k = 0; k < int(order.size()); ++k) position[order[k]] = k;
  return position;
}

// Columns are numbered in a postorder, which has the fill of the order that was given.
struct Tree {
  std::vector<int> order;   // the node of each column
  std::vector<int> parent;  // -1 at a root
  std::vector<int> below;   // entries under the diagonal
  double entries = 0, flops = 0;

  Tree(const Graph& graph, const int* given) : order(given, given + graph.size) {
    find_parents(graph);
    postorder(std::vector<int>(graph.size, 0));
    count(graph);
    for (double count : below) entries += count, flops += count * count;
  }

  // Renumbers so that the child of greatest `rank` comes just before its parent.
  void postorder(const std::vector<int>& rank) {
    const int n = int(order.size());
    std::vector<int> size(n, 1), favourite(n, -1), number(n), end(n);
    for (int j = 0; j < n; ++j) {
      if (parent[j] < 0) continue;
      size[parent[j]] += size[j];
      int& best = favourite[parent[j]];
      if (best < 0 || rank[j] >= rank[best]) best = j;
    }
    for (int j = n - 1, free = n; j >= 0; --j) {
      const int p = parent[j];
      if (p >= 0 && favourite[p] == j) {
        number[j] = number[p] - 1;
      } else {
        int& room = p < 0 ? free : end[p];
        number[j] = room - 1, room -= size[j];
      }
      end[j] = number[j] - (favourite[j] < 0 ? 0 : size[favourite[j]]);
    }
    renumber(number);
  }

  void renumber(const std::vector<int>& number) {
    for (int& p : parent) p = p < 0 ? p : number[p];
    std::vector<int> moved(number.size());
    for (auto* values : {&order, &parent, &below}) {
      if (values->empty()) continue;
      for (std::size_t j = 0; j < number.size(); ++j) moved[number[j]] = (*values)[j];
      values->swap(moved);
    }
  }

 private:
  // Liu's algorithm, with path compression.
  void find_parents(const Graph& graph) {
    const std::vector<int> position = inverse(order);
    std::vector<int> shortcut(graph.size, -1);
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
    const std::vector<int> position = inverse(order);
    std::vector<int> previous(n, -1), joined(n);
    std::iota(joined.begin(), joined.end(), 0);
    below.assign(n, 0);
    for (int j = 0; j < n; ++j) {
      for (int u : graph[order[j]]) {
        const int i = position[u];
        if (i < j) continue;
        int meeting = previous[i];
        if (meeting < 0) meeting = i;
        while (joined[meeting] != meeting) meeting = joined[meeting] = joined[joined[meeting]];
        ++below[j], --below[meeting];
        previous[i] = j;
      }
      if (parent[j] >= 0) joined[j] = parent[j];
    }
    for (int j = 0; j < n; ++j)
      if (parent[j] >= 0) below[parent[j]] += below[j];
  }
};

}  // namespace gs::ldl
