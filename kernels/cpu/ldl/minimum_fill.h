// A greedy order by approximate mean fill (Rothberg and Eisenstat, 1998), on the quotient graph
// with the degree bounds of Amestoy, Davis and Duff (1996).
//
// An eliminated node lives on as a clique of its neighbours. A live node lists the cliques that it
// is in, and then the neighbours that no clique covers. Nodes with equal lists merge into one of
// greater weight.
//
// A hub's long list would be read again at every pivot near it, which is quadratic in its length.
// So hubs sleep: they count in the other nodes' degrees, but their own lists are not kept up, and
// they cannot be pivots. Now and then the lists are made anew, and hubs with short ones wake.
#pragma once
#include <cmath>
#include <numeric>

#include "../buckets.h"
#include "graph.h"

namespace gs::ldl {

class MinimumFill {
 public:
  // The last nodes are a `border`, which has no lists, sleeps for ever and gets no place.
  MinimumFill(const Graph& graph, int border)
      : nodes_(graph.size),
        weight_(graph.size, 1),
        asleep_(graph.size, false),
        cliques_(graph.size),
        queue_(graph.size, 2 * graph.size + 2),
        lists_(graph.neighbours, graph.neighbours + graph.starts[graph.size]),
        seen_(graph.size, 0),
        same_hash_(graph.size, -1),
        left_(graph.size),
        longest_(longest_awake(graph)),
        border_(border) {
    order_.reserve(graph.size);
    for (int v = graph.size - 1; v >= 0; --v) {
      nodes_[v] = {graph.starts[v], graph.degree(v), 0, graph.degree(v), -1, v};
      asleep_[v] = in_border(v) || graph.degree(v) > longest_;
      if (in_border(v)) continue;
      if (asleep_[v]) {
        hubs_.push_back(v);
      } else {
        queue_.insert(v, score(graph.degree(v), 0, 1));
      }
    }
    next_review_ = awake() / 2;
  }

  // Goes on until the order is whole, or a limit is passed: on the factorisation, or on this work.
  bool run(double most_flops, double most_work, const Interrupt& stop) {
    while (left_ > border_ && least_flops() <= most_flops && work() <= most_work && !stop) {
      if (!hubs_.empty() && awake() <= next_review_) {
        review_hubs();
      } else {
        eliminate(queue_.best());
      }
    }
    return left_ == border_;
  }

  const Array<int>& order() const { return order_; }
  double least_flops() const { return flops_ + std::pow(double(last_clique_), 3) / 3; }

  // So far, in the units of gpusaddle/linalg/work.py; and what a graph takes at the least.
  double work() const {
    return entry_work * double(entries_read_) + list_work * double(lists_found_);
  }
  static double least_work(Long edges) { return 5 * entry_work * double(edges); }

  static int longest_awake(const Graph& graph) {
    Array<int> degrees(graph.size + 1);
    for (int v = 0; v < graph.size; ++v) degrees[v] = graph.degree(v);
    const auto median = degrees.begin() + degrees.size() / 2;
    std::nth_element(degrees.begin(), median, degrees.end());
    return int(
        std::clamp<Long>(Long(hub_factor) * *median, shortest_hub, graph.size + shortest_hub));
  }

 private:
  static constexpr double entry_work = 5, list_work = 120;  // of reading a list, and of finding it
  static constexpr int hub_factor = 10;                     // times the median degree
  static constexpr int shortest_hub = 48;
  // Reading an entry of a list takes as long as this many flops do in each of a solve's factors.
  static constexpr double reading_flops = 3;

  struct Node {
    Long start;      // in lists_
    int length;      // of its list, which never grows
    int cliques;     // at the head of its list
    int degree;      // an upper bound, without its own weight
    int next, last;  // in the chain of the nodes that it stands for
    unsigned hash = 0;
  };
  struct Clique {
    Long start = 0;  // in members_
    int length = 0;
    int hubs = 0;     // the first of its members, which were asleep when it was made
    int weight = 0;   // zero once a later clique has absorbed it
    int outside = 0;  // the weight that it does not share with the clique of step `step`
    int step = 0;
  };

  // A neighbourhood of which `joined` nodes are a clique already. The root keeps scores small.
  static int score(double degree, double joined, double weight) {
    const double fill = degree * (degree - 1) - joined * (joined - 1);
    return int(2 * std::sqrt(std::max(fill, 0.0) / weight));
  }

  int awake() const { return left_ - border_ - int(hubs_.size()); }
  bool in_border(int v) const { return v >= int(nodes_.size()) - border_; }

