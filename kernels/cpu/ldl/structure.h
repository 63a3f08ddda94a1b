// Where each entry and each update goes in the factor's panels: all that the values do not change.
#pragma once
#include "layout.h"

namespace gs::ldl {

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
  Array<int> starts{0}, indices;
  Array<double> values;
};

struct Structure : Layout {
  Array<int> rows;            // below each panel
  Array<Long> source_starts;  // by panel
  Array<Source> sources;
  Array<Long> entry_starts;  // by panel: the matrix's own entries, and their places in it
  Array<double> entries;
  Array<unsigned> places;
  Array<Long> product_starts;  // by panel
  Array<Product> products;
  Rectangle by_leaf, by_row;  // the leaves' entries; rows count from the first that is no leaf

  Structure(const Graph& graph, const double* data, const Tree& tree)
      : Layout(tree), rows(row_count) {
    Array<int> owner(size);
    for (int p = 0; p < int(panels.size()); ++p)
      std::fill_n(&owner[panels[p].first], panels[p].width, p);
    const Array<int> position = inverse(order);
    count_entries(graph, position, owner);
    find_rows(graph, data, position, owner);
    list_sources(owner);
  }

 private:
  // The starts are left shifted by one, to serve as cursors.
  void count_entries(const Graph& graph, const Array<int>& position, const Array<int>& owner) {
    entry_starts.assign(panels.size() + 2, 0);
    product_starts.assign(panels.size() + 2, 0);
    for (int j = leaves; j < size; ++j)
      for (int u : graph[order[j]]) entry_starts[owner[j] + 2] += position[u] > j;
    for (int j = 0; j < leaves; ++j) {
      const int first = by_leaf.starts.back(), end = first + graph.degree(order[j]);
      for (int u : graph[order[j]]) by_leaf.indices.push_back(position[u]);
      std::sort(by_leaf.indices.begin() + first, by_leaf.indices.end());
      for (int k = first; k < end; ++k) product_starts[owner[by_leaf.indices[k]] + 2] += end - k;
      by_leaf.starts.push_back(end);
    }
    for (auto* starts : {&entry_starts, &product_starts})
      std::partial_sum(starts->begin(), starts->end(), starts->begin());
    entries.resize(entry_starts.back());
    places.resize(entry_starts.back());
    products.resize(product_starts.back());
    by_leaf.values.resize(by_leaf.indices.size());
    by_row.indices.reserve(by_leaf.indices.size());
    by_row.values.reserve(by_leaf.indices.size());
  }

  // Row i is in every panel on the paths from its entries up to its own, so rows come out sorted.
  void find_rows(const Graph& graph, const double* data, const Array<int>& position,
                 const Array<int>& owner) {
    struct Walk {
      int parent, last_row, found;
    };
    Array<Walk> walks;
    for (int parent : parents_) walks.push_back({parent, -1, 0});
    const auto place = [&](int i, int j) {
      for (int p = owner[j]; p != owner[i] && walks[p].last_row != i; p = walks[p].parent)
        rows[panels[p].rows + walks[p].found++] = walks[p].last_row = i;
      const Panel& panel = panels[owner[j]];
      const unsigned row =
          owner[j] == owner[i] ? i - panel.first : panel.width + walks[owner[j]].found - 1;
      return row * panel.width + (j - panel.first);
    };
    for (int i = leaves; i < size; ++i) {
      for (Long k = graph.starts[order[i]]; k < graph.starts[order[i] + 1]; ++k) {
        const int j = position[graph.neighbours[k]];
        if (j >= leaves) {
          if (j > i) continue;
          const Long at = entry_starts[owner[j] + 1]++;
          entries[at] = data[k];
          places[at] = place(i, j);
          continue;
        }
        by_row.indices.push_back(j);
        by_row.values.push_back(data[k]);
        for (int e = by_leaf.starts[j], column = -1; column != i; ++e) {
          if ((column = by_leaf.indices[e]) == i) by_leaf.values[e] = data[k];
          products[product_starts[owner[column] + 1]++] = {data[k] * by_leaf.values[e], j,
                                                           place(i, column)};
        }
      }
      by_row.starts.push_back(int(by_row.indices.size()));
    }
  }

  void list_sources(const Array<int>& owner) {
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
