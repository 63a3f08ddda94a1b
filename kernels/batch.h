// The barrier method on many small problems of one pattern, side by side in lanes.
//
// The nodes are the columns and then the rows, with v = (x, s) and Ax = s. Nothing pivots, so every
// member runs the same operations; its step lengths, its μ and its end are its own.
#pragma once
#include "lanes.h"

namespace gs {

// K's lower triangle by nodes, and its factor by pivots. kernels/cpu/batch.cpp makes the plan.
struct BatchBarrier {
  Long n;
  Long size;
  Long members;
  Long tasks;
  const int* starts;   // of each node's edges: Q's for a column, and A's for a row
  const int* ends;     // each edge's other node
  const int* sources;  // and its entry among a member's values
  const int* slots;    // and its place in the factor
  const int* bends;    // each column's diagonal entry among Q's values, or −1
  const int* order;    // the node of each pivot
  const int* tops;     // where each pivot's column of the factor begins
  const int* below;    // the node of each entry of the factor
  const int* lefts;    // where each pivot's row begins, in the next two
  const int* owners;   // the pivots in whose columns it has entries
  const int* places;   // and those entries
  const double* A;
  Long A_stride;  // from one member to the next: zero if they share it
  const double* Q;
  Long Q_stride;
  const double* c;
  const double* lower;
  const double* upper;
  double tol;
  Long most_steps;
  double* store;
  double* points;  // each member's best x and y, and then its steps

  GS_FN void operator()(Long task) const;
};

class BatchTile {
 public:
  // The vectors over the nodes. A bound that is absent has the slack 1 and the multiplier 0.
  enum Vector {
    unit,
    cost,
    bend,
    low,
    high,
    v,
    point,
    slack_low,
    slack_high,
    z_low,
    z_high,
    wish_low,
    wish_high,
    residual,
    miss,
    theta,
    pivots,
    step,
    dv,
    vectors
  };

  GS_FN BatchTile(const BatchBarrier& b, Strip store) : b(b), store_(store) {}

  GS_FN void solve(Long first) {
    load(first);
    scale();
    start();
    Lanes best = all(1e300);
    Lanes idle = all(0);  // steps since the error last fell; very many, once a member has ended
    for (Long steps = 0;; ++steps) {
      const Lanes error = linearise();
      bool running = false;
      for (int l = 0; l < member_lanes && first + l < b.members; ++l)
        running |= keep_if_better(first, l, error, steps, best, idle);
      if (!running || steps == b.most_steps) return;
      factor();
      advance();
    }
  }

 private:
  static constexpr double regularisation = 1e-11, far = 1e30, patience = 12;

  GS_FN Lanes& at(Vector vector, Long j) const { return store_[j * vectors + vector]; }
  GS_FN Strip edges() const { return store_.from(b.size * vectors); }
  GS_FN Strip factors() const { return edges().from(b.starts[b.size]); }
  GS_FN Strip scratch() const { return factors().from(b.tops[b.size]); }
  GS_FN auto fixed(Long j) const { return at(low, j) >= at(high, j); }

  // K has −Q and A off its diagonal. Lanes beyond the last member repeat it.
  GS_FN void load(Long first) const {
    for (int l = 0; l < member_lanes; ++l) {
      const Long member = smaller(first + l, b.members - 1);
      const double* A = b.A + member * b.A_stride;
      const double* Q = b.Q + member * b.Q_stride;
      for (Long j = 0; j < b.size; ++j) {
        const bool column = j < b.n;
        lane(at(cost, j), l) = column ? b.c[member * b.n + j] : 0;
        lane(at(bend, j), l) = column && b.bends[j] >= 0 ? Q[b.bends[j]] : 0;
        lane(at(low, j), l) = b.lower[member * b.size + j];
        lane(at(high, j), l) = b.upper[member * b.size + j];
        for (int e = b.starts[j]; e < b.starts[j + 1]; ++e)
          lane(edges()[e], l) = column ? -Q[b.sources[e]] : A[b.sources[e]];
      }
    }
  }

