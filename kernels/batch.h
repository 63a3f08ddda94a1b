// The barrier method on many small problems of one pattern, side by side.
//
// A member's step lengths, its μ and its end are its own. The formulas and their signs are those of
// barrier.h.
#pragma once
#include "barrier.h"
#include "batch_polish.h"

namespace GS_PACKS {

struct BatchBarrier : BatchProblems {
  double floor;  // of the start's shifts
  double rho;
  double delta;
  double mu;  // where on the central path to end, in the user's units; zero for the optimum
  double tol;
  double rough_tol;  // from which a polish is tried; at once, if the active set is clear
  Long most_steps;
  Long rounds;  // of the polish that follows, at the most
  // Nothing can stop a GPU's launch, so there it takes only the steps from `resume` to `pause`.
  Long resume;
  Long pause;      // zero for none
  double* paused;  // for each member: 1 while it has steps left, and then its scalars

  GS_FN void operator()(Long task) const;
};

// A batch has none. cpu/small_cones.h has those of a single problem, whose rows are equations here.
struct NoCones {
  static constexpr bool possible = false;
};

template <class Cones = NoCones>
class BarrierTile : PolishTile {
 public:
  // A `path` gets the first lane's x and y after each step.
  GS_FN BarrierTile(const BatchBarrier& b, Long task, double* path = nullptr,
                    Cones* cones = nullptr)
      : PolishTile(b, task), b(b), path_(path), cones_(cones) {}

  GS_FN void solve(Long first) {
    if (!(may_pause && b.resume)) {
      begin(first);
    } else if (!take_up(first)) {
      return;
    }
    if (!follow_path(first)) return put_aside(first);
    if (b.rounds) polish(first, b.rounds, best_ <= b.rough_tol ? all(1) : all(0));
  }

 private:
  static constexpr double patience = 12;
  // The larger of a slack and its multiplier, over the smaller.
  static constexpr double parted = 10;
  // Only a GPU has a task, and so a store, for each member.
  static constexpr bool may_pause = Strip::stride > 1;
  static constexpr int paused_size = 8;

  GS_FN void begin(Long first) {
    load(first);
    if constexpr (Cones::possible) {
      cones_->clear(K);
      scale([&](Strip sizes) { cones_->tie(sizes); });
    } else {
      scale();
    }
    read(first);
    mu_ = b.mu / (beta_ * gamma_);
    start();
    best_ = all(1e300);
    idle_ = all(0);
  }

  // Those that outlast a step, each with its place among a paused member's numbers.
  template <class Visit>
  GS_FN void each_scalar(Visit visit) {
    visit(beta_, 1);
    visit(gamma_, 2);
    visit(quadratic_, 3);
    visit(mu_, 4);
    visit(bounds_, 5);
    visit(best_, 6);
    visit(idle_, 7);
  }

  GS_FN void put_aside(Long member) {
    double* kept = b.paused + paused_size * member;
    each_scalar([&](Pack& scalar, int k) { kept[k] = lane(scalar, 0); });
    kept[0] = 1;
  }

  // False if the member has ended.
  GS_FN bool take_up(Long member) {
    double* kept = b.paused + paused_size * member;
    if (!kept[0]) return false;
    each_scalar([&](Pack& scalar, int k) { scalar = all(kept[k]); });
    kept[0] = 0;
    return true;
  }

  // Each member's record gets its best point. False at a pause.
  GS_FN bool follow_path(Long first) {
    for (Long steps = b.resume;; ++steps) {
      const Pack error = linearise();
      if (path_) write(path_ + steps * b.size, 0);
      bool running = false;
      if constexpr (Cones::possible) {
        running = cones_->go_on_from(path_ + steps * b.size, error);
        record(first)[b.size] = double(steps);
      } else {
        for (int l = 0; l < lanes_of_pack && first + l < b.members; ++l)
          running |= keep_if_better(first, l, error, steps);
      }
      if (!running || steps == b.most_steps) return true;
      K.factor();
      advance();
      if (may_pause && steps + 1 == b.pause) return false;
    }
  }

  GS_FN auto vector(Vector name) const {
    return [this, name](Long j) -> Pack& { return at(name, j); };
  }