  Span<int> cliques_of(int v) const {
    const int* list = lists_.data() + nodes_[v].start;
    return {list, list + nodes_[v].cliques};
  }

  Span<int> neighbours_of(int v) const {
    const int* list = lists_.data() + nodes_[v].start;
    return {list + nodes_[v].cliques, list + nodes_[v].length};
  }

  Span<int> first_members(const Clique& clique, int count) const {
    return {members_.data() + clique.start, members_.data() + clique.start + count};
  }

  void emit(int v, int weight) {
    for (int u = v; u >= 0; u = nodes_[u].next) order_.push_back(u);
    left_ -= weight;
    weight_[v] = 0;
  }

  void eliminate(int pivot) {
    const int before = left_;
    ++step_;
    queue_.remove(pivot);
    emit(pivot, weight_[pivot]);
    Clique& clique = cliques_[pivot];
    gather(pivot);
    measure_overlaps();
    for (int v : front_) prune(v, pivot);
    merge_twins();

    clique.start = Long(members_.size());
    clique.hubs = int(front_hubs_.size());
    for (const auto* part : {&front_hubs_, &front_})
      for (int v : *part) {
        if (!weight_[v]) continue;
        weight_[v] = -weight_[v];
        clique.weight += weight_[v];
        members_.push_back(v);
      }
    clique.length = int(members_.size() - clique.start);
    for (int v : front_) {
      if (!weight_[v]) continue;
      const int joined = clique.weight - weight_[v];
      nodes_[v].degree = std::min(nodes_[v].degree + joined, left_ - weight_[v]);
      queue_.insert(v, score(nodes_[v].degree, joined, weight_[v]));
    }
    const double low = clique.weight;
    const double high = low + before - left_;
    flops_ += (high * high * high - low * low * low) / 3;
    last_clique_ = clique.weight;
    longest_ = std::max(longest_, clique.weight - clique.hubs);
  }

  // The pivot's neighbours go to front_ and front_hubs_, marked by a negative weight.
  void gather(int pivot) {
    front_.clear();
    front_hubs_.clear();
    const auto take = [&](Span<int> nodes) {
      entries_read_ += nodes.end() - nodes.begin();
      for (int v : nodes) {
        if (weight_[v] <= 0) continue;
        weight_[v] = -weight_[v];
        (asleep_[v] ? front_hubs_ : front_).push_back(v);
        if (!asleep_[v]) queue_.remove(v);
      }
    };
    for (int e : cliques_of(pivot)) {
      Clique& clique = cliques_[e];
      if (clique.weight) take(first_members(clique, clique.length));
      clique.weight = 0;
    }
    take(neighbours_of(pivot));
  }

  void measure_overlaps() {
    for (int v : front_)
      for (int e : cliques_of(v)) {
        Clique& clique = cliques_[e];
        if (clique.step != step_) {
          clique.step = step_;
          clique.outside = clique.weight;
          const int hubs = clique.weight && !front_hubs_.empty() ? clique.hubs : 0;
          for (int u : first_members(clique, hubs)) clique.outside -= weight_[u] < 0;
          entries_read_ += hubs;
          lists_found_ += hubs > 0;
        }
        clique.outside += weight_[v];
      }
  }

  // Drops from v's list what the pivot's clique covers, and bounds v's degree outside that clique.
  void prune(int v, int pivot) {
    Node& node = nodes_[v];
    int* list = lists_.data() + node.start;
    int kept = 0;
    Long outside = 0;
    unsigned hash = 0;
    entries_read_ += node.length + 2 * node.cliques;
    ++lists_found_;
    for (int e : cliques_of(v)) {
      Clique& clique = cliques_[e];
      if (clique.outside <= 0) {
        clique.weight = 0;
        continue;
      }
      outside += clique.outside;
      hash += e;
      list[kept++] = e;
    }
    const int cliques = kept;
    for (int u : neighbours_of(v)) {
      const int live = weight_[u] > 0;
      list[kept] = u;
      kept += live;
      outside += live * weight_[u];
      hash += live * u;
    }
    if (!kept) return emit(v, -weight_[v]);  // it follows the pivot with no further fill
    list[kept] = list[cliques];              // the pivot, or a clique of it, has made room
    list[cliques] = pivot;
    node.length = kept + 1;
    node.cliques = cliques + 1;
    node.hash = hash;
    node.degree = int(std::min<Long>(node.degree, outside));
  }

