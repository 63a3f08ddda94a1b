// The units in which an LP's numbers are nearest to 1: robust least squares on their logarithms.
//
// With equal weights this is Curtis and Reid's scaling. The weights are then set again from the
// residuals, in rounds, until what cannot matter has none. A change of the user's units changes no
// residual, and so it only shifts the solution. Those units break ties alone: where numbers are
// too far apart to fit together, the fit begins from those near 1. Sizes are logarithms, in bits.
#pragma once
#include "balance_centre.h"
#include "bands.h"

namespace gs {

class Balance {
 public:
  Balance(Pool& pool, const BalanceInput& lp)
      : pool_(pool),
        lp_(lp),
        g_(lp.n + lp.m),
        bands_(pool, lp.m, lp.n, lp.starts),
        terms_(pool, lp),
        logs_(g_ + 1),
        lines_(filled<Line>(pool, g_)),
        weights_(filled<float>(pool, lp.starts[lp.m])),
        diagonal_(g_ + 1),
        coupling_(lp.n),
        residual_(g_ + 1),
        direction_(filled<float>(pool, g_ + 1)),
        image_(lp.n),
        tallies_(bands_.totals<Tally>()),
        sums_(bands_.totals<float>()) {}

  // Writes the columns' units, then the rows', then the objective's.
  void find(double* units) {
    const double size = double(lp_.starts[lp_.m]) + 4.0 * g_ + 1;
    // Along a chain of dense rows, as in control, the exact fit drifts by a factor in each period.
    // Cones seldom have a Q to hold it. A few iterations mend each line's own unit, and leave the
    // drift no time.
    const double work = lp_.conic ? 0 : most_work;
    const int most = int(clip(work / size, fewest_iterations, most_iterations));
    if (terms_.has_rounding) survey();
    weigh_entries<first_entry_weight>();
    weigh_border<first_border_weight>();
    const double first_total = total_weight();
    solve(most);
    centre_all();
    for (int round = 0; round < most_rounds; ++round) {
      const Array<float> before = logs_;
      survey();
      weigh_entries<entry_weight>();
      weigh_border<border_weight>();
      solve(most / 2);
      const double discounted = std::abs(1 - total_weight() / first_total);
      if (distance(before, logs_) * discounted < still) break;
    }
    for (const Term gain : terms_.endless_gains)  // which the checker must see
      logs_[gain.line] = larger(logs_[gain.line], logs_[g_] - gain.size);
    pool_.each(g_ + 1, grain, [&](Long k) {
      units[k] = std::exp2(clip(double(logs_[k]), -most_bits, most_bits));
    });
  }

 private:
  static constexpr float settled = 0.03f;  // a solve ends when no unit would move further alone
  // The rounds end when one moves the units this little, times the share of entries that have lost
  // their weight. Few LPs have many such entries, so as a rule one round is enough.
  static constexpr double still = 0.15;
  static constexpr int most_rounds = 16;
  static constexpr double most_work = 4e6, fewest_iterations = 4, most_iterations = 100;
  static constexpr double most_bits = 300;

  using Vector = Bulk<float>;

  // A row or a column, by the residuals of its entries.
  struct Line {
    float largest;
    float spread;  // how far the largest is above their mean
    float weight;  // of them all
  };

  // What the rows tell a column.
  struct Tally {
    float largest = absent;
    float weight = 0;
    float force = 0;  // the weighted sum of the residuals

    void operator+=(Tally other) {
      *this = {larger(largest, other.largest), weight + other.weight, force + other.force};
    }
  };

  // Of the residual, under the preconditioner.
  struct Norms {
    double square;
    float largest;

    void operator+=(Norms other) {
      *this = {square + other.square, larger(largest, other.largest)};
    }
  };

  // An entry that is rounding beside 1, its row and its column would mislead the first solve by
  // too much for the rounds to mend. They give it its weight back, if it then fits.
  static float first_entry_weight(float t, Line row, Line column) {
    const float least = rounding_bits + smaller(smaller(row.largest, column.largest), 0.0f);
    return t > larger(least, absent) ? 1.0f : 0.0f;
  }

