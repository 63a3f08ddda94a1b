// Where each entry and each update goes in the factor's panels, whatever the diagonal is.
#pragma once
#include "layout.h"
#include "leaves.h"

namespace gs::ldl {

// Rows [from, from + columns) of an earlier panel are columns of the panel that it updates.
struct Source {
  int panel, from, columns;
};

// What a leaf takes from one place below the diagonal, once divided by its pivot.
struct Product {
  double value;
  int leaf;
  unsigned place;
};

// The values, in the order of the graph: those of the first `negative` nodes, and the rest.
struct Values {
  int negative;
  const double *top, *bottom;

  const double* of(const Graph& graph, int v) const {
    return v < negative ? top + graph.starts[v]
                        : bottom + (graph.starts[v] - graph.starts[negative]);
  }
};

struct Structure : Layout {
  Array<int> rows;            // below each panel
  Array<Long> source_starts;  // by panel
  Array<Source> sources;
  Array<Long> entry_starts;  // by panel: the matrix's own entries, and their places in it
  Bulk<double> entries;
  Bulk<unsigned> places;
  Array<Long> product_starts;  // by panel
  Bulk<Product> products;
  SparseProduct from_leaves;  // its rows count from the first that is no leaf
  SparseProduct to_leaves;

  Structure(Pool& pool, const Graph& graph, Values values, const Tree& tree, int varying)
      : Layout(tree, varying), rows(row_count) {
    set_values(pool, graph, values);
    list_sources(owners());
  }

  Span<Source> sources_of(int panel) const {
    return {sources.data() + source_starts[panel], sources.data() + source_starts[panel + 1]};
  }

  // Off the diagonal. The order, the panels and the lists of updates stay.
  void set_values(Pool& pool, const Graph& graph, Values values) {
    const Array<int> owner = owners();
    const Array<int> position = inverse(order);
    const bool large = graph.starts[size] > grain;
    Rectangle by_leaf = leaf_entries(pool, graph, values, position);
    Rectangle by_row;
    const auto find_updates = [&] {
      count_entries(graph, position, owner, by_leaf);
      find_rows(graph, values, position, owner, by_leaf);
    };
    pool.both(large, find_updates, [&] { by_row = row_entries(graph, values, position, by_leaf); });
    from_leaves = SparseProduct(pool, std::move(by_row));
    to_leaves = SparseProduct(pool, std::move(by_leaf));
  }

  // Where these edges are among the `entries`. None may have a leaf at an end.
  Array<Long> locate(Span<int> firsts, const int* seconds) const {
    const Array<int> owner = owners();
    const Array<int> position = inverse(order);
    Array<Long> found;
    for (int v : firsts) {
      const auto [j, i] = std::minmax(position[v], position[*seconds++]);
      const int p = owner[j];
      const Panel& panel = panels[p];
      const int* below = rows.data() + panel.rows;
      const auto further = std::lower_bound(below, below + panel.height, i) - below;
      const unsigned row = owner[i] == p ? i - panel.first : panel.width + unsigned(further);
      const unsigned* last = places.data() + entry_starts[p + 1];
      const unsigned* at = places.data() + entry_starts[p];
      const auto above = [&](unsigned place) { return place < row * panel.width; };
      at = std::partition_point(at, last, above);
      found.push_back(std::find(at, last, row * panel.width + (j - panel.first)) - places.data());
    }
    return found;
  }

 private:
  // The panel of each column.
  Array<int> owners() const {
    Array<int> owner(size);
    for (int p = 0; p < int(panels.size()); ++p)
      std::fill_n(&owner[panels[p].first], panels[p].width, p);
    return owner;
  }

