// Where the factor's entries live, and how its work is shared: all that the values do not change.
//
// First come the leaves: short columns that no other column updates. They are the matrix's own, and
// need no storage in the factor. Of the others, those with nearly the same rows form a panel, stored
// by rows: first the square of its own columns, then the rows below. The panels of small subtrees
// come first, in groups that need nothing from each other. The trunk of the tree follows.
#pragma once
#include <climits>

#include "tree.h"

namespace gs::ldl {

constexpr int widest = 96;  // columns of a panel: its share of a product then stays in the cache
constexpr int longest_leaf = 16;  // a leaf of d entries is kept as d²/2 products

struct Panel {
  int first, width;  // its columns
  int height;        // rows below them
  Long rows, values;  // offsets
};

// Rows [from, from + columns) of an earlier panel are columns of the panel that it updates.
struct Source {
  int panel, from, columns;
};

// What a leaf takes from one place in a panel, once divided by its pivot.
struct Product {
  double value;
  int leaf;
  unsigned place;
};

struct Rectangle {
  std::vector<int> starts{0}, indices;
  std::vector<double> values;
};

struct Structure {
  int size, leaves = 0;
  std::vector<int> order;  // the node of each column
  std::vector<Panel> panels;
  std::vector<int> rows;
  Long values = 0;
  int tallest = 0;

  std::vector<Long> source_starts;  // by panel
  std::vector<Source> sources;
  std::vector<Long> entry_starts;  // by panel: the matrix's own entries, and their places in it
  std::vector<double> entries;
  std::vector<unsigned> places;
  std::vector<Long> product_starts;  // by panel
  std::vector<Product> products;
  Rectangle by_leaf, by_row;  // the leaves' entries; rows count from the first that is no leaf

  std::vector<int> groups;  // the first panel of each, and then of the trunk
  int trunk() const { return groups.back(); }
  int first_column(int panel) const { return panel < int(panels.size()) ? panels[panel].first : size; }

  Structure(const Graph& graph, const double* data, Tree tree) : size(graph.size) {
    tree.postorder(std::vector<int>(tree.below));
    const std::vector<int> edges = arrange(tree);
    order = tree.order;
    cut_panels(tree, edges);
    std::vector<int> owner(size);
    for (int p = 0; p < int(panels.size()); ++p) std::fill_n(&owner[panels[p].first], panels[p].width, p);
    for (int edge : edges) groups.push_back(edge < size ? owner[edge] : int(panels.size()));
    const std::vector<int> position = inverse(order);
    count_entries(graph, position, owner);
    find_rows(graph, data, tree, position, owner);
    list_sources(owner);
  }

 private:
  // Leaves, groups, trunk. Returns the first column of each group, and then of the trunk.
  std::vector<int> arrange(Tree& tree) {
    constexpr double most_groups = 64, least_group = 1e4;  // in entries that a solve streams
    constexpr double column_cost = 16;
    std::vector<int> number(size, -1);
    std::vector<char> fed(size, false);
    for (int p : tree.parent)
      if (p >= 0) fed[p] = true;
    Long leaf_entries = 0;
    for (int j : inverse(tree.order))
      if (!fed[j] && tree.below[j] <= longest_leaf && (leaf_entries += tree.below[j]) < INT_MAX) number[j] = leaves++;

    std::vector<double> cost(size, 0), flops(size, 0);
    double total = 0;
    for (int j = 0; j < size; ++j) {
      if (number[j] < 0) cost[j] += tree.below[j] + column_cost, total += tree.below[j] + column_cost;
      flops[j] += square(tree.below[j]);
      if (const int p = tree.parent[j]; p >= 0) cost[p] += cost[j], flops[p] += flops[j];
    }
    const double share = std::max(total / most_groups, least_group);
    const double flop_share = std::max(tree.flops / most_groups, 100 * least_group);
    const auto in_trunk = [&](int j) { return cost[j] > 4 * share || flops[j] > 4 * flop_share; };
    std::vector<int> edges{leaves};
    int next = leaves;
    double filled = 0;
    for (int j = 0; j < size; ++j) {
      if (number[j] >= 0 || in_trunk(j)) continue;
      number[j] = next++;
      if (tree.parent[j] >= 0 && !in_trunk(tree.parent[j])) continue;
      if ((filled += cost[j]) >= share) edges.push_back(next), filled = 0;
    }
    if (edges.back() < next) edges.push_back(next);
    for (int j = 0; j < size; ++j)
      if (number[j] < 0) number[j] = next++;
    tree.renumber(number);
    return edges;
  }