  // So would a bound or a cost that is very far from 1.
  static float first_border_weight(const Kind& kind, float t, Line) {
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
  static float border_weight(const Kind& kind, float t, Line line) {
    constexpr float outlier = 8;  // this far from 1, beyond the spread, a term counts half
    constexpr float least_trust = 0.03f, most_if_small = 5, most_if_large = 100;
    const float width = outlier + line.spread;
    const float distance = t > 0 && kind.demands ? smaller(t, width) : std::abs(t);
    if (distance > width + outlier) return 0;
    const float most_trust = t < 0 ? most_if_small : most_if_large;
    const float trust = clip(line.spread * line.spread, least_trust, most_trust);
    return kind.weight * larger(line.weight, 1.0f) * trust * window(distance, width);
  }

  void centre_all() {
    Parts parts;
    pool_.both(g_ > grain, [&] { centre(terms_, logs_); }, [&] { parts = connected_parts(lp_); });
    centre_parts(lp_, terms_, parts, logs_);
  }

  // The mean of order 4, which heeds a few units that are far apart.
  static float distance(const Array<float>& a, const Array<float>& b) {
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
    const auto describe = [&](int k, Tally tally) {
      Line& line = lines_[k];
      line.largest = tally.largest;
      line.spread = larger(tally.largest - tally.force / (line.weight + 1e-20f), 0.0f);
    };
    const auto of_row = [&](int i, Tally* columns) {
      const float own = logs_[lp_.n + i];
      Tally row;
      for (int k = lp_.starts[i]; k < lp_.starts[i + 1]; ++k) {
        const float t = terms_.entries[k] + logs_[lp_.columns[k]] - own;
        row += {t, 0, weights_[k] * t};
        columns[lp_.columns[k]] += {t, 0, weights_[k] * t};
      }
      describe(lp_.n + i, row);
    };
    bands_.sweep(tallies_, of_row, describe);
  }

  // Begins the normal equations, with weigh(residual, row, column) for each entry.
  template <auto weigh>
  void weigh_entries() {
    const auto of_row = [&](int i, Tally* columns) {
      const float own = logs_[lp_.n + i];
      const Line row = lines_[lp_.n + i];
      Tally total;
      for (int k = lp_.starts[i]; k < lp_.starts[i + 1]; ++k) {
        const int j = lp_.columns[k];
        const float t = terms_.entries[k] + logs_[j] - own;
        const float weight = weights_[k] = weigh(t, row, lines_[j]);
        total += {0, weight, weight * t};
        columns[j] += {weight * row.spread, weight, weight * t};
      }
      lines_[lp_.n + i].weight = diagonal_[lp_.n + i] = total.weight;
      residual_[lp_.n + i] = total.force;
    };
    bands_.sweep(tallies_, of_row, [&](int j, Tally tally) {
      // A slack's one entry agrees with itself, but its unit is as uncertain as its row's.
      lines_[j].spread = larger(lines_[j].spread, tally.largest);
      lines_[j].weight = diagonal_[j] = tally.weight;
      residual_[j] = -tally.force;
      coupling_[j] = 0;
    });
  }

  // Completes them, with weigh(kind, residual, line) for each term of the border.
  template <auto weigh>
  void weigh_border() {
    struct Corner {
      double diagonal, residual;
      void operator+=(Corner other) {
        *this = {diagonal + other.diagonal, residual + other.residual};
      }
    } corner{};
    for (const Border* border : terms_.border())
      corner += border->total(pool_, [&](Span<Term> terms) {
        const Kind kind = *border;
        Corner part{};
        for (const Term term : terms) {
          const int k = term.line;
          const float t = kind.residual(term, logs_);
          const float weight = weigh(kind, t, lines_[k]);
          diagonal_[k] += weight * kind.own * kind.own;
          residual_[k] -= weight * kind.own * t;
          if (kind.objective == 0) continue;
          coupling_[k] += weight * kind.own * kind.objective;
          part += {weight, -weight * kind.objective * t};
        }
        return part;
      });
    diagonal_[g_] = float(corner.diagonal);
    residual_[g_] = float(corner.residual);
    // A unit that nothing decides stays as it is.
    pool_.each(g_ + 1, grain, [&](Long k) { diagonal_[k] += 1e-12f; });
  }

  // Completes the direction with the rows' moves that fit it best, and with this share of their
  // residual. `image_` and `objective_image_` get the rest of the matrix's product with it.
  // Returns the curvature along it.
  double multiply(float share) {
    float* v = direction_.data();
    const auto of_row = [&, v](int i, float* columns) {
      const int first = lp_.starts[i];
      const int last = lp_.starts[i + 1];
      float sum = share * residual_[lp_.n + i];
      for (int k = first; k < last; ++k) sum += weights_[k] * v[lp_.columns[k]];
      const float own = v[lp_.n + i] = sum / diagonal_[lp_.n + i];
      for (int k = first; k < last; ++k) columns[lp_.columns[k]] += weights_[k] * own;
    };
    const float last = v[g_];
    bands_.sweep(sums_, of_row, [&, v, last](int j, float sum) {
      image_[j] = diagonal_[j] * v[j] + coupling_[j] * last - sum;
    });
    objective_image_ = float(double(diagonal_[g_]) * last + dot(coupling_, direction_));
    return dot(image_, direction_) + double(last * objective_image_);
  }

  // Over the columns.
  double dot(const Vector& a, const Vector& b) const {
    return pool_.total(lp_.n, grain, [&](Long first, Long last) {
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Long j = first; j < last; ++j) sum += double(a[j] * b[j]);
      return sum;
    });
  }