  // Each leaf's, by rising rows.
  Rectangle leaf_entries(Pool& pool, const Graph& graph, Values values,
                         const Array<int>& position) const {
    Rectangle own;
    own.starts.resize(leaves + 1);
    for (int j = 0; j < leaves; ++j) own.starts[j + 1] = own.starts[j] + graph.degree(order[j]);
    own.indices.resize(own.starts.back());
    own.values.resize(own.starts.back());
    pool.each(leaves, grain / 4, [&](Long j) {
      const double* value = values.of(graph, order[j]);
      int end = own.starts[j];
      for (int u : graph[order[j]]) {
        int k = end++;
        for (; k > own.starts[j] && own.indices[k - 1] > position[u]; --k) {
          own.indices[k] = own.indices[k - 1];
          own.values[k] = own.values[k - 1];
        }
        own.indices[k] = position[u];
        own.values[k] = *value++;
      }
    });
    return own;
  }

  // The same entries, for each other row.
  Rectangle row_entries(const Graph& graph, Values values, const Array<int>& position,
                        const Rectangle& by_leaf) const {
    Rectangle own;
    own.starts.reserve(size - leaves + 1);
    own.indices.reserve(by_leaf.indices.size());
    own.values.reserve(by_leaf.indices.size());
    for (int i = leaves; i < size; ++i) {
      const double* value = values.of(graph, order[i]);
      for (int u : graph[order[i]]) {
        if (position[u] < leaves) {
          own.indices.push_back(position[u]);
          own.values.push_back(*value);
        }
        ++value;
      }
      own.starts.push_back(int(own.indices.size()));
    }
    return own;
  }

  // The starts are left shifted by one, to serve as cursors.
  void count_entries(const Graph& graph, const Array<int>& position, const Array<int>& owner,
                     const Rectangle& by_leaf) {
    entry_starts.assign(panels.size() + 2, 0);
    product_starts.assign(panels.size() + 2, 0);
    for (int j = leaves; j < size; ++j) {
      int count = 0;
      for (int u : graph[order[j]]) count += position[u] > j;
      entry_starts[owner[j] + 2] += count;
    }
    for (int j = 0; j < leaves; ++j)
      for (int k = by_leaf.starts[j], last = by_leaf.starts[j + 1] - 1; k < last; ++k)
        product_starts[owner[by_leaf.indices[k]] + 2] += last - k;
    for (auto* starts : {&entry_starts, &product_starts})
      std::partial_sum(starts->begin(), starts->end(), starts->begin());
    entries = Bulk<double>(entry_starts.back());
    places = Bulk<unsigned>(entry_starts.back());
    products = Bulk<Product>(product_starts.back());
  }

  // Row i is in every panel on the paths from its entries up to its own, so rows come out sorted.
  void find_rows(const Graph& graph, Values values, const Array<int>& position,
                 const Array<int>& owner, const Rectangle& by_leaf) {
    struct Walk {
      int parent, last_row, found;
    };
    Array<Walk> walks;
    walks.reserve(panels.size());
    for (int parent : parents) walks.push_back({parent, -1, 0});
    const auto place = [&](int i, int j) {
      for (int p = owner[j]; p != owner[i] && walks[p].last_row != i; p = walks[p].parent)
        rows[panels[p].rows + walks[p].found++] = walks[p].last_row = i;
      const Panel& panel = panels[owner[j]];
      const unsigned row =
          owner[j] == owner[i] ? i - panel.first : panel.width + walks[owner[j]].found - 1;
      return row * panel.width + (j - panel.first);
    };
    for (int i = leaves; i < size; ++i) {
      const double* next = values.of(graph, order[i]);
      for (int u : graph[order[i]]) {
        const int j = position[u];
        const double value = *next++;
        if (j < leaves) {
          for (int e = by_leaf.starts[j]; by_leaf.indices[e] != i; ++e) {
            const int column = by_leaf.indices[e];
            products[product_starts[owner[column] + 1]++] = {value * by_leaf.values[e], j,
                                                             place(i, column)};
          }
        } else if (j < i) {
          const Long at = entry_starts[owner[j] + 1]++;
          entries[at] = value;
          places[at] = place(i, j);
        }
      }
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