  void merge_twins() {
    if (front_.size() < 2) return;
    unsigned slots = 1;
    while (slots < 2 * front_.size()) slots *= 2;
    table_.assign(slots, -1);
    for (int v : front_) {
      if (!weight_[v]) continue;
      int& head = table_[nodes_[v].hash & (slots - 1)];
      int u = head;
      while (u >= 0 && !twins(u, v)) u = same_hash_[u];
      if (u < 0) {
        same_hash_[v] = head;
        head = v;
        continue;
      }
      weight_[u] += weight_[v];
      weight_[v] = 0;
      nodes_[nodes_[u].last].next = v;
      nodes_[u].last = nodes_[v].last;
    }
  }

  bool twins(int u, int v) {
    const Node& a = nodes_[u];
    const Node& b = nodes_[v];
    if (a.hash != b.hash || a.length != b.length || a.cliques != b.cliques) return false;
    const int* first = lists_.data() + a.start;
    const int* second = lists_.data() + b.start;
    ++comparison_;
    for (int k = 0; k < a.length; ++k) seen_[first[k]] = comparison_;
    return std::all_of(second, second + b.length, [&](int w) { return seen_[w] == comparison_; });
  }

  // The hubs' lists, from the cliques and the other nodes' lists. None needs more room than it had.
  void renew_lists() {
    for (int v : hubs_) {
      int* list = lists_.data() + nodes_[v].start;
      int kept = 0;
      for (int u : neighbours_of(v))
        if (asleep_[u]) list[kept++] = u;
      nodes_[v].length = kept;
    }
    const auto append = [&](int hub, int entry) {
      if (!in_border(hub)) lists_[nodes_[hub].start + nodes_[hub].length++] = entry;
    };
    for (int u = 0; u < int(nodes_.size()); ++u) {
      if (!weight_[u] || asleep_[u]) continue;
      for (int v : neighbours_of(u))
        if (asleep_[v]) append(v, u);
    }
    for (int v : hubs_) nodes_[v].cliques = -nodes_[v].length;
    for (int e = 0; e < int(cliques_.size()); ++e)
      if (cliques_[e].weight)
        for (int v : first_members(cliques_[e], cliques_[e].hubs)) append(v, e);
    for (int v : hubs_) {
      Node& node = nodes_[v];
      int* list = lists_.data() + node.start;
      node.cliques += node.length;
      std::rotate(list, list + node.length - node.cliques, list + node.length);
    }
  }

  void review_hubs() {
    renew_lists();
    if (!awake() && !worth_ordering()) return emit_hubs();
    const bool all = !awake();
    Array<int> sleepers;
    for (int v : hubs_) {
      if (all || nodes_[v].length <= longest_) {
        wake(v);
      } else {
        sleepers.push_back(v);
      }
    }
    if (sleepers.size() < hubs_.size())
      for (Clique& clique : cliques_) {
        if (!clique.weight) continue;
        int* first = members_.data() + clique.start;
        clique.hubs = int(
            std::partition(first, first + clique.hubs, [&](int v) { return asleep_[v]; }) - first);
      }
    hubs_ = std::move(sleepers);
    next_review_ = awake() / 2;
  }

  void wake(int v) {
    Long degree = 0;
    int joined = 0;
    for (int u : neighbours_of(v)) degree += weight_[u];
    for (int e : cliques_of(v)) {
      degree += cliques_[e].weight - 1;
      joined = std::max(joined, cliques_[e].weight - 1);
    }
    asleep_[v] = false;
    nodes_[v].degree = int(std::min<Long>(degree, left_ - 1));
    queue_.insert(v, score(nodes_[v].degree, joined, 1));
  }

  // Whether ordering the hubs, now that only they are left, takes less than it could save.
  bool worth_ordering() const {
    double reading = 0;
    for (int v : hubs_) reading += square(nodes_[v].length);
    return reading_flops * reading < std::pow(double(left_), 3) / 3;
  }

  void emit_hubs() {
    std::sort(hubs_.begin(), hubs_.end(), [&](int u, int v) {
      return std::pair(nodes_[u].length, u) < std::pair(nodes_[v].length, v);
    });
    for (int v : hubs_) emit(v, 1);
    hubs_.clear();
  }

  Array<Node> nodes_;
  Array<int> weight_;  // zero for a node that is eliminated or merged
  Array<char> asleep_;
  Array<Clique> cliques_;
  Buckets queue_;
  Array<int> lists_, members_, front_, front_hubs_, hubs_, order_;
  Array<Long> seen_;
  Array<int> same_hash_, table_;
  Long comparison_ = 0, entries_read_ = 0, lists_found_ = 0;
  int left_, longest_;  // nodes to order; and the longest list of a node that is awake
  const int border_;
  int next_review_ = 0, step_ = 0, last_clique_ = 0;
  double flops_ = 0;
};

}  // namespace gs::ldl
