// The barrier method on many small problems of one pattern, side by side.
//
// The variables are v = (x, s), with Ax = s. A member's step lengths, its μ and its end are its
// own. The formulas and their signs are those of barrier.h.
#pragma once
#include "barrier.h"
#include "batch_kkt.h"

namespace gs {

struct BatchBarrier : BatchPlan {
  const double* c;
  const double* lower;
  const double* upper;
  const double* units;  // of x and Ax
  double floor;         // of the start's shifts
  double rho;
  double delta;
  double mu;  // where on the central path to end, in the user's units; zero for the optimum
  double tol;
  Long most_steps;
  Long rounds;     // of polishing, at the most
  double* points;  // each member's first x and y; later its best, its steps, and if it is polished
  Long traced;     // whether `path` gets the first member's x and y after each step
  double* path;

  GS_FN void operator()(Long task) const;
};

class BatchTile {
 public:
  // The vectors over the nodes. From `bound` on, each has a second one for the upper side.
  enum Vector {
    unit,
    cost,
    q,
    v,
    point,  // x and y
    reduced,
    infeasibility,
    theta,
    step,  // of `point`
    dv,
    bound,
    p = bound + 2,
    z = p + 2,
    r = z + 2,
    target = r + 2,
    dp = target + 2,
    dz = dp + 2,
    vectors = dz + 2
  };

  GS_FN BatchTile(const BatchBarrier& b, Long task) : b(b), K(b, task), store_(K.spare()) {}

  GS_FN void solve(Long first) {
    load(first);
    scale();
    start();
    Pack best = all(1e300);
    Pack idle = all(0);  // steps since the error last fell; very many, once a member has ended
    for (Long steps = 0;; ++steps) {
      const Pack error = linearise();
      if (b.traced && first == 0) write(b.path + steps * b.size, 0);
      bool running = false;
      for (int l = 0; l < lanes_of_pack && first + l < b.members; ++l)
        running |= keep_if_better(first, l, error, steps, best, idle);
      if (!running || steps == b.most_steps) break;
      K.factor();
      advance();
    }
    if (b.rounds) polish(first, best);
  }

 private:
  static constexpr double held = BatchKkt::held, patience = 12;
  // Of polishing: the error from which it is tried, its regularisation, and the error of its end.
  static constexpr double nearly_optimal = 1e-6, firm = 1e-9, exact = 1e-14;
  static constexpr int sweeps = 3;  // of its refinement

  GS_FN Pack& at(int vector, Long j, int side = 0) const {
    return store_[j * vectors + vector + side];
  }
  GS_FN double* record(Long member) const { return b.points + member * (b.size + 2); }
  GS_FN auto fixed(Long j) const { return at(bound, j) >= at(bound, j, 1); }
  GS_FN Pack user_unit(Long j) const { return at(unit, j) * (j < b.n ? beta_ : gamma_); }

  // 1 where that side has a bound, and else 0.
  GS_FN Pack present(Long j, int side) const {
    return (fixed(j) ? all(held) : absolute(at(bound, j, side))) < held ? all(1) : all(0);
  }

  GS_FN void load(Long first) const {
    K.load(first);
    for (int l = 0; l < lanes_of_pack; ++l) {
      const Long member = b.member(first, l);
      const double* Q = b.Q + member * b.Q_stride;
      for (Long j = 0; j < b.size; ++j) {
        const bool column = j < b.n;
        const double own = b.units[member * b.size + j];
        lane(at(unit, j), l) = column ? own : 1 / own;
        lane(at(cost, j), l) = column ? b.c[member * b.n + j] : 0;
        lane(at(q, j), l) = column && b.q_diagonal[j] >= 0 ? Q[b.q_diagonal[j]] : 0;
        lane(at(point, j), l) = record(member)[j];
        lane(at(bound, j), l) = b.lower[member * b.size + j];
        lane(at(bound, j, 1), l) = b.upper[member * b.size + j];
      }
    }
  }