  // Ruiz's passes over A. Then the largest bound, and the largest term of the gradient, become 1.
  GS_FN void scale() {
    const Strip sizes = scratch();
    for (Long j = 0; j < b.size; ++j) at(unit, j) = all(1);
    for (int pass = 0; pass < 3; ++pass) {
      for (Long j = 0; j < b.size; ++j) sizes[j] = all(0);
      for (Long i = b.n; i < b.size; ++i)
        for (int e = b.starts[i]; e < b.starts[i + 1]; ++e) {
          const Lanes entry = size_of(edges()[e]) * at(unit, i) * at(unit, b.ends[e]);
          sizes[i] = most(sizes[i], entry);
          sizes[b.ends[e]] = most(sizes[b.ends[e]], entry);
        }
      for (Long j = 0; j < b.size; ++j)
        for (int l = 0; l < member_lanes; ++l)
          if (lane(sizes[j], l) > 0) lane(at(unit, j), l) /= root(lane(sizes[j], l));
    }
    Lanes of_rows = all(0);
    Lanes of_columns = all(0);
    for (Long j = 0; j < b.size; ++j) {
      const Lanes factor = j < b.n ? 1 / at(unit, j) : at(unit, j);
      at(low, j) *= factor;
      at(high, j) *= factor;
      const Lanes reach = least(size_of(at(low, j)), size_of(at(high, j)));
      Lanes& largest = j < b.n ? of_columns : of_rows;
      largest = most(largest, reach < far ? reach : all(0));
    }
    extent_ = most(of_rows, of_columns) > 0 ? most(of_rows, of_columns) : all(1);
    price_ = all(0);
    for (Long j = 0; j < b.n; ++j) {
      at(cost, j) *= at(unit, j);
      at(bend, j) *= at(unit, j) * at(unit, j) * extent_;
      price_ = most(price_, most(size_of(at(cost, j)), at(bend, j)));
    }
    price_ = price_ > 0 ? price_ : all(1);
    for (Long j = 0; j < b.size; ++j) {
      at(cost, j) /= price_;
      at(bend, j) /= price_;
      at(low, j) /= extent_;
      at(high, j) /= extent_;
      const Lanes own = j < b.n ? at(unit, j) * extent_ / price_ : at(unit, j);
      for (int e = b.starts[j]; e < b.starts[j + 1]; ++e) edges()[e] *= own * at(unit, b.ends[e]);
    }
  }

  GS_FN void start() {
    bounds_ = all(0);
    curved_ = all(0);
    for (Long j = 0; j < b.size; ++j) {
      at(v, j) = least(most(all(0), at(low, j)), at(high, j));
      at(point, j) = j < b.n ? at(v, j) : all(0);
      curved_ = most(curved_, at(bend, j));
      for (int side = 0; side < 2; ++side) {
        const Lanes distance = side ? at(high, j) - at(v, j) : at(v, j) - at(low, j);
        const Lanes present = fixed(j) ? all(0) : distance < far ? all(1) : all(0);
        const Lanes slack = present > 0 ? most(distance, all(1)) : all(1);
        at(Vector(slack_low + side), j) = slack;
        at(Vector(z_low + side), j) = present / slack;
        bounds_ += present;
      }
    }
  }

  // By how much a bound's slack is not the distance from it.
  GS_FN Lanes slack_miss(int side, Long j) const {
    const Lanes distance = side ? at(high, j) - at(v, j) : at(v, j) - at(low, j);
    return at(Vector(z_low + side), j) > 0 ? distance - at(Vector(slack_low + side), j) : all(0);
  }

