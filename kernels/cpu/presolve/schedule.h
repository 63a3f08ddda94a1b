// Presolve's order of work.
#pragma once
#include "cancelling.h"
#include "duplicates.h"
#include "prices.h"
#include "survey.h"
#include "tightening.h"

namespace gs::presolve {

// Limits on the entries visited, in passes over the matrix. Most LPs are done long before.
constexpr Long most_passes = 200, cancelling_passes = 4;
constexpr double worthwhile = 0.01;  // the share of the LP that a search must remove to be repeated

// Visits what has changed until nothing has: short rows, short columns, and then the long ones.
inline void settle(Workspace& w, Long most_work, const Interrupt& stop) {
  for (int turn = 0; turn < 4 && !w.hint && w.A.work < most_work && !stop;) {
    const bool is_long = turn / 2;
    const Side side = Side(turn % 2);
    std::deque<int>& queue = w.queue[is_long][side];
    turn = queue.empty() ? turn + 1 : 0;
    for (std::size_t left = queue.size(); left && !w.hint && w.A.work < most_work && !stop;
         --left) {
      const int line = queue.front();
      queue.pop_front();
      w.queued[side][line] &= ~(1 << is_long);
      if (w.live[side][line]) side == by_row ? reduce_row(w, line) : reduce_column(w, line);
    }
  }
}

// Searches of the whole LP. Each is repeated for as long as the rounds remove enough.
inline void reduce(Workspace& w, const Interrupt& stop) {
  const Long lines = Long(w.rows.size() + w.c.size());
  const Long pass = w.size();
  const auto going = [&] {
    settle(w, most_passes * pass, stop);
    return !w.hint && !stop;
  };
  survey(w);
  const std::function<void(Workspace&)> searches[] = {
      use_prices, parallel_rows, parallel_columns, remove_implied_rows,
      [&](Workspace&) { cancel_entries(w, cancelling_passes * pass); }};
  bool spent[std::size(searches)] = {};
  for (bool again = true; again;) {
    again = false;
    for (std::size_t k = 0; k < std::size(searches); ++k) {
      if (spent[k] || !going()) continue;
      const Long before = w.removed;
      searches[k](w);
      going();
      const double gain = double(w.removed - before);
      // One that finds nothing is tried again only where that takes no time.
      spent[k] = gain <= worthwhile * (lines - before) && pass > small_size;
      again |= gain > worthwhile * (lines - before);
    }
  }
  going();
}

}  // namespace gs::presolve
