// Items by a small integer score, for greedy eliminations. Among equals, the latest comes first.
#pragma once
#include <algorithm>

#include "support.h"

namespace gs {

class Buckets {
 public:
  explicit Buckets(int items = 0, int scores = 0) { reset(items, scores); }

  void reset(int items, int scores) {
    heads_.assign(scores, -1);
    links_.resize(items);
    least_ = 0;
  }

  // The items of one score, in turn; −1 after the last.
  int first(int score) const { return score < int(heads_.size()) ? heads_[score] : -1; }
  int next(int v) const { return links_[v].next; }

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

  // There must be an item.
  int best() {
    while (heads_[least_] < 0) ++least_;
    return heads_[least_];
  }

 private:
  struct Link {
    int previous, next, score;
  };
  Array<int> heads_;
  Array<Link> links_;
  int least_ = 0;
};

}  // namespace gs
