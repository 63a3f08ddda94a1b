// The units in which an LP's numbers are nearest to 1: least squares on their logarithms.
//
// With p, q and g the logarithms of the units of the columns, the rows and the objective, the
// terms are |a|·p/q for each entry, |c|·p/g and Q·p²/g for each column, and each bound over its
// own unit. A change of the user's units only shifts the solution, which is Curtis and Reid's
// scaling of [Q Aᵀ; A 0] with b, c and the bounds as a border.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstring>

#include "support.h"

namespace gs {

struct BalanceInput {
  int m, n;
  const int *starts, *columns;
  const double *entries, *c, *bends;  // `bends` is Q's diagonal, or null
  const double *row_lower, *row_upper, *lower, *upper;
  const double* noise;  // for each row: a bound no larger is zero
};

class Balance {
 public:
  explicit Balance(const BalanceInput& lp)
      : lp_(lp),
        g_(lp.n + lp.m),
        logs_(g_ + 1),
        degree_(g_ + 1),
        pull_(g_ + 1),
        bounds_(g_),
        costs_(lp.n),
        bends_(lp.bends ? lp.n : 0) {
    columns_.reserve(lp.starts[lp.m]);
    for (int i = 0; i < lp.m; ++i) {
      for (int k = lp.starts[i]; k < lp.starts[i + 1]; ++k) {
        if (lp.entries[k] == 0) continue;  // in this member of a batch
        const float size = logarithm(lp.entries[k]);
        pull_[lp.columns[k]] -= size;
        pull_[lp.n + i] += size;
        ++degree_[lp.columns[k]];
        columns_.push_back(lp.columns[k]);
      }
      starts_.push_back(int(columns_.size()));
      degree_[lp.n + i] = float(starts_[i + 1] - starts_[i]);
      bounds_[lp.n + i] = term(nearer(lp.row_lower[i], lp.row_upper[i], lp.noise[i]), row_bound);
    }
    for (int j = 0; j < lp.n; ++j) {
      bounds_[j] = term(nearer(lp.lower[j], lp.upper[j], 0), column_bound);
      costs_[j] = term(lp.c[j], cost);
      if (lp.bends) bends_[j] = term(lp.bends[j], bend);
    }
  }

  // The columns' units, then the rows', then the objective's. Each is a power of two.
  Array<double> units() {
    const double size = double(lp_.starts[lp_.m]) + 4.0 * g_ + 1;
    const int most = int(clip(most_work / size, fewest_iterations, most_iterations));
    for (int round = 0; round < rounds; ++round) {
      solve(round ? most / 2 : most);
      if (!discount_outliers()) break;
    }
    Array<double> found(logs_.size());
    for (int k = 0; k <= g_; ++k)
      found[k] = std::ldexp(1.0, int(std::lround(clip(logs_[k], -widest, widest))));
    return found;
  }

 private:
  // The weights of the border's terms, beside 1 for an entry of A. Bounds are often loose.
  static constexpr float row_bound = 0.25f, column_bound = 0.06f, cost = 0.25f, bend = 1;
  static constexpr float settled = 0.02f;  // in bits: no unit would move further on its own
  static constexpr float outlier = 8;      // in bits: a term this far from 1 counts half
  static constexpr float widest = 300;
  static constexpr int rounds = 3;
  static constexpr double most_work = 1e8, fewest_iterations = 8, most_iterations = 200;

  struct Term {
    float size = 0, weight = 0;  // its logarithm; and zero if there is no such term
  };
  using Vector = Array<float>;

  // Within a tenth of a bit, and exact for powers of two.
  static float logarithm(double value) {
    std::int64_t bits;
    const double size = std::abs(value);
    std::memcpy(&bits, &size, sizeof bits);
    return float((bits >> 40) - (std::int64_t(1023) << 12)) / 4096;
  }

  static Term term(double value, float weight) {
    return value != 0 && std::isfinite(value) ? Term{logarithm(value), weight} : Term{};
  }

