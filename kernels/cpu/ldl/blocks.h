// The greedy order of a graph, block by block.
//
// Without a few hubs, a large LP's graph often falls apart, into scenarios or periods. The hubs are
// then a border, which goes last. Blocks of one pattern are ordered once, and the others side by
// side. A graph that does not fall apart is one block, with no border.
#pragma once
#include <unordered_map>

#include "../hash.h"
#include "../pool.h"
#include "minimum_fill.h"

namespace gs::ldl {

class BlockOrder {
 public:
  BlockOrder(const BlockOrder&) = delete;

  // The graph must outlive it.
  BlockOrder(Pool& pool, const Graph& graph) : graph_(graph) {
    if (find_border() && find_blocks()) {
      find_patterns(pool);
    } else {
      patterns_.push_back({whole, 1, graph.starts[graph.size]});
    }
  }

  // Goes on until the order is whole, or the factorisation is known to take more than `most_flops`,
  // or the ordering itself has taken `most_work` in all.
  bool run(Pool& pool, double most_flops, double most_work, const Interrupt& stop) {
    double edges = 0;  // of the patterns that share the work that is left
    double left = most_work;
    for (const Pattern& own : patterns_) {
      edges += own.done ? 0 : double(own.edges + 1);
      left -= own.done ? own.work : 0;
    }
    pool.each(Long(patterns_.size()), 1, [&](Long k) {
      Pattern& own = patterns_[k];
      if (!own.done)
        advance(own, most_flops / own.copies, left * double(own.edges + 1) / edges, stop);
    });
    return std::all_of(patterns_.begin(), patterns_.end(), [](auto& own) { return own.done; });
  }

  double least_flops() const {
    double total = 0;
    for (const Pattern& pattern : patterns_) total += pattern.copies * pattern.flops;
    return total;
  }

  double work() const {
    double total = 0;
    for (const Pattern& pattern : patterns_) total += pattern.work;
    return total;
  }

  int patterns() const { return int(patterns_.size()); }

  Array<int> order() const {
    if (patterns_[0].block == whole) return patterns_[0].order;
    Array<int> order;
    order.reserve(graph_.size);
    for (std::size_t block = 0; block < pattern_of_.size(); ++block)
      for (int k : patterns_[pattern_of_[block]].order) order.push_back(nodes_[starts_[block] + k]);
    order.insert(order.end(), border_.begin(), border_.end());
    return order;
  }

 private:
  static constexpr int whole = -1;
  static constexpr double largest_share = 0.6;  // of the edges, beyond which blocks gain little

  struct Pattern {
    int block;  // the first that has it
    int copies;
    Long edges;
    bool done = false;
    double flops = 0, work = 0;
    std::unique_ptr<MinimumFill> search = nullptr;
    Array<int> order = {};  // by the numbers within a block
  };

  // It must be so small that its fill cannot matter, as it gets no order but that of its degrees.
  bool find_border() {
    if (graph_.starts[graph_.size] < grain) return false;
    const int longest = larger(MinimumFill::longest_awake(graph_), int(std::sqrt(graph_.size) / 2));
    for (int v = 0; v < graph_.size; ++v)
      if (graph_.degree(v) > longest) border_.push_back(v);
    std::stable_sort(border_.begin(), border_.end(),
                     [&](int u, int v) { return graph_.degree(u) < graph_.degree(v); });
    return square(border_.size()) <= double(graph_.starts[graph_.size]);
  }

  // Lists each block's nodes, in their own order. False if one block is most of the graph.
  bool find_blocks() {
    constexpr int unseen = -1, in_border = -2;
    Array<int> block_of(graph_.size, unseen);
    for (int v : border_) block_of[v] = in_border;
    nodes_.reserve(graph_.size);
    const double most_edges = largest_share * double(graph_.starts[graph_.size]);
    for (int first = 0; first < graph_.size; ++first) {
      if (block_of[first] != unseen) continue;
      const int block = block_of[first] = int(starts_.size()) - 1;
      nodes_.push_back(first);
      Long edges = 0;
      for (std::size_t k = starts_.back(); k < nodes_.size(); ++k) {
        if (double(edges += graph_.degree(nodes_[k])) > most_edges) return false;
        for (int u : graph_[nodes_[k]]) {
          if (block_of[u] != unseen) continue;
          block_of[u] = block;
          nodes_.push_back(u);
        }
      }
      starts_.push_back(int(nodes_.size()));
    }
    Array<int> found(starts_.size());
    number_.resize(graph_.size);
    for (int v = 0; v < graph_.size; ++v) {
      const int block = block_of[v];
      number_[v] = block == in_border ? ~v : found[block]++;
      if (block != in_border) nodes_[starts_[block] + number_[v]] = v;
    }
    return starts_.size() > 1;
  }

  Span<int> nodes_of(int block) const {
    return {nodes_.data() + starts_[block], nodes_.data() + starts_[block + 1]};
  }

  // By a hash, whose low half is the block's size. After a collision an order would still be valid.
  void find_patterns(Pool& pool) {
    const int blocks = int(starts_.size()) - 1;
    Array<Hash> hashes(blocks);
    Array<Long> edges(blocks);
    pool.each(blocks, grain * blocks / graph_.starts[graph_.size] + 1, [&](Long block) {
      Hash hash = 0;
      for (int v : nodes_of(int(block))) {
        for (int u : graph_[v]) hash += mixed(Hash(number_[v]) << 32 | unsigned(number_[u]));
        edges[block] += graph_.degree(v);
      }
      hashes[block] = hash << 32 | unsigned(starts_[block + 1] - starts_[block]);
    });
    std::unordered_map<Hash, int> known;
    for (int block = 0; block < blocks; ++block) {
      const auto [place, is_new] = known.try_emplace(hashes[block], int(patterns_.size()));
      if (is_new) patterns_.push_back({block, 0, edges[block]});
      ++patterns_[place->second].copies;
      pattern_of_.push_back(place->second);
    }
  }

  // The block's graph ends with the nodes of the border that it touches.
  std::unique_ptr<MinimumFill> begin(int block) const {
    if (block == whole) return std::make_unique<MinimumFill>(graph_, 0);
    const int size = starts_[block + 1] - starts_[block];
    std::unordered_map<int, int> touched;
    Core own;
    for (int v : nodes_of(block)) {
      for (int u : graph_[v]) {
        const int next = size + int(touched.size());
        own.neighbours.push_back(number_[u] >= 0 ? number_[u]
                                                 : touched.try_emplace(u, next).first->second);
      }
      own.starts.push_back(Long(own.neighbours.size()));
    }
    const int border = int(touched.size());
    own.starts.resize(size + border + 1, Long(own.neighbours.size()));
    return std::make_unique<MinimumFill>(own.graph(), border);
  }

  void advance(Pattern& own, double most_flops, double most_work, const Interrupt& stop) const {
    if (stop || MinimumFill::least_work(own.edges) > most_work) return;
    if (!own.search) own.search = begin(own.block);
    own.done = own.search->run(most_flops, most_work, stop);
    own.flops = own.search->least_flops();
    own.work = own.search->work();
    if (!own.done) return;
    own.order = own.search->order();
    own.search = nullptr;
  }

  const Graph graph_;
  Array<int> border_;
  Array<int> starts_{0}, nodes_;  // of the blocks
  Array<int> number_;             // of each node within its block; negative in the border
  Array<int> pattern_of_;         // each block
  std::vector<Pattern> patterns_;
};

}  // namespace gs::ldl
