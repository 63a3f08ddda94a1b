// Blocks that repeat: the parts into which K's graph falls without its hubs, sorted into kinds.
//
// Two blocks are of a kind if they have the same edges, among their own nodes and to the same hubs,
// with each block's nodes taken in the order in which the problem has them. Patterns that come
// equally often are parts of one block, which only the hubs hold together.
#pragma once
#include <algorithm>
#include <map>
#include <tuple>
#include <unordered_map>

#include "hash.h"
#include "support.h"

namespace gs::repeats {

// K's lower triangle. Row r is that of node first + r; the first n nodes are columns.
struct Triangle {
  int n, first, size;
  const int *starts, *ends;
  const double* values;
};

struct Kind {
  int count = 0;         // of its blocks
  int size = 0;          // of each
  Array<int> nodes;      // block by block
  Array<int> from, to;   // the edges' ends: by their numbers in the block, or ~node for a hub
  Array<double> values;  // block by block, or once for all
  bool shared = true;
};

struct Demands {
  int width;     // a kind takes a multiple of this many blocks,
  int fewest;    // if there are so many at least
  int kinds;     // that are taken, from the largest
  double least;  // edges and nodes in all of those
};

class Search {
 public:
  Search(const Triangle& K, const bool* hubs, Demands demands) : K_(K) {
    if (!find_parts(hubs) || !find_patterns() || !find_kinds(demands)) return;
    list_nodes();
    if (!compare_edges()) kinds.clear();
    copy_values();
  }

  std::vector<Kind> kinds;

 private:
  static constexpr int none = -1;
  static constexpr std::size_t most_patterns = 20000;

  struct Node {
    int part, number;
  };
  struct Part {
    Hash hash = 0;
    int size = 0, edges = 0, columns = 0;
    int pattern = none, block = 0;
  };
  struct Pattern {
    Part first;
    int count = 0, taken = 0;
    int kind = none, first_node = 0, first_edge = 0;  // its place in the kind's block
    int known = 0;                                    // edges
  };

  // By union and find. False as soon as one part is a quarter of the graph: too much for a border.
  bool find_parts(const bool* hubs) {
    Array<int> parent(K_.size, -1);  // at a root, minus the size of its set
    const auto root = [&](int v) {
      for (; parent[v] >= 0; v = parent[v])
        if (parent[parent[v]] >= 0) parent[v] = parent[parent[v]];
      return v;
    };
    for (int v = K_.first; v < K_.size; ++v) {
      if (hubs[v]) continue;
      int own = v;
      for (int e = K_.starts[v - K_.first]; e < K_.starts[v - K_.first + 1]; ++e) {
        if (hubs[K_.ends[e]]) continue;
        int other = root(K_.ends[e]);
        if (other == own) continue;
        if (parent[other] < parent[own]) std::swap(own, other);
        parent[own] += std::exchange(parent[other], own);
      }
      if (-parent[own] > K_.size / 4) return false;
    }
    nodes_.assign(K_.size, {none, 0});
    for (int v = 0; v < K_.size; ++v) {
      nodes_[v].number = ~v;
      if (hubs[v]) continue;
      int& part = nodes_[root(v)].part;
      if (part == none) {
        part = int(parts_.size());
        parts_.emplace_back();
      }
      parts_[part].columns += v < K_.n;
      nodes_[v] = {part, parts_[part].size++};
    }
    return true;
  }

  // Calls visit(part, from, to, value) for each edge that does not join two hubs.
  template <class Visit>
  void each_edge(Visit visit) {
    for (int v = K_.first; v < K_.size; ++v) {
      const Node own = nodes_[v];
      for (int e = K_.starts[v - K_.first]; e < K_.starts[v - K_.first + 1]; ++e) {
        const Node other = nodes_[K_.ends[e]];
        const int part = larger(own.part, other.part);
        if (part != none) visit(parts_[part], own.number, other.number, K_.values[e]);
      }
    }
  }

