// The units in which an LP's numbers are nearest to 1: robust least squares on their logarithms.
//
// With equal weights this is Curtis and Reid's scaling. The weights are then set again from the
// residuals, in rounds, until what cannot matter has none. A change of the user's units changes no
// residual, and so it only shifts the solution. Those units break ties alone: where numbers are
// too far apart to fit together, the fit begins from those near 1. Sizes are logarithms, in bits.
#pragma once
#include "balance_centre.h"

namespace gs {

class Balance {
 public:
  explicit Balance(const BalanceInput& lp)
      : lp_(lp),
        g_(lp.n + lp.m),
        terms_(lp),
        weights_(lp.starts[lp.m]),
        lines_(g_),
        logs_(g_ + 1),
        diagonal_(g_ + 1),
        coupling_(lp.n),
        residual_(g_ + 1),
        direction_(g_ + 1),
        image_(g_ + 1) {}

  // Writes the columns' units, then the rows', then the objective's.
  void find(double* units) {
    const double size = double(lp_.starts[lp_.m]) + 4.0 * g_ + 1;
    const int most = int(clip(most_work / size, fewest_iterations, most_iterations));
    survey();
    weigh_entries<first_entry_weight>();
    weigh_border<first_border_weight>();
    const double first_total = total_weight();
    solve(most);
    centre(terms_, logs_);
    centre_parts(lp_, terms_, logs_);
    for (int round = 0; round < most_rounds; ++round) {
      const Vector before = logs_;
      survey();
      weigh_entries<entry_weight>();
      weigh_border<border_weight>();
      solve(most / 2);
      const double discounted = std::abs(1 - total_weight() / first_total);
      if (distance(before, logs_) * discounted < still) break;
    }
    for (const Term gain : terms_.endless_gains)  // which the checker must see
      logs_[gain.line] = larger(logs_[gain.line], logs_[g_] - gain.size);
    for (int k = 0; k <= g_; ++k) units[k] = std::exp2(clip(double(logs_[k]), -widest, widest));
  }

 private:
  static constexpr float settled = 0.03f;  // a solve ends when no unit would move further alone
  // The rounds end when one moves the units this little, times the share of entries that have lost
  // their weight. Few LPs have many such entries, so as a rule one round is enough.
  static constexpr double still = 0.15;
  static constexpr int most_rounds = 16;
  static constexpr double most_work = 5e7, fewest_iterations = 8, most_iterations = 200;
  static constexpr double widest = 300;
  static constexpr float absent = BalanceTerms::absent;

  using Vector = Array<float>;

  // A row or a column, by the residuals of its entries.
  struct Line {
    float largest;
    float spread;  // how far the largest is above their mean
    float weight;  // of them all
  };

  // An entry that is rounding beside 1, its row and its column would mislead the first solve by
  // too much for the rounds to mend. They give it its weight back, if it then fits.
  static float first_entry_weight(float t, Line row, Line column) {
    const float least = rounding_bits + smaller(smaller(row.largest, column.largest), 0.0f);
    return t > larger(least, absent) ? 1.0f : 0.0f;
  }

  // So would a bound or a cost that is very far from 1.
  static float first_border_weight(const Border& kind, float t, Line) {
    constexpr float plausible = 30;
    return kind.first_weight * float(steep_window(t / std::abs(kind.own), plausible));
  }

  // A large entry always matters, and a small one does not. Where its row and its column both have
  // large ones still, it is less certain what is small.
  static float entry_weight(float t, Line row, Line column) {
    constexpr float negligible = 4;  // this far below 1, an entry counts half
    const float doubt = positive_part(smaller(row.largest, column.largest));
    return window(positive_part(-t), negligible + doubt / 2);
  }

  // Entries that agree decide their line's unit, and so a network stays even. The more they spread,
  // the more its bound or its cost does. A tiny one is negligible, and a huge one a big-M unless
  // it is a demand. Those get no weight at all, or enough of them would outweigh the others.
  static float border_weight(const Border& kind, float t, Line line) {
    constexpr float outlier = 8;  // this far from 1, beyond the spread, a term counts half
    constexpr float least_trust = 0.03f, most_if_small = 5, most_if_large = 100;
    const float width = outlier + line.spread;
    const float distance = t > 0 && kind.demands ? smaller(t, width) : std::abs(t);
    if (distance > width + outlier) return 0;
    const float most_trust = t < 0 ? most_if_small : most_if_large;
    const float trust = clip(line.spread * line.spread, least_trust, most_trust);
    return kind.weight * larger(line.weight, 1.0f) * trust * window(distance, width);
  }

  // The mean of order 4, which heeds a few units that are far apart.
  static float distance(const Vector& a, const Vector& b) {
    double sum = 0;
    for (size_t k = 0; k < a.size(); ++k) {
      const double square = (a[k] - b[k]) * (a[k] - b[k]);
      sum += square * square;
    }
    return float(std::pow(sum / double(a.size()), 0.25));
  }

  // Of the entries.
  double total_weight() const {
    double total = 1e-9;
    for (int i = 0; i < lp_.m; ++i) total += double(lines_[lp_.n + i].weight);
    return total;
  }

