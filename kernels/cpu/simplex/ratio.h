// The one ratio test, which is Harris's: of the variables that block a step within the tolerance,
// the one with the largest pivot. A variable with a finite range may be passed instead, and
// flipped to its other bound, for as long as the step still gains.
#pragma once
#include "sparse.h"

namespace gs::simplex {

template <class R>
struct Block {
  int variable;  // −1 if the step goes its whole length
  R length;
};

template <class R>
class RatioTest {
 public:
  Array<int> passed;  // by the last step

  // `each(offer)` calls offer(whether it may block, a variable, its room, the rate at which the
  // step uses that up, its range). The step gains `slope`, and each variable that it passes takes
  // rate·range from that.
  template <class Each>
  Block<R> run(R longest, R slope, R tolerance, Each each) {
    heap_.clear();
    passed.clear();
    R reach = longest;
    each([&](bool blocks, int j, R room, R rate, R range) {
      room = larger(room, R(0));
      if (!(blocks & (room <= reach * rate) & (room < infinity))) return;
      if (rate * range >= slope) reach = smaller(reach, (room + tolerance) / rate);
      heap_.push_back({room / rate, rate, range, j});
    });
    if (reach == longest && std::isfinite(longest)) return {-1, longest};
    const auto beyond = [&](const Breakpoint& b) { return b.ratio > reach; };
    heap_.erase(std::remove_if(heap_.begin(), heap_.end(), beyond), heap_.end());
    return choose(longest, slope, tolerance);
  }

 private:
  struct Breakpoint {
    R ratio, rate, range;
    int variable;
  };
  struct Group {
    Breakpoint best;
    std::size_t passed_before;
  };

  static bool later(const Breakpoint& a, const Breakpoint& b) { return a.ratio > b.ratio; }

  // Takes groups of ties until the slope is spent, and then steps back to one with a safe pivot.
  Block<R> choose(R longest, R slope, R tolerance) {
    groups_.clear();
    std::make_heap(heap_.begin(), heap_.end(), later);
    R largest = 0;
    while (!heap_.empty() && slope > 0) {
      Group group{heap_.front(), passed.size()};
      for (R limit = infinity; !heap_.empty() && heap_.front().ratio <= limit; heap_.pop_back()) {
        std::pop_heap(heap_.begin(), heap_.end(), later);
        const Breakpoint& next = heap_.back();
        limit = smaller(limit, next.ratio + tolerance / next.rate);
        if (next.rate > group.best.rate) group.best = next;
        slope -= next.rate * next.range;
        passed.push_back(next.variable);
      }
      largest = larger(largest, group.best.rate);
      groups_.push_back(group);
    }
    if (slope > 0 || groups_.empty()) return {-1, longest};
    while (groups_.back().best.rate < smaller(largest / 10, R(1))) groups_.pop_back();
    passed.resize(groups_.back().passed_before);
    return {groups_.back().best.variable, groups_.back().best.ratio};
  }

  Array<Breakpoint> heap_;
  Array<Group> groups_;
};

}  // namespace gs::simplex
