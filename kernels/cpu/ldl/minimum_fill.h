// A greedy order by approximate mean fill (Rothberg and Eisenstat, 1998), on the quotient graph
// with the degree bounds of Amestoy, Davis and Duff (1996).
//
// An eliminated node lives on as a clique of its neighbours. A live node lists the cliques that it
// is in, and then the neighbours that no clique covers. Nodes with equal lists merge into one of
// greater weight.
#pragma once
#include <cmath>
#include <numeric>

#include "graph.h"

namespace gs::ldl {

// Nodes by a small integer score. Among equals, the latest comes first.
class Buckets {
 public:
  Buckets(int nodes, int scores) : heads_(scores, -1), links_(nodes) {}

  void insert(int v, int score) {
    score = std::min(score, int(heads_.size()) - 1);
    links_[v] = {-1, heads_[score], score};
    if (heads_[score] >= 0) links_[heads_[score]].previous = v;
    heads_[score] = v;
    least_ = std::min(least_, score);
  }

  void remove(int v) {
    const Link link = links_[v];
    (link.previous >= 0 ? links_[link.previous].next : heads_[link.score]) = link.next;
    if (link.next >= 0) links_[link.next].previous = link.previous;
  }

  int best() {
    while (heads_[least_] < 0) ++least_;
    return heads_[least_];
  }

 private:
  struct Link {
    int previous, next, score;
  };
  std::vector<int> heads_;
  std::vector<Link> links_;
  int least_ = 0;
};

class MinimumFill {
 public:
  explicit MinimumFill(const Graph& graph)
      : nodes_(graph.size), weight_(graph.size, 1), cliques_(graph.size), queue_(graph.size, 2 * graph.size + 2),
        lists_(graph.neighbours, graph.neighbours + graph.starts[graph.size]),
        seen_(graph.size, 0), same_hash_(graph.size, -1) {
    // A hub would be rescanned at nearly every pivot, and ends up last anyway.
    const double mean = double(lists_.size()) / std::max(graph.size, 1);
    const double hub = std::max(10 * std::sqrt(double(graph.size)), 4 * mean);
    for (int v = 0; v < graph.size; ++v)
      if (graph.degree(v) > hub) hubs_.push_back(v), weight_[v] = 0;
    left_ = graph.size - int(hubs_.size());
    for (int v = graph.size - 1; v >= 0; --v) {
      int degree = 0;
      for (int u : graph[v]) degree += weight_[u];
      nodes_[v] = {graph.starts[v], graph.degree(v), 0, degree, -1, v};
      if (weight_[v]) queue_.insert(v, score(degree, 0, 1));
    }
  }

  // The order; or nothing, once the factorisation is known to take more than `most` flops.
  std::vector<int> run(double most, const Interrupt& stop) {
    while (left_ > 0) {
      const double clique = eliminate(queue_.best());
      if (flops_ + clique * clique * clique / 3 > most || stop) return {};
    }
    order_.insert(order_.end(), hubs_.begin(), hubs_.end());
    return std::move(order_);
  }

 private:
  struct Node {
    Long start;       // in lists_
    int length;       // of its list, which never grows
    int cliques;      // at the head of its list
    int degree;       // an upper bound, without its own weight
    int next, last;   // in the chain of the nodes that it stands for
    unsigned hash = 0;
  };
  struct Clique {
    Long start = 0;  // in members_
    int length = 0;
    int weight = 0;   // zero once a later clique has absorbed it
    int outside = 0;  // the weight that it does not share with the clique of step `step`
    int step = 0;
  };

  // A neighbourhood of which `joined` nodes are a clique already. The root keeps scores small.
  static int score(double degree, double joined, double weight) {
    const double fill = degree * (degree - 1) - joined * (joined - 1);
    return int(2 * std::sqrt(std::max(fill, 0.0) / weight));
  }

  void emit(int v, int weight) {
    for (int u = v; u >= 0; u = nodes_[u].next) order_.push_back(u);
    left_ -= weight;
    weight_[v] = 0;
  }