  // Along the direction.
  Norms move(float step) {
    pool_.each(g_ + 1, grain, [&, step](Long k) { logs_[k] += step * direction_[k]; });
    const float own = (residual_[g_] -= step * objective_image_) / diagonal_[g_];
    Norms norms{double(own * residual_[g_]), std::abs(own)};
    norms += pool_.total(lp_.n, grain, [&, step](Long first, Long last) {
      double square = 0;
      float largest = 0;
#pragma omp simd reduction(+ : square) reduction(max : largest)
      for (Long j = first; j < last; ++j) {
        const float alone = (residual_[j] -= step * image_[j]) / diagonal_[j];
        square += double(alone * residual_[j]);
        largest = larger(largest, std::abs(alone));
      }
      return Norms{square, largest};
    });
    return norms;
  }

  // For the columns and the objective: this share of their own best moves, and of the last ones.
  void turn(float share, float kept) {
    const auto blend = [&, share, kept](Long k) {
      direction_[k] = share * residual_[k] / diagonal_[k] + kept * direction_[k];
    };
    pool_.each(lp_.n, grain, blend);
    blend(g_);
  }

  // By conjugate gradients, from the units so far. The rows are eliminated, which halves the
  // iterations. The columns begin with half of their moves, and so share alike with the rows what
  // either could do.
  void solve(int most) {
    turn(0.5f, 0);
    multiply(1);
    Norms norms = move(1);
    for (double before = HUGE_VAL; most-- && norms.largest >= settled;) {
      turn(1, float(norms.square / before));
      const double curvature = multiply(0);
      if (!(curvature > 0)) return;
      before = norms.square;
      norms = move(float(before / curvature));
    }
  }

  Pool& pool_;
  const BalanceInput lp_;
  const int g_;  // the place of the objective's unit, after the columns' and the rows'
  const Bands bands_;
  const BalanceTerms terms_;
  Array<float> logs_;
  Bulk<Line> lines_;
  Vector weights_;  // of the entries
  Vector diagonal_, coupling_, residual_, direction_, image_;
  float objective_image_ = 0;
  Bulk<Tally> tallies_;
  Vector sums_;
};

}  // namespace gs
