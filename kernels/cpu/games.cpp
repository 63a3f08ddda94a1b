// The part of the Python module for games: backward induction, for the checker.
#include "bindings.h"

namespace gs {
namespace {

using Indices = View<const int>;

// Adds to each sequence what the best actions of the sets that follow it earn. A set comes after
// that of its parent, and `parents` leaves out the roots. A NaN is passed on.
void induct(Indices counts, Indices sequences, Indices parents, View<double> earned) {
  const int* count = counts.data() + counts.size();
  const int* actions = sequences.data() + sequences.size();
  for (Long h = Long(parents.size()) - 1; h >= 0; --h) {
    actions -= *--count;
    double best = -infinity;
    for (int a = 0; a < *count; ++a) {
      const double own = earned(actions[a]);
      best = std::isnan(own) ? own : larger(own, best);
    }
    earned(parents(h)) += best;
  }
}

}  // namespace

void define_games(nb::module_ module) { module.def("induct", &induct); }

}  // namespace gs
