// A small QP's optimum from that of a neighbour, by the primal-dual active-set method.
//
// Each round solves on a set of bounds, takes in those that the point has crossed, and lets go of
// those whose multipliers have the wrong sign. That may cycle, and the barrier then takes over.
#pragma once
#include "../batch.h"

namespace GS_PACKS {

// What the store holds from the last solve, for a QP with the same matrices.
struct Resolved {
  bool usable = false;  // whether it has their scaled entries, and a factor on the active set
  double beta, gamma;
};

class ResolveTile : PolishTile {
 public:
  ResolveTile(const BatchProblems& b, Resolved& last) : PolishTile(b, 0), last_(last) {}

  // Returns the rounds that it took to settle the set; or zero, if that has not settled.
  int solve() {
    bool factored = begin();
    int fewest = int(b.size) + 1;
    for (int round = 1, setbacks = 0; round <= most_rounds && setbacks <= most_setbacks; ++round) {
      if (!std::exchange(factored, false)) factor_on_active_set();
      move_onto_active_set();
      const int changes = solve_on_active_set();
      if (changes == hopeless) break;
      if (!changes) {
        keep_polished(0, 0, false);
        last_ = {true, lane(beta_, 0), lane(gamma_, 0)};
        return round;
      }
      setbacks += changes >= fewest;
      fewest = smaller(fewest, changes);
    }
    return 0;
  }

 private:
  static constexpr int most_rounds = 20;   // each costs a third of the barrier's step
  static constexpr int most_setbacks = 4;  // rounds that change no fewer bounds than an earlier one
  static constexpr int hopeless = -1;
  static constexpr int most_sweeps = 6;
  static constexpr double blow_up = 1e3;  // of the point in one round
  static constexpr double least_multiplier = 1e-9;
  static constexpr double negligible = 1e-13;  // of the point's size

  double& own(int vector, Long j, int side = 0) const { return lane(at(vector, j, side), 0); }

  // Returns whether the factor is that of the start's active set already.
  bool begin() {
    bool factored = std::exchange(last_.usable, false);
    if (factored) {
      reload();
    } else {
      load(0);
      scale();
    }
    read(0);
    for (Long j = 0; j < b.size; ++j) {
      at(v, j) = at(point, j);
      at(dv, j) = at(theta, j);
    }
    natural_residual();
    guess_active_set();
    for (Long j = 0; j < b.size; ++j) factored &= own(theta, j) == own(dv, j);
    return factored;
  }

  // The costs and the bounds, in the last scaling.
  void reload() {
    beta_ = all(last_.beta);
    gamma_ = all(last_.gamma);
    for (Long j = 0; j < b.size; ++j) {
      const Pack factor = (j < b.n ? 1 / at(unit, j) : at(unit, j)) / beta_;
      at(bound, j) = b.lower[j] * factor;
      at(bound, j, 1) = b.upper[j] * factor;
      if (j < b.n) at(cost, j) = b.c[j] * at(unit, j) / gamma_;
    }
  }

  // Refines until the point is exact, or shows that the set must change. Returns the changes.
  int solve_on_active_set() const {
    double before = 1;
    for (Long j = 0; j < b.size; ++j) {
      at(dv, j) = at(point, j);
      own(step, j) = -inwards(j);
      before = larger(before, std::abs(own(point, j)));
    }
    for (int sweep = 1; sweep <= most_sweeps; ++sweep) {
      refine_on_active_set();
      double correction = 0, size = 0;
      for (Long j = 0; j < b.size; ++j) {
        Pack own_correction = moves(j) * K.scratch[j];
        correction = larger(correction, std::abs(lane(own_correction, 0)));
        size = larger(size, std::abs(own(point, j)));
      }
      if (sweep > 1 && correction <= negligible * size) break;
      multiply();
      if (size > blow_up * before) return release_first();
      if (const int changes = change_active_set(negligible * size)) return changes;
    }
    return 0;
  }

  // How hard an active inequality's multiplier pulls away from it.
  double inwards(Long j) const {
    if (own(theta, j) != 0 || own(bound, j) >= own(bound, j, 1)) return 0;
    return own(v, j) == own(bound, j) ? -own(reduced, j) : own(reduced, j);
  }

  // Bounds that contradict each other send the multipliers far along a ray. The point returns, and
  // only the bound whose multiplier was the first to change sign is let go. If there is none, the
  // QP may have no optimum.
  int release_first() const {
    const auto speed = [&](Long j) {
      return inwards(j) / (larger(own(step, j), 0.0) + least_multiplier);
    };
    double fastest = 0;
    for (Long j = 0; j < b.size; ++j) fastest = larger(fastest, speed(j));
    int changes = 0;
    for (Long j = 0; j < b.size; ++j) {
      if (fastest > 0 && speed(j) >= fastest) {
        at(theta, j) = all(1);
        ++changes;
      }
      at(point, j) = at(dv, j);
      if (j < b.n) at(v, j) = at(dv, j);
    }
    return changes ? changes : hopeless;
  }

  // A bound that is let go is free for a round, however hard the other one pulls.
  int change_active_set(double tolerance) const {
    int changes = 0;
    for (Long j = 0; j < b.size; ++j) {
      const double lower = own(bound, j), upper = own(bound, j, 1);
      if (own(theta, j) == 0) {
        if (!(inwards(j) > tolerance)) continue;
        at(theta, j) = all(1);
      } else {
        const double value = own(v, j) - own(infeasibility, j);
        if (!(larger(lower - value, value - upper) > tolerance)) continue;
        at(v, j) = all(clip(value, lower, upper));
        at(theta, j) = all(0);
      }
      ++changes;
    }
    return changes;
  }

  Resolved& last_;
};

}  // namespace GS_PACKS
