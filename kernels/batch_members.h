// A pack of a batch's members, loaded and scaled: what the barrier and the polish both work on.
//
// The variables are v = (x, s), with Ax = s.
#pragma once
#include "batch_kkt.h"

namespace GS_PACKS {

struct BatchProblems : BatchPlan {
  const double* c;
  const double* lower;
  const double* upper;
  const double* units;  // of x and Ax
  const double* probe;  // a vector over the nodes that is as good as random
  // Each member's first x and y; later its best, its steps, and if it is polished and regular.
  double* points;
};

class BatchMembers {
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

 protected:
  static constexpr double held = BatchKkt::held;

  GS_FN BatchMembers(const BatchProblems& b, Long task) : b(b), K(b, task), store_(K.spare()) {}

  GS_FN Pack& at(int vector, Long j, int side = 0) const {
    return store_[j * vectors + vector + side];
  }
  GS_FN double* record(Long member) const { return b.points + member * (b.size + 3); }
  GS_FN auto fixed(Long j) const { return at(bound, j) >= at(bound, j, 1); }
  GS_FN Pack user_unit(Long j) const { return at(unit, j) * (j < b.n ? beta_ : gamma_); }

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
        lane(at(bound, j), l) = b.lower[member * b.size + j];
        lane(at(bound, j, 1), l) = b.upper[member * b.size + j];
      }
    }
  }

  // Ruiz's passes, from the member's units. Then the largest bound, and the largest term of the
  // gradient, become 1. `tie` may make the sizes of some rows equal.
  template <class Tie>
  GS_FN void scale(Tie tie) {
    const Strip sizes = K.scratch;
    for (int pass = 0; pass < 3; ++pass) {
      for (Long j = 0; j < b.size; ++j) sizes[j] = all(0);
      for (Long i = b.n; i < b.size; ++i)
        for (int e = b.starts[i]; e < b.starts[i + 1]; ++e) {
          const Pack entry = absolute(K.edges[e]) * at(unit, i) * at(unit, b.ends[e]);
          sizes[i] = larger(sizes[i], entry);
          sizes[b.ends[e]] = larger(sizes[b.ends[e]], entry);
        }
      tie(sizes);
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
    quadratic_ = all(0);
    for (Long j = 0; j < b.size; ++j) {
      at(cost, j) /= gamma_;
      at(q, j) /= gamma_;
      at(bound, j) /= beta_;
      at(bound, j, 1) /= beta_;
      quadratic_ = larger(quadratic_, at(q, j));
      const Pack own = j < b.n ? at(unit, j) * beta_ / gamma_ : at(unit, j);
      for (int e = b.starts[j]; e < b.starts[j + 1]; ++e) K.edges[e] *= own * at(unit, b.ends[e]);
    }
  }

  GS_FN void scale() {
    scale([](Strip) {});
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

  // Sets `point` from the members' records, once they are scaled.
  GS_FN void read(Long first) const {
    for (Long j = 0; j < b.size; ++j) {
      for (int l = 0; l < lanes_of_pack; ++l) lane(at(point, j), l) = record(b.member(first, l))[j];
      at(point, j) /= user_unit(j);
    }
  }

  // A lane's x and y, in the user's units.
  GS_FN void write(double* out, int l) const {
    for (Long j = 0; j < b.size; ++j) {
      Pack own = at(point, j) * user_unit(j);
      out[j] = lane(own, l);
    }
  }

  const BatchProblems& b;
  const BatchKkt K;
  const Strip store_;
  Pack beta_, gamma_;  // the units of x and of y, beside the nodes' own
  Pack quadratic_;     // Q's largest entry
};

}  // namespace GS_PACKS