  // Runs of columns with the same rows, joined to their parent's run where that adds few zeros.
  void cut_panels(const Tree& tree, const std::vector<int>& edges) {
    constexpr double free_zeros = 4, zero_share = 0.12;
    const auto continues = [&](int j) { return j < size && j != edges.back() && tree.parent[j - 1] == j; };
    const auto close = [&](int first, int end) {
      const int pieces = (end - first + widest - 1) / widest;
      const int even = std::min(widest, ((end - first + pieces - 1) / pieces + 7) / 8 * 8);
      for (int j = first; j < end; j += even) {
        const int width = std::min(even, end - j);
        panels.push_back({j, width, tree.below[j + width - 1], 0, 0});
      }
    };
    int first = leaves;
    double filled = 0;
    for (int j = leaves, end; j < size; j = end) {
      double own = tree.below[j];
      for (end = j + 1; continues(end) && tree.below[end - 1] == tree.below[end] + 1; ++end)
        own += tree.below[end];
      const double width = end - first, stored = width * (tree.below[end - 1] + (width - 1) / 2);
      if (j > first && !(continues(j) && stored - filled - own <= free_zeros + zero_share * stored))
        close(first, j), first = j, filled = 0;
      filled += own;
    }
    if (first < size) close(first, size);
    Long row_count = 0;
    for (Panel& panel : panels) {
      panel.rows = row_count, panel.values = values;
      row_count += panel.height, values += Long(panel.width) * (panel.width + panel.height);
      tallest = std::max(tallest, panel.width + panel.height);
    }
    rows.resize(row_count);
  }

  // The starts are left shifted by one, to serve as cursors.
  void count_entries(const Graph& graph, const std::vector<int>& position, const std::vector<int>& owner) {
    entry_starts.assign(panels.size() + 2, 0), product_starts.assign(panels.size() + 2, 0);
    for (int j = leaves; j < size; ++j)
      for (int u : graph[order[j]]) entry_starts[owner[j] + 2] += position[u] > j;
    for (int j = 0; j < leaves; ++j) {
      const int first = by_leaf.starts.back(), end = first + graph.degree(order[j]);
      for (int u : graph[order[j]]) by_leaf.indices.push_back(position[u]);
      std::sort(by_leaf.indices.begin() + first, by_leaf.indices.end());
      for (int k = first; k < end; ++k) product_starts[owner[by_leaf.indices[k]] + 2] += end - k;
      by_leaf.starts.push_back(end);
    }
    for (auto* starts : {&entry_starts, &product_starts}) std::partial_sum(starts->begin(), starts->end(), starts->begin());
    entries.resize(entry_starts.back()), places.resize(entry_starts.back()), products.resize(product_starts.back());
    by_leaf.values.resize(by_leaf.indices.size());
    by_row.indices.reserve(by_leaf.indices.size()), by_row.values.reserve(by_leaf.indices.size());
  }

  // Row i is in every panel on the paths from its entries up to its own, so rows come out sorted.
  void find_rows(const Graph& graph, const double* data, const Tree& tree, const std::vector<int>& position,
                 const std::vector<int>& owner) {
    struct Walk {
      int parent, last_row, found;
    };
    std::vector<Walk> walks;
    for (const Panel& panel : panels) {
      const int parent = tree.parent[panel.first + panel.width - 1];
      walks.push_back({parent < 0 ? -1 : owner[parent], -1, 0});
    }
    const auto place = [&](int i, int j) {
      for (int p = owner[j]; p != owner[i] && walks[p].last_row != i; p = walks[p].parent)
        rows[panels[p].rows + walks[p].found++] = walks[p].last_row = i;
      const Panel& panel = panels[owner[j]];
      const unsigned row = owner[j] == owner[i] ? i - panel.first : panel.width + walks[owner[j]].found - 1;
      return row * panel.width + (j - panel.first);
    };
    for (int i = leaves; i < size; ++i) {
      for (Long k = graph.starts[order[i]]; k < graph.starts[order[i] + 1]; ++k) {
        const int j = position[graph.neighbours[k]];
        if (j >= leaves) {
          if (j > i) continue;
          const Long at = entry_starts[owner[j] + 1]++;
          entries[at] = data[k], places[at] = place(i, j);
          continue;
        }
        by_row.indices.push_back(j), by_row.values.push_back(data[k]);
        for (int e = by_leaf.starts[j], column = -1; column != i; ++e) {
          if ((column = by_leaf.indices[e]) == i) by_leaf.values[e] = data[k];
          products[product_starts[owner[column] + 1]++] = {data[k] * by_leaf.values[e], j, place(i, column)};
        }
      }
      by_row.starts.push_back(int(by_row.indices.size()));
    }
  }

  void list_sources(const std::vector<int>& owner) {
    const auto each = [&](auto visit) {
      for (int p = 0; p < int(panels.size()); ++p) {
        const int* below = rows.data() + panels[p].rows;
        for (int from = 0, to = 0; from < panels[p].height; from = to) {
          const int target = owner[below[from]];
          while (to < panels[p].height && owner[below[to]] == target) ++to;
          visit(target, Source{p, from, to - from});
        }
      }
    };
    source_starts.assign(panels.size() + 2, 0);
    each([&](int target, Source) { ++source_starts[target + 2]; });
    std::partial_sum(source_starts.begin(), source_starts.end(), source_starts.begin());
    sources.resize(source_starts.back());
    each([&](int target, Source source) { sources[source_starts[target + 1]++] = source; });
  }
};

}  // namespace gs::ldl