  // Ruiz's passes, from the member's units. Then the largest bound, and the largest term of the
  // gradient, become 1.
  GS_FN void scale() {
    const Strip sizes = K.scratch;
    for (int pass = 0; pass < 3; ++pass) {
      for (Long j = 0; j < b.size; ++j) sizes[j] = all(0);
      for (Long i = b.n; i < b.size; ++i)
        for (int e = b.starts[i]; e < b.starts[i + 1]; ++e) {
          const Pack entry = absolute(K.edges[e]) * at(unit, i) * at(unit, b.ends[e]);
          sizes[i] = larger(sizes[i], entry);
          sizes[b.ends[e]] = larger(sizes[b.ends[e]], entry);
        }
      for (Long j = 0; j < b.size; ++j)
        for (int l = 0; l < lanes_of_pack; ++l)
          if (lane(sizes[j], l) > 0) lane(at(unit, j), l) /= root(lane(sizes[j], l));
    }
    beta_ = gamma_ = all(0);
    for (Long j = 0; j < b.size; ++j) {
      const Pack factor = j < b.n ? 1 / at(unit, j) : at(unit, j);
      at(bound, j) *= factor;
      at(bound, j, 1) *= factor;
      const Pack nearer = smaller(absolute(at(bound, j)), absolute(at(bound, j, 1)));
      beta_ = larger(beta_, nearer < held ? nearer : all(0));
    }
    beta_ = beta_ > 0 ? beta_ : all(1);
    for (Long j = 0; j < b.n; ++j) {
      at(cost, j) *= at(unit, j);
      at(q, j) *= at(unit, j) * at(unit, j) * beta_;
      gamma_ = larger(gamma_, larger(absolute(at(cost, j)), at(q, j)));
    }
    gamma_ = gamma_ > 0 ? gamma_ : all(1);
    mu_ = b.mu / (beta_ * gamma_);
    quadratic_ = all(0);
    for (Long j = 0; j < b.size; ++j) {
      at(cost, j) /= gamma_;
      at(q, j) /= gamma_;
      at(bound, j) /= beta_;
      at(bound, j, 1) /= beta_;
      at(point, j) /= user_unit(j);
      quadratic_ = larger(quadratic_, at(q, j));
      const Pack own = j < b.n ? at(unit, j) * beta_ / gamma_ : at(unit, j);
      for (int e = b.starts[j]; e < b.starts[j + 1]; ++e) K.edges[e] *= own * at(unit, b.ends[e]);
    }
  }

  // Sets the reduced costs, which for a row are its y; and s − Ax.
  GS_FN void multiply() const {
    const Strip image = K.scratch;
    K.multiply([&](Long j) { return at(point, j); });
    for (Long j = 0; j < b.size; ++j) {
      at(reduced, j) = j < b.n ? at(cost, j) + at(q, j) * at(v, j) - image[j] : at(point, j);
      at(infeasibility, j) = j < b.n ? all(0) : at(v, j) - image[j];
    }
  }

  // Mehrotra's shifts, from `point`. Until their end, p and z are without their signs.
  GS_FN void start() {
    for (Long j = 0; j < b.size; ++j) {
      at(v, j) = clip(j < b.n ? at(point, j) : all(0), at(bound, j), at(bound, j, 1));
      if (j < b.n) at(point, j) = at(v, j);
    }
    multiply();
    Pack extent = all(0);
    Pack error = all(0);
    Pack primal = all(0);
    Pack dual = all(0);
    for (Long j = 0; j < b.size; ++j) {
      const Pack off = fixed(j) ? at(infeasibility, j) : all(0);
      const Pack own = at(v, j) -= at(infeasibility, j) - off;
      const Pack projected = clip(own - at(reduced, j), at(bound, j), at(bound, j, 1));
      extent = larger(extent, absolute(own));
      error = larger(error, absolute(off) + absolute(own - projected));
      for (int side = 0; side < 2; ++side) {
        const Pack sign = present(j, side) * (side ? -1 : 1);
        const Pack multiplier = sign * at(reduced, j);
        at(p, j, side) = sign != 0 ? sign * (own - at(bound, j, side)) : all(0);
        at(z, j, side) = present(j, 1 - side) > 0 ? larger(multiplier, all(0)) : multiplier;
        primal = larger(primal, -1.5 * at(p, j, side));
        dual = larger(dual, -1.5 * at(z, j, side));
      }
    }
    const Pack floor = clip(2 * error, all(1e-7 * b.floor), all(b.floor));
    primal = larger(primal, floor);
    dual = larger(dual, floor);
    const Pack far = 1e3 * larger(extent, primal);
    Pack product = all(0);
    Pack slacks = all(0);
    Pack multipliers = all(0);
    each_side([&](Long j, int side) {
      const Pack near = at(p, j, side) + primal <= far ? present(j, side) : all(0);
      product += near * (at(p, j, side) + primal) * (at(z, j, side) + dual);
      slacks += near * (at(p, j, side) + primal);
      multipliers += near * (at(z, j, side) + dual);
    });
    primal += quotient(0.5 * product, multipliers);
    dual += quotient(0.5 * product, slacks);
    bounds_ = all(0);
    each_side([&](Long j, int side) {
      const Pack sign = present(j, side) * (side ? -1 : 1);
      const Pack slack = at(p, j, side) + primal;
      const Pack share = smaller(far / slack, all(1)) / (slack > 1e2 * far ? all(1e3) : all(1));
      at(p, j, side) = sign != 0 ? sign * slack : all(1);
      at(z, j, side) = sign * share * (at(z, j, side) + dual);
      bounds_ += present(j, side);
    });
  }