  // Finds each line's largest residual, and their spread under the weights so far.
  void survey() {
    for (Line& line : lines_) line = {absent, 0, line.weight};
    for (int i = 0; i < lp_.m; ++i) {
      Line row = lines_[lp_.n + i];
      for (int k = lp_.starts[i]; k < lp_.starts[i + 1]; ++k) {
        const int j = lp_.columns[k];
        const float t = terms_.entries[k] + logs_[j] - logs_[lp_.n + i];
        for (Line* line : {&row, &lines_[j]}) {
          line->largest = larger(line->largest, t);
          line->spread -= weights_[k] * t;
        }
      }
      lines_[lp_.n + i] = row;
    }
    for (Line& line : lines_)
      line.spread = larger(line.largest + line.spread / (line.weight + 1e-20f), 0.0f);
  }

  // Begins the normal equations, with weigh(residual, row, column) for each entry.
  template <auto weigh>
  void weigh_entries() {
    std::fill(diagonal_.begin(), diagonal_.end(), 0.0f);
    std::fill(residual_.begin(), residual_.end(), 0.0f);
    for (int i = 0; i < lp_.m; ++i) {
      const Line row = lines_[lp_.n + i];
      float total = 0, force = 0;
      for (int k = lp_.starts[i]; k < lp_.starts[i + 1]; ++k) {
        const int j = lp_.columns[k];
        const float t = terms_.entries[k] + logs_[j] - logs_[lp_.n + i];
        const float weight = weigh(t, row, lines_[j]);
        weights_[k] = weight;
        total += weight;
        force += weight * t;
        diagonal_[j] += weight;
        residual_[j] -= weight * t;
        // A slack's one entry agrees with itself, but its unit is as uncertain as its row's.
        lines_[j].spread = larger(lines_[j].spread, weight * row.spread);
      }
      diagonal_[lp_.n + i] = total;
      residual_[lp_.n + i] = force;
    }
    for (int k = 0; k < g_; ++k) lines_[k].weight = diagonal_[k];
  }

  // Completes them, with weigh(kind, residual, line) for each term of the border.
  template <auto weigh>
  void weigh_border() {
    std::fill(coupling_.begin(), coupling_.end(), 0.0f);
    double corner = 0, last = 0;
    for (const Border* kind : terms_.border())
      for (const Term term : kind->terms) {
        const int k = term.line;
        const float t = kind->residual(term, logs_);
        const float weight = weigh(*kind, t, lines_[k]);
        diagonal_[k] += weight * kind->own * kind->own;
        residual_[k] -= weight * kind->own * t;
        if (kind->objective == 0) continue;
        coupling_[k] += weight * kind->own * kind->objective;
        corner += weight;
        last -= weight * kind->objective * t;
      }
    diagonal_[g_] = float(corner);
    residual_[g_] = float(last);
    for (float& entry : diagonal_) entry += 1e-12f;  // a unit that nothing decides stays as it is
  }

  // image = the normal equations' matrix times the direction.
  void multiply() {
    const Vector& v = direction_;
    double last = double(diagonal_[g_]) * v[g_];
#pragma omp simd reduction(+ : last)
    for (int j = 0; j < lp_.n; ++j) {
      image_[j] = diagonal_[j] * v[j] + coupling_[j] * v[g_];
      last += double(coupling_[j] * v[j]);
    }
    image_[g_] = float(last);
    for (int i = 0; i < lp_.m; ++i) {
      const float own = v[lp_.n + i];
      float sum = 0;
      for (int k = lp_.starts[i]; k < lp_.starts[i + 1]; ++k) {
        sum += weights_[k] * v[lp_.columns[k]];
        image_[lp_.columns[k]] -= weights_[k] * own;
      }
      image_[lp_.n + i] = diagonal_[lp_.n + i] * own - sum;
    }
  }

  // By conjugate gradients, from the units so far.
  void solve(int most) {
    float step = 0;
    for (double before = HUGE_VAL; most--;) {
      double product = 0, curvature = 0;
      float largest = 0;
#pragma omp simd reduction(+ : product) reduction(max : largest)
      for (int k = 0; k <= g_; ++k) {
        residual_[k] -= step * image_[k];
        image_[k] = residual_[k] / diagonal_[k];
        product += double(residual_[k] * image_[k]);
        largest = larger(largest, std::abs(image_[k]));
      }
      if (largest < settled) return;
      const float kept = float(product / before);
      for (int k = 0; k <= g_; ++k) direction_[k] = image_[k] + kept * direction_[k];
      multiply();
#pragma omp simd reduction(+ : curvature)
      for (int k = 0; k <= g_; ++k) curvature += double(direction_[k] * image_[k]);
      if (!(curvature > 0)) return;
      step = float(product / curvature);
      before = product;
      for (int k = 0; k <= g_; ++k) logs_[k] += step * direction_[k];
    }
  }

  const BalanceInput lp_;
  const int g_;  // the place of the objective's unit, after the columns' and the rows'
  const BalanceTerms terms_;
  Vector weights_;  // of the entries
  Array<Line> lines_;
  Vector logs_, diagonal_, coupling_, residual_, direction_, image_;
};

}  // namespace gs
