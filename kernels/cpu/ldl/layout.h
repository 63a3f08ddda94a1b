// The factor's columns in the order in which they are stored.
//
// First come the leaves: short columns that no other column updates. They are the matrix's own, and
// need no storage in the factor. Of the others, those with nearly the same rows form a panel. The
// panels of small subtrees come first, in groups that need nothing from each other. The trunk of
// the tree follows.
#pragma once
#include <climits>

#include "tree.h"

namespace gs::ldl {

constexpr int widest = 96;  // columns of a panel: its share of a product then stays in the cache
constexpr int cache_line = 16;    // entries, at the most. Rows of whole lines are aligned to them.
constexpr int longest_leaf = 16;  // a leaf of d entries is kept as d²/2 products

// It is stored by rows: first the square of its own columns, then the rows below.
struct Panel {
  int first, width;   // its columns
  int height;         // rows below them
  Long rows, values;  // offsets
};

struct Layout {
  int size, leaves = 0;
  Array<int> order;  // the node of each column
  Array<Panel> panels;
  Array<int> parents;  // of the panels
  Array<int> groups;   // the first panel of each, and then of the trunk
  Long values = 0, row_count = 0;
  int tallest = 0;

  int trunk() const { return groups.back(); }
  int first_column(int panel) const {
    return panel < int(panels.size()) ? panels[panel].first : size;
  }

 protected:
  // No node from `varying` on is a leaf, so that the entries among those can change.
  Layout(const Tree& tree, int varying) : size(int(tree.order.size())), order(size) {
    Array<int> width = find_leaves(tree, varying);
    const Array<int> top = amalgamate(tree, width);
    const Array<int> tops = arrange(tree, width, top);
    Array<int> number(size, -1);  // of the panel that each top column ends
    Array<int> next;
    for (int j : tops) {
      const int first = panels.empty() ? leaves : panels.back().first + panels.back().width;
      number[j] = int(panels.size());
      next.push_back(first);
      if (width[j] % cache_line == 0) values += -values & (cache_line - 1);
      panels.push_back({first, width[j], tree.below[j], row_count, values});
      row_count += tree.below[j];
      values += Long(width[j]) * (width[j] + tree.below[j]);
      tallest = std::max(tallest, width[j] + tree.below[j]);
    }
    for (int j : tops) parents.push_back(tree.parent[j] < 0 ? -1 : number[top[tree.parent[j]]]);
    for (int j = 0; j < size; ++j)
      if (top[j] >= 0) order[next[number[top[j]]]++] = tree.order[j];
  }

 private:
  // The leaves keep the matrix's own order. Returns a width of 0 for them, and 1 for other columns.
  Array<int> find_leaves(const Tree& tree, int varying) {
    Array<int> width(size, 0);
    for (int p : tree.parent)
      if (p >= 0) width[p] = 1;
    Long entries = 0;
    for (int j : inverse(tree.order)) {
      width[j] |= tree.below[j] > longest_leaf || entries > INT_MAX - longest_leaf;
      width[j] |= tree.order[j] >= varying;
      if (width[j]) continue;
      order[leaves++] = tree.order[j];
      entries += tree.below[j];
    }
    return width;
  }

  // Whether a panel is better stored with `rows` rows, as part of its parent. It then has zeros to
  // stream and to multiply, but no rows of its own to scatter. The costs are in nanoseconds a step.
  static bool joins(double width, double height, double rows) {
    constexpr double entry = 15, flop = 0.03;
    constexpr double panel = 50, row = 3, scattered = 0.4;
    const double added = width * (rows - height) * (entry + flop * (rows + height));
    return added <= panel + height * (row + scattered * height);
  }

  // Returns the last column of each column's panel, whose entry of `width` becomes the panel's.
  Array<int> amalgamate(const Tree& tree, Array<int>& width) const {
    Array<int> top(size, -1);
    Array<int> waiting;  // panels whose parent has not had its turn
    for (int j = 0; j < size; ++j) {
      if (!width[j]) continue;
      top[j] = j;
      auto children = waiting.end();
      while (children != waiting.begin() && tree.parent[children[-1]] == j) --children;
      std::sort(children, waiting.end(), [&](int a, int b) {
        return std::pair(tree.below[a], a) > std::pair(tree.below[b], b);
      });
      for (auto child = children; child != waiting.end(); ++child) {
        const bool fits = width[j] + width[*child] <= widest;
        if (!fits || !joins(width[*child], tree.below[*child], width[j] + tree.below[j])) continue;
        top[*child] = j;
        width[j] += std::exchange(width[*child], 0);
      }
      waiting.erase(children, waiting.end());
      if (tree.parent[j] >= 0) waiting.push_back(j);
    }
    for (int j = size - 1; j >= 0; --j)
      if (top[j] >= 0) top[j] = top[top[j]];
    return top;
  }

  // The panels' last columns: group by group, and then the trunk's.
  Array<int> arrange(const Tree& tree, const Array<int>& width, const Array<int>& top) {
    constexpr double most_groups = 64;
    constexpr double least_group = 1e4;  // in entries that a solve streams
    constexpr double panel_cost = 32;
    struct Subtree {
      int top, parent;
      double cost, flops;
    };
    Array<Subtree> subtrees;
    Array<int> number(size);
    double total = 0;
    for (int j = 0; j < size; ++j) {
      if (!width[j]) continue;
      const double rows = tree.below[j] + width[j] / 2.0;
      number[j] = int(subtrees.size());
      subtrees.push_back({j, tree.parent[j], width[j] * rows + panel_cost, width[j] * rows * rows});
      total += subtrees.back().cost;
    }
    for (Subtree& own : subtrees) {
      if (own.parent < 0) continue;
      own.parent = number[top[own.parent]];
      subtrees[own.parent].cost += own.cost;
      subtrees[own.parent].flops += own.flops;
    }
    const double share = std::max(total / most_groups, least_group);
    const double flop_share = std::max(tree.flops / most_groups, 100 * least_group);
    const auto in_trunk = [&](const Subtree& own) {
      return own.cost > 4 * share || own.flops > 4 * flop_share;
    };
    Array<int> tops;
    double filled = 0;
    groups = {0};
    for (const Subtree& own : subtrees) {
      if (in_trunk(own)) continue;
      tops.push_back(own.top);
      if (own.parent >= 0 && !in_trunk(subtrees[own.parent])) continue;
      filled += own.cost;
      if (filled < share) continue;
      groups.push_back(int(tops.size()));
      filled = 0;
    }
    if (groups.back() < int(tops.size())) groups.push_back(int(tops.size()));
    for (const Subtree& own : subtrees)
      if (in_trunk(own)) tops.push_back(own.top);
    return tops;
  }
};

}  // namespace gs::ldl
