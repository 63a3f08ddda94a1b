// The barrier's updates for second-order cones, under Nesterov and Todd's scaling.
//
// A cone has a slack s, which tends to Ax − b, and its rows' multipliers z. The scaling W is
// symmetric, with Wz = W⁻¹s = λ and W² = η²(2wwᵀ − J), where wᵀJw = 1. Directions are kept scaled,
// as ds = W⁻¹Δs and dz = WΔz. With the Jordan product u∘v = (uᵀv, u₀v₁ + v₀u₁), Newton's equation
// for the target t of λ∘λ is ds + dz = aim − λ, where λ∘aim = t. The cone's rows of K then read
// AΔx + W²Δz = b − Ax + W·aim.
#pragma once
#include "barrier.h"
#include "cone.h"

namespace gs {

// uᵀJu, from its head and its tail's squared length.
GS_FN double determinant(double head, double squares) {
  const double length = root(squares);
  return (head - length) * (head + length);
}

// The reciprocal of the longest step from λ along d, from λᵀJλ, λᵀJd and dᵀJd.
GS_FN double reciprocal_step(double of_point, double between, double of_direction) {
  return (root(larger(between * between - of_point * of_direction, 0.0)) - between) / of_point;
}

// Wv, from v's head and the product of its tail with w's.
struct Scaled {
  double eta;
  double head;
  double along;

  GS_FN Scaled(double eta, double w0, double v0, double dot)
      : eta(eta), head(eta * (w0 * v0 + dot)), along(v0 + dot / (1 + w0)) {}
  GS_FN double tail(double v, double w) const { return eta * (v + along * w); }
};

// Adds these shifts to the heads, in the cone's unit, for Mehrotra's start. Terms, after that and
// in that unit: sᵀz, the two heads; how far each lies outside the cone, and the size of s.
struct ConeShift : ConeRoutine<3, 3> {
  double* s;
  double* z;
  const double* units;
  const double* shifts;

  template <class Team>
  GS_FN void operator()(const Team& cone, double* term) const {
    const double unit = units[cone.index];
    const double s0 = s[cone.head] + shifts[0] * unit;
    const double z0 = z[cone.head] + shifts[1] / unit;
    const auto tail =
        over_tail(cone, [&](Long i) { return Totals<3>{square(s[i]), square(z[i]), s[i] * z[i]}; });
    term[0] = s0 * z0 + tail[2];
    term[1] = s0 / unit;
    term[2] = z0 * unit;
    term[3] = (root(tail[0]) - s0) / unit;
    term[4] = (root(tail[1]) - z0) * unit;
    term[5] = magnitude(s0) / unit;
    if (!cone.leads()) return;
    s[cone.head] = s0;
    z[cone.head] = z0;
  }
};

// Sets the scaling, and aims at zero. r is the rows' residual b + s − Ax, and h their right-hand
// side. Term: sᵀz.
struct ConeScaling : ConeRoutine<1> {
  double* w;
  double* eta;
  double* scaled;
  double* scaled_determinant;
  double* aim;
  double* h;
  const double* s;
  const double* z;
  const double* r;

  template <class Team>
  GS_FN void operator()(const Team& cone, double* term) const {
    const Long head = cone.head;
    const auto tail =
        over_tail(cone, [&](Long i) { return Totals<3>{square(s[i]), square(z[i]), s[i] * z[i]}; });
    // Rounding can put a point on the boundary, where the scaling would be infinite.
    constexpr double least = 2e-16;
    const double s_norm = root(larger(determinant(s[head], tail[0]), least * tail[0]));
    const double z_norm = root(larger(determinant(z[head], tail[1]), least * tail[1]));
    const double over_s = 1 / s_norm;
    const double over_z = 1 / z_norm;
    const double s0 = s[head] * over_s;
    const double z0 = z[head] * over_z;
    const double product = larger(s[head] * z[head] + tail[2], s_norm * z_norm);
    const double gamma = root((1 + product * over_s * over_z) / 2);
    const double size = root(s_norm * z_norm);
    const double half = 0.5 / gamma;
    const double shared = size / (s0 + z0 + 2 * gamma);
    const double squares = tail_sum(cone, [&](Long i) {
      const double own_s = s[i] * over_s;
      const double own_z = z[i] * over_z;
      scaled[i] = shared * ((gamma + z0) * own_s + (gamma + s0) * own_z);
      aim[i] = 0;
      h[i] = r[i] - s[i];
      return square(w[i] = half * (own_s - own_z));
    });
    term[0] = product;
    if (!cone.leads()) return;
    w[head] = root(1 + squares);
    eta[cone.index] = size * over_z;
    scaled[head] = size * gamma;
    scaled_determinant[cone.index] = s_norm * z_norm;
    aim[head] = 0;
    h[head] = r[head] - s[head];
  }
};

// What the routines of a direction share.
struct ConeState {
  const double* w;
  const double* eta;
  const double* scaled;  // λ
  const double* scaled_determinant;
  double* aim;
  double* ds;
  double* dz;