  // Sets the residuals and K's diagonal. Returns the error.
  GS_FN Lanes linearise() {
    const Strip image = scratch();
    for (Long j = 0; j < b.size; ++j) {
      Lanes sum = all(0);
      for (int e = b.starts[j]; e < b.starts[j + 1]; ++e) {
        sum += edges()[e] * at(point, b.ends[e]);
        image[b.ends[e]] += edges()[e] * at(point, j);
      }
      image[j] = sum;
    }
    Lanes error = all(0);
    gap_ = all(0);
    for (Long j = 0; j < b.size; ++j) {
      const Lanes pull = j < b.n ? at(cost, j) + at(bend, j) * at(v, j) - image[j] : at(point, j);
      at(residual, j) = fixed(j) ? all(0) : pull - at(z_low, j) + at(z_high, j);
      at(miss, j) = j < b.n ? all(0) : at(v, j) - image[j];
      const Lanes hessian =
          at(z_low, j) / at(slack_low, j) + at(z_high, j) / at(slack_high, j) + regularisation;
      at(theta, j) = fixed(j) ? all(0) : 1 / hessian;
      const Lanes column = fixed(j) ? all(-far) : -(hessian + at(bend, j));
      at(pivots, j) = j < b.n ? column : at(theta, j) + regularisation;
      gap_ += at(z_low, j) * at(slack_low, j) + at(z_high, j) * at(slack_high, j);
      const Lanes bounds = size_of(slack_miss(0, j)) / (1 + at(slack_low, j)) +
                           size_of(slack_miss(1, j)) / (1 + at(slack_high, j));
      error += size_of(at(residual, j)) + size_of(at(miss, j)) + bounds;
    }
    return error / double(b.size) + gap_;
  }

  GS_FN bool keep_if_better(Long first, int l, Lanes error, Long steps, Lanes& best,
                            Lanes& idle) const {
    if (lane(idle, l) >= patience) return false;
    double* out = b.points + (first + l) * (b.size + 1);
    out[b.size] = double(steps);
    // Near the end, a step that gains nothing has run into rounding.
    lane(idle, l) += lane(best, l) < 1e-9 ? patience / 2 : 1;
    if (lane(error, l) < lane(best, l)) {
      lane(best, l) = lane(error, l);
      lane(idle, l) = lane(error, l) <= b.tol ? patience : 0;
      for (Long j = 0; j < b.size; ++j) {
        Lanes own = at(point, j) * at(unit, j) * (j < b.n ? extent_ : price_);
        out[j] = lane(own, l);
      }
    }
    return lane(idle, l) < patience;
  }

  // Left-looking LDLᵀ. A pivot that is lost in rounding becomes a share of the terms that made it.
  GS_FN void factor() const {
    const Strip L = factors();
    const Strip column = scratch();
    for (int k = 0; k < b.tops[b.size]; ++k) L[k] = all(0);
    for (int e = 0; e < b.starts[b.size]; ++e) L[b.slots[e]] = edges()[e];
    for (Long p = 0; p < b.size; ++p) {
      const int j = b.order[p];
      for (int k = b.tops[p]; k < b.tops[p + 1]; ++k) column[b.below[k]] = L[k];
      Lanes pivot = at(pivots, j);
      Lanes terms = size_of(pivot);
      for (int r = b.lefts[p]; r < b.lefts[p + 1]; ++r) {
        const int place = b.places[r];
        const int end = b.tops[b.owners[r] + 1];
        const Lanes weight = L[place] * at(pivots, b.order[b.owners[r]]);
        pivot -= weight * L[place];
        terms += size_of(weight * L[place]);
        for (int k = place + 1; k < end; ++k) column[b.below[k]] -= weight * L[k];
      }
      const double sign = j < b.n ? -1 : 1;
      at(pivots, j) = sign * (sign * pivot > 1e-15 * terms ? sign * pivot : 1e-8 * terms);
      const Lanes inverse = 1 / at(pivots, j);
      for (int k = b.tops[p]; k < b.tops[p + 1]; ++k) L[k] = column[b.below[k]] * inverse;
    }
  }

  // Into `step` and `dv`, for the wished changes of the products of slack and multiplier.
  GS_FN void direction() const {
    const Strip L = factors();
    const Strip w = scratch();
    for (Long j = 0; j < b.size; ++j) {
      const Lanes g = at(residual, j) -
                      (at(wish_low, j) - at(z_low, j) * slack_miss(0, j)) / at(slack_low, j) +
                      (at(wish_high, j) - at(z_high, j) * slack_miss(1, j)) / at(slack_high, j);
      at(dv, j) = g;
      w[j] = j < b.n ? g : at(miss, j) - at(theta, j) * g;
    }
    for (Long p = 0; p < b.size; ++p) {
      const Lanes own = w[b.order[p]];
      for (int k = b.tops[p]; k < b.tops[p + 1]; ++k) w[b.below[k]] -= L[k] * own;
    }
    for (Long p = b.size - 1; p >= 0; --p) {
      const int j = b.order[p];
      Lanes own = w[j] / at(pivots, j);
      for (int k = b.tops[p]; k < b.tops[p + 1]; ++k) own -= L[k] * w[b.below[k]];
      w[j] = own;
      at(step, j) = own;
      at(dv, j) = j < b.n ? own : -at(theta, j) * (at(dv, j) + own);
    }
  }