  // Returns the weight of the new clique.
  int eliminate(int pivot) {
    const int before = left_;
    ++step_;
    queue_.remove(pivot);
    emit(pivot, weight_[pivot]);
    gather(pivot);
    measure_overlaps();
    for (int v : front_) prune(v, pivot);
    merge_twins();

    Clique& clique = cliques_[pivot];
    clique.start = Long(members_.size());
    for (int v : front_)
      if (weight_[v]) members_.push_back(v), clique.weight += weight_[v] = -weight_[v];
    clique.length = int(members_.size() - clique.start);
    for (int v : front_) {
      if (!weight_[v]) continue;
      const int joined = clique.weight - weight_[v];
      nodes_[v].degree = std::min(nodes_[v].degree + joined, left_ - weight_[v]);
      queue_.insert(v, score(nodes_[v].degree, joined, weight_[v]));
    }
    const double low = clique.weight, high = low + before - left_;
    flops_ += (high * high * high - low * low * low) / 3;
    return clique.weight;
  }

  // The pivot's neighbours go to front_, marked by a negative weight.
  void gather(int pivot) {
    front_.clear();
    const auto take = [&](const int* first, int count) {
      for (int v : Span<int>{first, first + count})
        if (weight_[v] > 0) weight_[v] = -weight_[v], front_.push_back(v), queue_.remove(v);
    };
    const Node& node = nodes_[pivot];
    const int* list = lists_.data() + node.start;
    for (int k = 0; k < node.cliques; ++k) {
      Clique& clique = cliques_[list[k]];
      if (clique.weight) take(members_.data() + clique.start, clique.length);
      clique.weight = 0;
    }
    take(list + node.cliques, node.length - node.cliques);
  }

  void measure_overlaps() {
    for (int v : front_) {
      const int* list = lists_.data() + nodes_[v].start;
      for (int k = 0, count = nodes_[v].cliques, weight = weight_[v]; k < count; ++k) {
        Clique& clique = cliques_[list[k]];
        clique.outside = (clique.step == step_ ? clique.outside : clique.weight) + weight;
        clique.step = step_;
      }
    }
  }

  // Drops from v's list what the pivot's clique covers, and bounds v's degree outside that clique.
  void prune(int v, int pivot) {
    Node& node = nodes_[v];
    int* list = lists_.data() + node.start;
    int kept = 0;
    Long outside = 0;
    unsigned hash = 0;
    for (int k = 0, count = node.cliques; k < count; ++k) {
      Clique& clique = cliques_[list[k]];
      if (clique.outside <= 0) clique.weight = 0;
      else outside += clique.outside, hash += list[k], list[kept++] = list[k];
    }
    const int cliques = kept;
    for (int k = node.cliques, count = node.length; k < count; ++k) {
      const int u = list[k], live = weight_[u] > 0;
      list[kept] = u;
      kept += live, outside += live * weight_[u], hash += live * u;
    }
    if (!kept) return emit(v, -weight_[v]);  // it follows the pivot with no further fill
    list[kept] = list[cliques];              // the pivot, or a clique of it, has made room
    list[cliques] = pivot;
    node.length = kept + 1, node.cliques = cliques + 1, node.hash = hash;
    node.degree = int(std::min<Long>(node.degree, outside));
  }

  void merge_twins() {
    unsigned slots = 1;
    while (slots < 2 * front_.size()) slots *= 2;
    table_.assign(slots, -1);
    for (int v : front_) {
      if (!weight_[v]) continue;
      int& head = table_[nodes_[v].hash & (slots - 1)];
      int u = head;
      while (u >= 0 && !twins(u, v)) u = same_hash_[u];
      if (u < 0) {
        same_hash_[v] = head, head = v;
        continue;
      }
      weight_[u] += weight_[v], weight_[v] = 0;
      nodes_[nodes_[u].last].next = v, nodes_[u].last = nodes_[v].last;
    }
  }

  bool twins(int u, int v) {
    const Node &a = nodes_[u], &b = nodes_[v];
    if (a.hash != b.hash || a.length != b.length || a.cliques != b.cliques) return false;
    const int *first = lists_.data() + a.start, *second = lists_.data() + b.start;
    ++comparison_;
    for (int k = 0; k < a.length; ++k) seen_[first[k]] = comparison_;
    return std::all_of(second, second + b.length, [&](int w) { return seen_[w] == comparison_; });
  }

  std::vector<Node> nodes_;
  std::vector<int> weight_;  // zero for a node that is eliminated, merged or set aside
  std::vector<Clique> cliques_;
  Buckets queue_;
  std::vector<int> lists_, members_, front_, hubs_, order_;
  std::vector<Long> seen_;
  std::vector<int> same_hash_, table_;
  Long comparison_ = 0;
  int left_ = 0, step_ = 0;
  double flops_ = 0;
};

}  // namespace gs::ldl