  template <class Team>
  GS_FN Scaled times_w(const Team& cone, const double* v) const {
    const double v0 = v[cone.head];
    return {eta[cone.index], w[cone.head], v0, tail_sum(cone, [&](Long i) { return w[i] * v[i]; })};
  }
};

// Blends a solve's Δz into the direction, by the weight s[0] for ds and s[1] for dz. The terms are
// those of BarrierPredictor.
struct ConeDirection : ConeRoutine<3, 2>, ConeState {
  const double* solved;
  const double* s;

  template <class Team>
  GS_FN void operator()(const Team& cone, double* term) const {
    const Long h = cone.head;
    const double last_ds = ds[h];
    const double last_dz = dz[h];
    const double primal = s[0];
    const double dual = s[1];
    const Scaled found = times_w(cone, solved);
    const auto tail = over_tail(cone, [&](Long i) {
      const double own = found.tail(solved[i], w[i]);
      const double point = scaled[i];
      const double a = ds[i] = blend(ds[i], aim[i] - point - own, primal);
      const double b = dz[i] = blend(dz[i], own, dual);
      return Totals<5>{point * a, point * b, a * b, a * a, b * b};
    });
    const double a = blend(last_ds, aim[h] - scaled[h] - found.head, primal);
    const double b = blend(last_dz, found.head, dual);
    const double of_point = scaled_determinant[cone.index];
    term[0] = scaled[h] * a + tail[0];
    term[1] = scaled[h] * b + tail[1];
    term[2] = a * b + tail[2];
    term[3] = reciprocal_step(of_point, scaled[h] * a - tail[0], a * a - tail[3]);
    term[4] = reciprocal_step(of_point, scaled[h] * b - tail[1], b * b - tail[4]);
    if (!cone.leads()) return;
    ds[h] = a;
    dz[h] = b;
  }
};

// As BarrierTrial.
struct ConeTrial : ConeRoutine<0, 8>, ConeState {
  const double* solved;
  const double* s;

  template <class Team>
  GS_FN void operator()(const Team& cone, double* term) const {
    const Long h = cone.head;
    const Scaled found = times_w(cone, solved);
    const auto longest = [&](const double* last, double next_head, auto next, double* out) {
      const auto products = [&](Long i, double change) {
        const double own = last[i];
        const double point = scaled[i];
        return Totals<5>{point * own, point * change, own * own, own * change, change * change};
      };
      auto of = products(h, next_head - last[h]);
      const auto tail = over_tail(cone, [&](Long i) { return products(i, next(i) - last[i]); });
      for (int k = 0; k < 5; ++k) of[k] -= tail[k];
      for (int k = 0; k < 4; ++k)
        out[k] = reciprocal_step(scaled_determinant[cone.index], of[0] + s[k] * of[1],
                                 of[2] + s[k] * (2 * of[3] + s[k] * of[4]));
    };
    const auto next_dz = [&](Long i) { return found.tail(solved[i], w[i]); };
    const auto next_ds = [&](Long i) { return aim[i] - scaled[i] - next_dz(i); };
    longest(ds, aim[h] - scaled[h] - found.head, next_ds, term);
    longest(dz, found.head, next_dz, term + 4);
  }
};

// What sets a new aim.
struct ConeAim : ConeState {
  double* h;
  const double* slack;
  const double* r;

  // To base + λ⁻¹∘t, where `dot` is the product of the tails of λ and t.
  template <class Team, class Base, class Target>
  GS_FN void aim_at(const Team& cone, Base base, double t0, Target target, double dot) const {
    const Long head = cone.head;
    const double x0 = (scaled[head] * t0 - dot) / scaled_determinant[cone.index];
    const double over = 1 / scaled[head];
    const double along = tail_sum(cone, [&](Long i) {
      return w[i] * (aim[i] = base(i) + (target(i) - x0 * scaled[i]) * over);
    });
    const Scaled moved(eta[cone.index], w[head], base(head) + x0, along);
    cone.tail([&](Long i) { h[i] = r[i] - slack[i] + moved.tail(aim[i], w[i]); });
    if (!cone.leads()) return;
    aim[head] = base(head) + x0;
    h[head] = r[head] - slack[head] + moved.head;
  }
};

// As BarrierMehrotra, from the predictor in ds and dz: s = (μ, trust).
struct ConeMehrotra : ConeRoutine<>, ConeAim {
  const double* s;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const double trust = s[1];
    const double a = ds[cone.head];
    const double b = dz[cone.head];
    const auto target = [&](Long i) { return -trust * (a * dz[i] + b * ds[i]); };
    const auto tail =
        over_tail(cone, [&](Long i) { return Totals<2>{ds[i] * dz[i], scaled[i] * target(i)}; });
    aim_at(cone, [](Long) { return 0.0; }, s[0] - trust * (a * b + tail[0]), target, tail[1]);
  }
};