  // Sets the residuals and K's diagonal. Returns the error.
  GS_FN Pack linearise() {
    multiply();
    Pack error = all(0);
    Pack off_centre = all(0);
    gap_ = all(0);
    for (Long j = 0; j < b.size; ++j) {
      Pack hessian = all(b.rho);
      Pack dual = at(reduced, j);
      for (int side = 0; side < 2; ++side) {
        const Pack slack = at(p, j, side);
        const Pack multiplier = at(z, j, side);
        at(r, j, side) = bound_residual(at(bound, j, side), at(v, j), slack, multiplier);
        at(target, j, side) = multiplier != 0 ? mu_ : all(0);
        hessian += multiplier / slack;
        dual -= multiplier;
        gap_ += slack * multiplier;
        off_centre += absolute(slack * multiplier - at(target, j, side));
        error += absolute(at(r, j, side)) / (1 + absolute(slack));
      }
      at(theta, j) = fixed(j) ? all(0) : 1 / hessian;
      const Pack column = fixed(j) ? all(-held) : -(hessian + at(q, j));
      K.pivots[j] = j < b.n ? column : at(theta, j) + b.delta;
      error += (fixed(j) ? all(0) : absolute(dual)) + absolute(at(infeasibility, j));
    }
    return error / double(b.size) + (b.mu ? off_centre / (mu_ * larger(bounds_, all(1))) : gap_);
  }

  // A lane's x and y, in the user's units.
  GS_FN void write(double* out, int l) const {
    for (Long j = 0; j < b.size; ++j) {
      Pack own = at(point, j) * user_unit(j);
      out[j] = lane(own, l);
    }
  }

  GS_FN bool keep_if_better(Long first, int l, Pack error, Long steps, Pack& best,
                            Pack& idle) const {
    if (lane(idle, l) >= patience) return false;
    double* out = record(first + l);
    out[b.size] = double(steps);
    // Near the end, a step that gains nothing has run into rounding.
    lane(idle, l) += lane(best, l) < 1e-9 ? patience / 2 : 1;
    if (lane(error, l) < lane(best, l)) {
      lane(best, l) = lane(error, l);
      lane(idle, l) = lane(error, l) <= b.tol ? patience : 0;
      write(out, l);
    }
    return lane(idle, l) < patience;
  }

  // Newton's, for the targets of the products of slack and multiplier.
  GS_FN void direction() const {
    const Strip w = K.scratch;
    for (Long j = 0; j < b.size; ++j) {
      Pack g = at(reduced, j);
      for (int side = 0; side < 2; ++side)
        g -= barrier_gradient(at(target, j, side), at(p, j, side), at(z, j, side), at(r, j, side));
      at(dv, j) = g;
      w[j] = j < b.n ? g : at(infeasibility, j) - at(theta, j) * g;
    }
    K.invert();
    for (Long j = 0; j < b.size; ++j) {
      at(step, j) = w[j];
      at(dv, j) = j < b.n ? w[j] : -at(theta, j) * (at(dv, j) + w[j]);
    }
    each_side([&](Long j, int side) {
      const Pack slack = at(p, j, side);
      const Pack change = at(dp, j, side) = slack_change(at(dv, j), at(z, j, side), at(r, j, side));
      at(dz, j, side) =
          multiplier_change(change, at(target, j, side), slack, at(z, j, side), 1 / slack);
    });
  }

  template <class Visit>
  GS_FN void each_side(Visit visit) const {
    for (Long j = 0; j < b.size; ++j)
      for (int side = 0; side < 2; ++side) visit(j, side);
  }

  // Sets the step lengths, at this share of the way to the boundary. Returns the gap then left.
  GS_FN Pack measure_step(Pack share) {
    Pack primal = share;
    Pack dual = share;
    Pack by_primal = all(0);
    Pack by_dual = all(0);
    Pack by_both = all(0);
    each_side([&](Long j, int side) {
      primal = larger(primal, -at(dp, j, side) / at(p, j, side));
      dual = larger(dual, quotient(-at(dz, j, side), at(z, j, side)));
      by_primal += at(dp, j, side) * at(z, j, side);
      by_dual += at(p, j, side) * at(dz, j, side);
      by_both += at(dp, j, side) * at(dz, j, side);
    });
    primal_ = share / (quadratic_ > 0 ? larger(primal, dual) : primal);
    dual_ = quadratic_ > 0 ? primal_ : share / dual;
    return gap_ + primal_ * by_primal + dual_ * by_dual + primal_ * dual_ * by_both;
  }