  // Calls visit(slack, multiplier, wish, their two changes) for each side of each node.
  template <class Visit>
  GS_FN void each_bound(Visit visit) const {
    for (Long j = 0; j < b.size; ++j)
      for (int side = 0; side < 2; ++side) {
        Lanes& slack = at(Vector(slack_low + side), j);
        Lanes& z = at(Vector(z_low + side), j);
        Lanes& wish = at(Vector(wish_low + side), j);
        const Lanes change = z > 0 ? slack_miss(side, j) + (side ? -at(dv, j) : at(dv, j)) : all(0);
        visit(slack, z, wish, change, (wish - z * change) / slack);
      }
  }

  // Sets the step lengths, at this share of the way to the boundary. Returns the gap that they
  // leave.
  GS_FN Lanes measure_step(Lanes share) {
    Lanes primal = share;
    Lanes dual = share;
    Lanes by_primal = all(0);
    Lanes by_dual = all(0);
    Lanes by_both = all(0);
    each_bound([&](Lanes slack, Lanes z, Lanes, Lanes ds, Lanes dz) {
      primal = most(primal, -ds / slack);
      dual = most(dual, -dz / most(z, all(1e-300)));
      by_primal += ds * z;
      by_dual += slack * dz;
      by_both += ds * dz;
    });
    primal_ = share / (curved_ > 0 ? most(primal, dual) : primal);
    dual_ = curved_ > 0 ? primal_ : share / dual;
    return gap_ + primal_ * by_primal + dual_ * by_dual + primal_ * dual_ * by_both;
  }

  // Mehrotra's predictor and corrector.
  GS_FN void advance() {
    for (Long j = 0; j < b.size; ++j) {
      at(wish_low, j) = -at(z_low, j) * at(slack_low, j);
      at(wish_high, j) = -at(z_high, j) * at(slack_high, j);
    }
    direction();
    const Lanes sigma =
        least(most(measure_step(all(1)) / most(gap_, all(1e-300)), all(1e-3)), all(1));
    const Lanes target = sigma * sigma * sigma * gap_ / most(bounds_, all(1));
    const Lanes reach = least(primal_, dual_);
    const Lanes trust = least(all(1), 4 * reach);  // a short predictor says little
    each_bound([&](Lanes, Lanes z, Lanes& wish, Lanes ds, Lanes dz) {
      wish = z > 0 ? wish + target - trust * ds * dz : all(0);
    });
    direction();
    measure_step(most(0.9 + 0.09 * reach, least(1 - sigma, all(0.9995))));
    each_bound([&](Lanes& slack, Lanes& z, Lanes, Lanes ds, Lanes dz) {
      slack += primal_ * ds;
      z += dual_ * dz;
    });
    for (Long j = 0; j < b.size; ++j) {
      at(v, j) += fixed(j) ? all(0) : primal_ * at(dv, j);
      at(point, j) = j < b.n ? at(v, j) : at(point, j) + dual_ * at(step, j);
    }
  }

  const BatchBarrier& b;
  const Strip store_;
  Lanes extent_, price_;  // the units of x and of y, beside the nodes' own
  Lanes bounds_, curved_, gap_, primal_, dual_;
};

GS_FN void BatchBarrier::operator()(Long task) const {
  const Long length = size * (BatchTile::vectors + 1) + starts[size] + tops[size];
  BatchTile tile(*this, Strip(store, task, tasks, length));
  for (Long first = task * member_lanes; first < members; first += tasks * member_lanes)
    tile.solve(first);
}

}  // namespace gs