// As BarrierGondzio, for the two eigenvalues of the product: s = (μ, primal length, dual length).
struct ConeGondzio : ConeRoutine<>, ConeAim {
  const double* s;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const double primal = s[1];
    const double dual = s[2];
    const auto slack_at = [&](Long i) { return scaled[i] + primal * ds[i]; };
    const auto multiplier_at = [&](Long i) { return scaled[i] + dual * dz[i]; };
    const double a = slack_at(cone.head);
    const double b = multiplier_at(cone.head);
    const auto product = [&](Long i) { return a * multiplier_at(i) + b * slack_at(i); };
    const auto tail = over_tail(cone, [&](Long i) {
      return Totals<3>{slack_at(i) * multiplier_at(i), square(product(i)), scaled[i] * product(i)};
    });
    const double length = root(tail[1]);
    const double high = recentre(a * b + tail[0] + length, s[0]);
    const double low = recentre(a * b + tail[0] - length, s[0]);
    const double share = quotient(high - low, 2 * length);
    const auto so_far = [&](Long i) { return scaled[i] + ds[i] + dz[i]; };
    const auto target = [&](Long i) { return share * product(i); };
    aim_at(cone, so_far, (high + low) / 2, target, share * tail[2]);
  }
};

// Moves the slack by s[0] times its direction. v = b + the slack is what Ax should be.
struct ConeMove : ConeRoutine<>, ConeState {
  double* slack;
  double* v;
  const double* b;
  const double* s;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const double length = s[0];
    const Scaled change = times_w(cone, ds);
    const auto move = [&](Long i, double by) { v[i] = b[i] + (slack[i] += length * by); };
    cone.tail([&](Long i) { move(i, change.tail(ds[i], w[i])); });
    if (cone.leads()) move(cone.head, change.head);
  }
};

// Adds W² to K. A cone of up to `written_out` rows puts its block's lower triangle in `entries`,
// from its place on. For a larger one W² = η²I + uuᵀ − vvᵀ, where u and v lie along (1, ±w̄), with
// w̄ the direction of w's tail. It puts v at its place, and u `apart` from that.
struct ConeBlocks : ConeRoutine<> {
  double* diagonal;
  double* entries;
  const int* places;
  const double* w;
  const double* eta;
  Long written_out;
  Long apart;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const Long h = cone.head;
    const double own = eta[cone.index];
    double* out = entries + places[cone.index];
    if (cone.size <= written_out) {
      cone.tail([&](Long i) {
        const double twice = 2 * own * own * w[i];
        diagonal[i] += twice * w[i] + own * own;
        for (Long j = h; j < i; ++j) out[(i - h) * (i - h - 1) / 2 + j - h] = twice * w[j];
      });
      if (cone.leads()) diagonal[h] += own * own * (2 * square(w[h]) - 1);
      return;
    }
    const double length = root(tail_sum(cone, [&](Long i) { return square(w[i]); }));
    const double u0 = own * root(length * (w[h] + length));
    const double v0 = own * root(length / (w[h] + length));
    const double over = quotient(1.0, length);
    const auto set = [&](Long i, double of_u, double of_v) {
      diagonal[i] += own * own;
      out[i - h] = of_v;
      out[apart + i - h] = of_u;
    };
    cone.tail([&](Long i) { set(i, u0 * over * w[i], -v0 * over * w[i]); });
    if (cone.leads()) set(h, u0, v0);
  }
};

// out = b − W²v.
struct ConeHessianResidual : ConeRoutine<> {
  double* out;
  const double* b;
  const double* v;
  const double* w;
  const double* eta;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const Long h = cone.head;
    const double size = square(eta[cone.index]);
    const double twice = 2 * (w[h] * v[h] + tail_sum(cone, [&](Long i) { return w[i] * v[i]; }));
    cone.tail([&](Long i) { out[i] = b[i] - size * (twice * w[i] + v[i]); });
    if (cone.leads()) out[h] = b[h] - size * (twice * w[h] - v[h]);
  }
};

}  // namespace gs