  static double nearer(double a, double b, double zero) {
    const auto size = [&](double v) { return std::abs(v) > zero ? std::abs(v) : HUGE_VAL; };
    return smaller(size(a), size(b));
  }

  // Calls visit(term, its unknown, that one's coefficient, the coefficient of g).
  template <class Visit>
  void each_term(Visit visit) {
    for (int k = 0; k < g_; ++k) visit(bounds_[k], k, -1.0f, 0.0f);
    for (int j = 0; j < lp_.n; ++j) visit(costs_[j], j, 1.0f, -1.0f);
    for (int j = 0; j < int(bends_.size()); ++j) visit(bends_[j], j, 2.0f, -1.0f);
  }

  // The normal equations' matrix, whose diagonal and last row are given, times v.
  void multiply(const Vector& diagonal, const Vector& border, const Vector& v, Vector& out) const {
    double last = double(diagonal[g_]) * v[g_];
    for (int j = 0; j < lp_.n; ++j) {
      out[j] = diagonal[j] * v[j] + border[j] * v[g_];
      last += double(border[j]) * v[j];
    }
    out[g_] = float(last);
    for (int i = 0; i < lp_.m; ++i) {
      const float own = v[lp_.n + i];
      float sum = 0;
      for (int k = starts_[i]; k < starts_[i + 1]; ++k) {
        sum += v[columns_[k]];
        out[columns_[k]] -= own;
      }
      out[lp_.n + i] = diagonal[lp_.n + i] * own - sum;
    }
  }

  // By conjugate gradients, from the units so far.
  void solve(int most) {
    Vector diagonal = degree_, border(lp_.n), r = pull_, d(g_ + 1), image(g_ + 1);
    double corner = 0, last = 0;
    each_term([&](Term t, int k, float own, float objective) {
      diagonal[k] += t.weight * own * own;
      r[k] -= t.weight * own * t.size;
      if (objective == 0) return;
      border[k] += t.weight * own * objective;
      corner += t.weight;
      last -= t.weight * objective * t.size;
    });
    diagonal[g_] = float(corner);
    r[g_] = float(last);
    for (float& entry : diagonal) entry += 1e-5f;  // a unit that nothing decides stays the user's
    multiply(diagonal, border, logs_, image);
    float step = 1;
    for (double before = HUGE_VAL; most--;) {
      double product = 0, curvature = 0;
      float largest = 0;
#pragma omp simd reduction(+ : product) reduction(max : largest)
      for (int k = 0; k <= g_; ++k) {
        r[k] -= step * image[k];
        image[k] = r[k] / diagonal[k];
        product += double(r[k] * image[k]);
        largest = larger(largest, std::abs(image[k]));
      }
      if (largest < settled) return;
      const float kept = float(product / before);
      for (int k = 0; k <= g_; ++k) d[k] = image[k] + kept * d[k];
      multiply(diagonal, border, d, image);
#pragma omp simd reduction(+ : curvature)
      for (int k = 0; k <= g_; ++k) curvature += double(d[k] * image[k]);
      if (!(curvature > 0)) return;
      step = float(product / curvature);
      before = product;
      for (int k = 0; k <= g_; ++k) logs_[k] += step * d[k];
    }
  }

  // A stand-in for infinity, or a penalty, says nothing of the solution. True if there are any.
  bool discount_outliers() {
    double weight = 0, lost = 0;
    each_term([&](Term& t, int k, float own, float objective) {
      const float miss = (t.size + own * logs_[k] + objective * logs_[g_]) / outlier;
      const float share = 1 / (1 + miss * miss * miss * miss);
      weight += t.weight;
      lost += t.weight * (1 - share);
      t.weight *= share;
    });
    return lost > 0.05 * weight;
  }

  const BalanceInput lp_;
  const int g_;  // the place of the objective's unit
  Array<int> starts_{0}, columns_;
  Vector logs_, degree_, pull_;
  Array<Term> bounds_, costs_, bends_;
};

}  // namespace gs