  // Mehrotra's predictor and corrector.
  GS_FN void advance() {
    direction();
    const Pack last_gap = mu_ * bounds_;
    const Pack excess = larger(gap_ - last_gap, all(1e-300));
    const Pack sigma = clip((measure_step(all(1)) - last_gap) / excess, all(1e-3), all(1));
    const Pack mu = mu_ + sigma * sigma * sigma * excess / larger(bounds_, all(1));
    const Pack reach = smaller(primal_, dual_);
    const Pack trust = smaller(all(1), 4 * reach);  // a short predictor says little
    each_side([&](Long j, int side) {
      const Pack wanted = mehrotra(mu, trust, at(dp, j, side), at(dz, j, side));
      at(target, j, side) = at(z, j, side) != 0 ? wanted : all(0);
    });
    direction();
    measure_step(larger(0.9 + 0.09 * reach, smaller(1 - sigma, all(0.9995))));
    each_side([&](Long j, int side) {
      at(p, j, side) += primal_ * at(dp, j, side);
      at(z, j, side) += dual_ * at(dz, j, side);
    });
    for (Long j = 0; j < b.size; ++j) {
      at(v, j) += fixed(j) ? all(0) : primal_ * at(dv, j);
      at(point, j) = j < b.n ? at(v, j) : at(point, j) + dual_ * at(step, j);
    }
  }

  // The primal-dual active-set method, from each member's best point. A member takes the first
  // point that is exact.
  GS_FN void polish(Long first, Pack error) const {
    for (int l = 0; l < lanes_of_pack; ++l)
      for (Long j = 0; j < b.size; ++j) lane(at(point, j), l) = record(b.member(first, l))[j];
    for (Long j = 0; j < b.size; ++j) at(v, j) = at(point, j) /= user_unit(j);
    Pack open = error <= nearly_optimal ? all(1) : all(0);
    natural_residual();
    for (Long round = 0; round < b.rounds; ++round) {
      solve_on_active_set();
      error = natural_residual();
      bool running = false;
      for (int l = 0; l < lanes_of_pack && first + l < b.members; ++l) {
        if (lane(open, l) && lane(error, l) <= exact) {
          lane(open, l) = 0;
          keep_polished(first + l, l);
        }
        running |= lane(open, l) != 0;
      }
      if (!running) return;
    }
  }

  // The largest entry of v − clip(v − reduced cost), as a share of the point's size.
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

  // A bound is active where a step against the reduced cost would pass it. θ is then 0, and else 1.
  GS_FN void solve_on_active_set() const {
    for (Long j = 0; j < b.size; ++j) {
      const Pack trial = at(v, j) - at(reduced, j);
      const auto active = trial <= at(bound, j) || trial >= at(bound, j, 1);
      at(theta, j) = active ? all(0) : all(1);
      at(v, j) = active ? clip(trial, at(bound, j), at(bound, j, 1)) : at(v, j);
      at(point, j) = j < b.n ? at(v, j) : active ? at(point, j) : all(0);
      const Pack column = active ? all(-held) : -(firm + at(q, j));
      K.pivots[j] = j < b.n ? column : active ? all(firm) : all(held);
    }
    K.factor();
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      multiply();
      for (Long j = 0; j < b.size; ++j)
        K.scratch[j] = j < b.n ? at(reduced, j) : at(infeasibility, j);
      K.invert();
      for (Long j = 0; j < b.size; ++j) {
        at(point, j) += (j < b.n ? at(theta, j) : 1 - at(theta, j)) * K.scratch[j];
        if (j < b.n) at(v, j) = at(point, j);
      }
    }
  }

  // An active bound is copied, since its way through the units would round it.
  GS_FN void keep_polished(Long member, int l) const {
    double* out = record(member);
    write(out, l);
    for (Long j = 0; j < b.n; ++j)
      for (int side = 0; side < 2; ++side)
        if (lane(at(v, j), l) == lane(at(bound, j, side), l))
          out[j] = (side ? b.upper : b.lower)[member * b.size + j];
    out[b.size + 1] = 1;
  }

  const BatchBarrier& b;
  const BatchKkt K;
  const Strip store_;
  Pack beta_, gamma_;  // the units of x and of y, beside the nodes' own
  Pack mu_, bounds_, quadratic_, gap_, primal_, dual_;
};

GS_FN void BatchBarrier::operator()(Long task) const {
  BatchTile tile(*this, task);
  for (Long first = task * lanes_of_pack; first < members; first += tasks * lanes_of_pack)
    tile.solve(first);
}

}  // namespace gs