  // 1 where that side has a bound, and else 0.
  GS_FN Pack present(Long j, int side) const {
    return (fixed(j) ? all(held) : absolute(at(bound, j, side))) < held ? all(1) : all(0);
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
    if constexpr (Cones::possible) {
      cones_->begin(vector(point), vector(infeasibility));
      const auto lacks = cones_->shift(vector(point), 0, 0);
      primal = 1.5 * lacks[3];
      dual = 1.5 * lacks[4];
      error = larger(lacks[3], lacks[4]);
      extent = lacks[5];
    }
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
    bounds_ = all(0);
    if constexpr (Cones::possible) {
      const auto sums = cones_->shift(vector(point), primal, dual);
      product += sums[0];
      slacks += sums[1];
      multipliers += sums[2];
      cones_->shift(vector(point), quotient(0.5 * product, multipliers),
                    quotient(0.5 * product, slacks));
      bounds_ = cones_->count();
    }
    primal += quotient(0.5 * product, multipliers);
    dual += quotient(0.5 * product, slacks);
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
    if constexpr (Cones::possible) cones_->clear(K);
    multiply();
    Pack error = all(0);
    Pack off_centre = all(0);
    gap_ = all(0);
    if constexpr (Cones::possible) gap_ = cones_->linearise(vector(point), vector(infeasibility));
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
    if constexpr (Cones::possible) cones_->add_blocks(K);
    return error / double(b.size) + (b.mu ? off_centre / (mu_ * larger(bounds_, all(1))) : gap_);
  }

  GS_FN bool has_parted(int l) const {
    bool clear = true;
    each_side([&](Long j, int side) {
      const double slack = magnitude(lane(at(p, j, side), l));
      const double multiplier = magnitude(lane(at(z, j, side), l));
      clear &= larger(slack, multiplier) >= parted * smaller(slack, multiplier);
    });
    return clear;
  }

  GS_FN bool keep_if_better(Long first, int l, Pack error, Long steps) {
    if (lane(idle_, l) >= patience) return false;
    double* out = record(first + l);
    out[b.size] = double(steps);
    // Near the end, a step that gains nothing has run into rounding.
    lane(idle_, l) += lane(best_, l) < 1e-9 ? patience / 2 : 1;
    if (lane(error, l) < lane(best_, l)) {
      lane(best_, l) = lane(error, l);
      // A path is a solve's history, which must end at the answer.
      const bool early = !path_ && lane(error, l) <= b.rough_tol && has_parted(l);
      lane(idle_, l) = early || lane(error, l) <= b.tol ? patience : 0;
      write(out, l);
    }
    return lane(idle_, l) < patience;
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
    if constexpr (Cones::possible) {
      cones_->direction(w, [&] { K.invert(); });
    } else {
      K.invert();
    }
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
    if constexpr (Cones::possible) {
      by_primal = cones_->term(0);
      by_dual = cones_->term(1);
      by_both = cones_->term(2);
      primal = larger(primal, cones_->term(3));
      dual = larger(dual, cones_->term(4));
    }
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
    Pack mu = mu_ + sigma * sigma * sigma * excess / larger(bounds_, all(1));
    const Pack reach = smaller(primal_, dual_);
    Pack trust = smaller(all(1), 4 * reach);  // a short predictor says little
    if constexpr (Cones::possible) {
      if (cones_->centres()) {
        mu = gap_ / bounds_;
        trust = all(0);
      }
    }
    each_side([&](Long j, int side) {
      const Pack wanted = mehrotra(mu, trust, at(dp, j, side), at(dz, j, side));
      at(target, j, side) = at(z, j, side) != 0 ? wanted : all(0);
    });
    if constexpr (Cones::possible) cones_->correct(mu, trust);
    direction();
    measure_step(larger(0.9 + 0.09 * reach, smaller(1 - sigma, all(0.9995))));
    if constexpr (Cones::possible) cones_->move(primal_);
    each_side([&](Long j, int side) {
      at(p, j, side) += primal_ * at(dp, j, side);
      at(z, j, side) += dual_ * at(dz, j, side);
    });
    for (Long j = 0; j < b.size; ++j) {
      at(v, j) += fixed(j) ? all(0) : primal_ * at(dv, j);
      at(point, j) = j < b.n ? at(v, j) : at(point, j) + dual_ * at(step, j);
    }
  }

  const BatchBarrier& b;
  double* const path_;
  Cones* const cones_;
  Pack mu_, bounds_, gap_, primal_, dual_;
  Pack best_;  // the least error so far
  Pack idle_;  // steps since it last fell; very many, once a member has ended
};

GS_FN void BatchBarrier::operator()(Long task) const {
  BarrierTile<> tile(*this, task);
  for (Long first = task * lanes_of_pack; first < members; first += tasks * lanes_of_pack)
    tile.solve(first);
}

}  // namespace GS_PACKS
