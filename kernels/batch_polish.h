// From the barrier's last point to a QP's exact optimum, by the primal-dual active-set method.
#pragma once
#include "batch_members.h"

namespace GS_PACKS {

class PolishTile : protected BatchMembers {
 protected:
  GS_FN PolishTile(const BatchProblems& b, Long task) : BatchMembers(b, task) {}

  // From the loaded members' records. Each that is `open` takes the first exact point.
  GS_FN void polish(Long first, Long rounds, Pack open) {
    read(first);
    for (Long j = 0; j < b.size; ++j) at(v, j) = at(point, j);
    natural_residual();
    for (Long round = 0; round < rounds; ++round) {
      guess_active_set();
      factor_on_active_set();
      move_onto_active_set();
      for (int sweep = 0; sweep < sweeps; ++sweep) {
        if (sweep) multiply();
        refine_on_active_set();
      }
      Pack error = natural_residual();
      Pack singular = null_part();
      bool running = false;
      for (int l = 0; l < lanes_of_pack && first + l < b.members; ++l) {
        if (lane(open, l) && lane(error, l) <= exact) {
          lane(open, l) = 0;
          keep_polished(first + l, l, lane(singular, l) <= firm);
        }
        running |= lane(open, l) != 0;
      }
      if (!running) return;
    }
  }

  // Its regularisation, and the error of an exact point.
  static constexpr double firm = 1e-8, exact = 1e-14;
  static constexpr int sweeps = 3;  // of refinement

  // The largest entry of v − clip(v − reduced cost), as a share of the point's size. The rows' v
  // becomes Ax.
  GS_FN Pack natural_residual() const {
    multiply();
    Pack largest = all(0);
    Pack size = all(0);
    for (Long j = 0; j < b.size; ++j) {
      const Pack own = at(v, j) -= at(infeasibility, j);
      const Pack projected = clip(own - at(reduced, j), at(bound, j), at(bound, j, 1));
      largest = larger(largest, absolute(own - projected));
      size += absolute(at(point, j));
    }
    return largest / smaller(1 + size, all(10)) + 0 * size;  // which keeps a NaN
  }

  // 1 for a column that is off its bounds and for an active row's multiplier, and else 0.
  GS_FN Pack moves(Long j) const { return j < b.n ? at(theta, j) : 1 - at(theta, j); }

  // A bound is active where a step against the reduced cost would pass it. θ is then 0, and else 1.
  GS_FN void guess_active_set() const {
    for (Long j = 0; j < b.size; ++j) {
      const Pack trial = at(v, j) - at(reduced, j);
      const auto active = trial <= at(bound, j) || trial >= at(bound, j, 1);
      at(theta, j) = active ? all(0) : all(1);
      at(v, j) = active ? clip(trial, at(bound, j), at(bound, j, 1)) : at(v, j);
    }
  }

  GS_FN void factor_on_active_set() const {
    for (Long j = 0; j < b.size; ++j) {
      const auto active = at(theta, j) == 0;
      const Pack column = active ? all(-held) : -(firm + at(q, j));
      K.pivots[j] = j < b.n ? column : active ? all(firm) : all(held);
    }
    K.factor();
  }

  // It also finds the point's products.
  GS_FN void move_onto_active_set() const {
    for (Long j = 0; j < b.size; ++j)
      at(point, j) = j < b.n ? at(v, j) : at(theta, j) == 0 ? at(point, j) : all(0);
    multiply();
  }

  // From the products of the present point.
  GS_FN void refine_on_active_set() const {
    for (Long j = 0; j < b.size; ++j)
      K.scratch[j] = j < b.n ? at(reduced, j) : at(infeasibility, j);
    K.invert();
    for (Long j = 0; j < b.size; ++j) {
      at(point, j) += moves(j) * K.scratch[j];
      if (j < b.n) at(v, j) = at(point, j);
    }
  }

  // The residual after two sweeps towards K⁻¹·probe. The probe's part in K's null space stays in
  // it, whatever rounding has made of the factor; of the rest, (firm/σ)² is left.
  GS_FN Pack null_part() const {
    for (Long j = 0; j < b.size; ++j) {
      at(step, j) = all(0);
      K.scratch[j] = moves(j) * b.probe[j];
    }
    for (int sweep = 0; sweep < 2; ++sweep) {
      K.invert();
      for (Long j = 0; j < b.size; ++j) at(step, j) += moves(j) * K.scratch[j];
      K.multiply([&](Long j) { return at(step, j); });
      for (Long j = 0; j < b.size; ++j)
        K.scratch[j] = moves(j) * (b.probe[j] - K.scratch[j] + at(q, j) * at(step, j));
    }
    Pack total = all(0);
    for (Long j = 0; j < b.size; ++j) total += absolute(K.scratch[j]);
    return total;
  }

  // An active bound is copied, since its way through the units would round it.
  GS_FN void keep_polished(Long member, int l, bool regular) const {
    double* out = record(member);
    write(out, l);
    for (Long j = 0; j < b.n; ++j)
      for (int side = 0; side < 2; ++side)
        if (lane(at(v, j), l) == lane(at(bound, j, side), l))
          out[j] = (side ? b.upper : b.lower)[member * b.size + j];
    out[b.size + 1] = 1;
    out[b.size + 2] = regular;
  }
};

}  // namespace GS_PACKS
