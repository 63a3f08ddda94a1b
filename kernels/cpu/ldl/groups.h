// Nodes that are ordered as one.
#pragma once
#include <numeric>

#include "graph.h"

namespace gs::ldl {

class Groups {
 public:
  // `numbers` has each node's group. Within a group, the last node is eliminated first.
  Groups(const int* numbers, int size, int count)
      : numbers_(numbers, numbers + size), starts_(count + 2), members_(size) {
    for (int group : numbers_) ++starts_[group + 2];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (int v = size - 1; v >= 0; --v) members_[starts_[numbers_[v] + 1]++] = v;
    starts_.pop_back();
  }

  // The graph of the groups. It is filled by columns, which leaves its rows sorted.
  Core contract(const Graph& graph) const {
    const int count = int(starts_.size()) - 1;
    Array<int> seen(count, -1), found;
    Core core{Array<Long>(count + 1), {}};
    found.reserve(graph.starts[graph.size]);
    for (int group = 0; group < count; ++group) {
      seen[group] = group;
      for (int v : members(group))
        for (int u : graph[v])
          if (std::exchange(seen[numbers_[u]], group) != group) found.push_back(numbers_[u]);
      core.starts[group + 1] = Long(found.size());
    }
    Array<Long> next = core.starts;
    core.neighbours.resize(found.size());
    for (int group = 0; group < count; ++group)
      for (Long k = core.starts[group]; k < core.starts[group + 1]; ++k)
        core.neighbours[next[found[k]]++] = group;
    return core;
  }

  // From an order of the groups to one of the nodes.
  Array<int> expand(Span<int> order) const {
    Array<int> nodes;
    nodes.reserve(members_.size());
    for (int group : order)
      for (int v : members(group)) nodes.push_back(v);
    return nodes;
  }

 private:
  Span<int> members(int group) const {
    return {members_.data() + starts_[group], members_.data() + starts_[group + 1]};
  }

  Array<int> numbers_, starts_, members_;
};

}  // namespace gs::ldl