  bool find_patterns() {
    each_edge([](Part& part, int from, int to, double) {
      part.hash += mixed((Hash(unsigned(from)) << 32 | unsigned(to)) + (Hash(part.edges++) << 44));
    });
    std::unordered_map<Hash, int> known;
    for (Part& part : parts_) {
      const Hash hash = mixed(part.hash + Hash(part.columns)) + Hash(part.size);
      const auto [place, is_new] = known.try_emplace(hash, int(patterns_.size()));
      if (is_new) patterns_.push_back({part});
      Pattern& pattern = patterns_[part.pattern = place->second];
      part.block = pattern.count++;
      const auto counts = [](const Part& p) { return std::tie(p.size, p.edges, p.columns); };
      if (patterns_.size() > most_patterns || counts(part) != counts(pattern.first)) return false;
    }
    return true;
  }

  bool find_kinds(Demands demands) {
    const auto taken = [&](int count) { return count / demands.width * demands.width; };
    std::map<int, double> sizes;  // by the patterns' counts
    for (const Pattern& own : patterns_)
      if (own.count >= larger(demands.width, demands.fewest) && own.first.edges)
        sizes[own.count] += double(taken(own.count)) * (own.first.edges + own.first.size);
    std::vector<int> counts;
    for (auto [count, size] : sizes) counts.push_back(count);
    std::stable_sort(counts.begin(), counts.end(),
                     [&](int a, int b) { return sizes[a] > sizes[b]; });
    counts.resize(smaller(int(counts.size()), demands.kinds));
    for (int count : counts) demands.least -= sizes[count];
    if (demands.least >= 0) return false;
    kinds.resize(counts.size());
    for (Pattern& pattern : patterns_) {
      const auto place = std::find(counts.begin(), counts.end(), pattern.count);
      if (place == counts.end() || !pattern.first.edges) continue;
      Kind& kind = kinds[pattern.kind = int(place - counts.begin())];
      kind.count = pattern.taken = taken(pattern.count);
      pattern.first_node = std::exchange(kind.size, kind.size + pattern.first.size);
      pattern.first_edge = int(kind.from.size());
      kind.from.resize(pattern.first_edge + pattern.first.edges);
      kind.to.resize(kind.from.size());
      kind.values.resize(kind.from.size());
    }
    for (Part& part : parts_)
      if (part.block >= patterns_[part.pattern].taken) part.pattern = none;
    return true;
  }

  void list_nodes() {
    for (Kind& kind : kinds) kind.nodes.resize(Long(kind.count) * kind.size);
    for (int v = 0; v < K_.size; ++v) {
      Node& node = nodes_[v];
      if (node.part == none || parts_[node.part].pattern == none) continue;
      const Pattern& pattern = patterns_[parts_[node.part].pattern];
      Kind& kind = kinds[pattern.kind];
      node.number += pattern.first_node;
      kind.nodes[Long(parts_[node.part].block) * kind.size + node.number] = v;
    }
  }

  // The hashes are not trusted. Whichever block reaches an edge first gives the pattern.
  bool compare_edges() {
    bool same = true;
    for (Part& part : parts_) part.edges = 0;
    each_edge([&](Part& part, int from, int to, double value) {
      if (part.pattern == none) return;
      Pattern& pattern = patterns_[part.pattern];
      Kind& kind = kinds[pattern.kind];
      const int e = pattern.first_edge + part.edges;
      if (part.edges++ == pattern.known) {
        ++pattern.known;
        kind.from[e] = from;
        kind.to[e] = to;
        kind.values[e] = value;
      }
      same &= kind.from[e] == from && kind.to[e] == to;
      if (kind.values[e] != value) kind.shared = false;
    });
    return same;
  }

  void copy_values() {
    if (std::all_of(kinds.begin(), kinds.end(), [](const Kind& kind) { return kind.shared; }))
      return;
    for (Kind& kind : kinds)
      if (!kind.shared) kind.values.resize(kind.count * kind.from.size());
    for (Part& part : parts_) part.edges = 0;
    each_edge([&](Part& part, int, int, double value) {
      if (part.pattern == none) return;
      const Pattern& pattern = patterns_[part.pattern];
      Kind& kind = kinds[pattern.kind];
      if (!kind.shared)
        kind.values[part.block * kind.from.size() + pattern.first_edge + part.edges++] = value;
    });
  }

  const Triangle K_;
  Array<Node> nodes_;
  Array<Part> parts_;
  std::vector<Pattern> patterns_;
};

}  // namespace gs::repeats
