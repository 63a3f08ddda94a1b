// The checker's formulas. gpusaddle/lp/check.py and proofs.py are their reference, and say why.
//
// It shares no product and no formula with the methods' kernels.
#pragma once
#include <limits>

#include "model.h"

namespace gs::check {

// As in those files, and in lp/model.py and lp/units.py.
constexpr double rounding = 4 * std::numeric_limits<double>::epsilon(), rounded_zero = 1e-13;
constexpr double most_rounding = 1e-4, far_point = 1e5, most_blur = 1e-7, local_slack = 100;
constexpr double ray_tolerance = 1e-8, ray_exactness = 1e-12, ray_margin = 1e-11;
constexpr double cone_exactness = 1e-13;

constexpr double exact_share = 1e-11;  // of its terms: a residual that is negligible

inline double finite_part(double a) { return std::abs(a) < infinity ? a : 0; }
inline double up_to_one(double size) { return size == 0 ? 1 : smaller(size, 1.0); }
inline double selected(double multiplier, double lower, double upper) {
  return multiplier > 0 ? lower : upper;
}

// A product's entry, and the size of its terms.
struct Image {
  double sum = 0, terms = 0;

  void add(double term) {
    sum += term;
    terms += std::abs(term);
  }
};

inline Image row_times(const Rows& A, int i, const double* v) {
  Image image;
  A.each(i, [&](int j, double a) { image.add(a * v[j]); });
  return image;
}

inline Array<Image> transpose_times(const Rows& A, const double* y) {
  Array<Image> images(A.width);
  for (int i = 0; i < A.rows; ++i)
    if (y[i] != 0) A.each(i, [&, own = y[i]](int j, double a) { images[j].add(a * own); });
  return images;
}

// How far each row's bounds may be from what was meant.
class Noise {
 public:
  explicit Noise(const Model& lp) : A_(lp.A) {
    const auto reach_of = [&](int first, int last) {
      double reach = 0;
      for (int j = first; j < last; ++j) reach = larger(reach, bound_size(lp, j));
      return reach;
    };
    double reach = reach_of(lp.n(), lp.n() + lp.m());
    reach = reach > rounded_zero ? reach : 0;
    most = rounded_zero * up_to_one(reach < 1 ? larger(reach, reach_of(0, lp.n())) : reach);
  }

  static double bound_size(const Model& lp, int j) {
    return larger(std::abs(finite_part(lp.least(j))), std::abs(finite_part(lp.most(j))));
  }

  double of(int i) const {
    double sum = 0;
    for (int k = A_.starts[i]; k < A_.starts[i + 1] && sum < 1; ++k) sum += std::abs(A_.values[k]);
    return most * up_to_one(sum);
  }

  double most;  // of any row

 private:
  const Rows A_;
};

// What residuals are divided by.
struct Sizes {
  double primal, dual, objective;

  Sizes(const Model& lp, const Units& units) {
    double bounds = 0, costs = 0, row_unit = 0, column_unit = infinity;
    for (int i = 0; i < lp.m(); ++i) {
      bounds += square(Noise::bound_size(lp, lp.n() + i));
      row_unit = larger(row_unit, units.rows[i]);
    }
    for (int j = 0; j < lp.n(); ++j) {
      costs += square(lp.c[j]);
      column_unit = smaller(column_unit, units.columns[j]);
    }
    const double unit = costs > 0 || lp.Q.entries() ? units.objective : 0;
    primal = up_to_one(row_unit) + std::sqrt(bounds);
    dual = up_to_one(unit / column_unit) + std::sqrt(costs);
    objective = up_to_one(unit);
  }
};

inline void clip_point(const Model& lp, double* x, double* y) {
  for (int j = 0; j < lp.n(); ++j) x[j] = std::min(std::max(x[j], lp.lower[j]), lp.upper[j]);
  for (int i = 0; i < lp.m(); ++i)
    y[i] = std::isinf(selected(y[i], lp.row_lower[i], lp.row_upper[i])) ? 0 : y[i] + 0.0;
  Array<double> scratch;
  lp.each_cone([&](Cone cone) {
    scratch.resize(cone.size);
    cone.clip(y + cone.first, scratch.data());
  });
}

struct Residuals {
  double objective, primal, dual, gap, violation, unrounded;
  bool exact;  // see `Checker::is_exact`
};

class Checker {
 public:
  Checker(const Model& lp, const Units& units)
      : lp_(lp), units_(units), sizes_(lp, units), noise_(lp) {}

  // It also sets `reduced`.
  Residuals measure(const double* x, const double* y, double* reduced) {
    t_ = {};
    find_extent(x, y);
    for (int i = 0; i < lp_.linear(); ++i) add_row(i, row_times(lp_.A, i, x), y[i]);
    lp_.each_cone([&](Cone cone) { add_cone(cone, x, y + cone.first); });
    const Array<Image> ATy = transpose_times(lp_.A, y);
    for (int j = 0; j < lp_.n(); ++j) {
      const Image Qx = lp_.Q.rows ? row_times(lp_.Q, j, x) : Image{};
      reduced[j] = add_column(j, ATy[j], Qx, x[j]);
    }
    return residuals();
  }

  // The larger of x and y, in balanced units.
  double extent(const double* x, const double* y) {
    find_extent(x, y);
    return larger(x_size_, y_size_ / units_.objective);
  }

  // Of a dual ray that proves infeasibility; and else zero.
  double farkas_gain(const double* y) const {
    Proof proof{lp_.cones.count ? cone_exactness : ray_exactness};
    Array<double> scratch;
    lp_.each_cone([&](Cone cone) {
      scratch.resize(cone.size);
      proof.exact &= !cone.outside(y + cone.first, scratch.data());
    });
    for (int i = 0; i < lp_.m(); ++i) {
      if (y[i] == 0) continue;
      const double bound = selected(y[i], lp_.row_lower[i], lp_.row_upper[i]);
      if (std::isinf(bound)) return 0;
      proof.length += square(y[i]);
      proof.add_gain(bound * y[i]);
      proof.add_gain(-noise_.of(i) * std::abs(y[i]));
    }
    const Array<Image> ATy = transpose_times(lp_.A, y);
    for (int j = 0; j < lp_.n(); ++j) {
      const auto [sum, terms] = ATy[j];
      const double bound = selected(-sum, lp_.lower[j], lp_.upper[j]);
      proof.add_gain(finite_part(bound) * -sum);
      proof.add_gain(-rounding / 4 * terms * std::abs(finite_part(bound)));
      if (std::isinf(bound)) proof.add_wrong(std::abs(sum), terms, units_.columns[j]);
    }
    return proof.holds(sizes_.primal) ? double(proof.gain) : 0;
  }

 private:
  // The residuals that are not negligible beside their own terms; and all terms. In balanced units.
  struct Strays {
    double residual, terms;

    void add(double own, double own_terms, double factor) {
      terms = larger(terms, own_terms * factor);
      if (own > exact_share * own_terms) residual = larger(residual, own * factor);
    }

    // As where a degenerate value is rounding alone.
    bool are_rounding() const { return residual <= rounded_zero * smaller(terms, 1.0); }
  };

  struct Totals {
    long double linear, quadratic, worth;
    double value_terms, curvature, gap, gap_terms, excused, unrounded, primal, dual;
    double balanced_primal, balanced_dual, violation, local_primal, local_dual;
    Strays stray_primal, stray_dual;
    double all_terms;  // which is finite unless something has overflowed
  };

  struct Line {
    double unit, gap, worth, excused, raw, excess, terms, wrong, dual_terms;
  };

  struct Proof {
    double exactness;
    long double gain = 0;
    double cancelled = 0, length = 0, balanced = 0, beyond_rounding = 0;
    bool exact = true;

    void add_gain(double term) {
      gain += term;
      cancelled += std::abs(term);
    }

    void add_wrong(double wrong, double terms, double unit) {
      balanced += square(wrong * unit);
      beyond_rounding += wrong > rounding * terms ? square(wrong) : 0;
      exact &= wrong <= exactness * terms;
    }

    bool holds(double size) const {
      const double tolerated = ray_tolerance * size * std::sqrt(length) / 100;
      return exact &&
             gain > larger(rounding * cancelled, smaller(ray_margin * cancelled, tolerated)) &&
             std::sqrt(balanced) <= ray_tolerance * gain &&
             std::sqrt(beyond_rounding) <= ray_tolerance * gain / smaller(size, 1.0);
    }
  };

  static double beyond_rounding(double residual, double terms, double unit) {
    return std::abs(residual) <= smaller(rounding * terms, most_rounding * unit) ? 0 : residual;
  }

  static double shrunk(double residual, double allowance) {
    return residual - clip(residual, -allowance, allowance);
  }

  static double worst(double a, double b) { return std::isnan(a + b) ? infinity : larger(a, b); }

  void find_extent(const double* x, const double* y) {
    x_size_ = 1;
    y_size_ = units_.objective;
    for (int j = 0; j < lp_.n(); ++j)
      x_size_ = larger(x_size_, std::abs(finite_part(x[j] / units_.columns[j])));
    for (int i = 0; i < lp_.m(); ++i)
      y_size_ = larger(y_size_, std::abs(finite_part(y[i] * units_.rows[i])));
  }

  void add(const Line& line) {
    t_.gap += line.gap;
    t_.gap_terms += std::abs(line.gap);
    t_.worth += line.worth;
    t_.excused += std::abs(line.excused);
    t_.all_terms += line.terms + line.dual_terms;
    t_.stray_primal.add(line.raw, line.terms, 1 / line.unit);
    t_.stray_dual.add(line.wrong, line.dual_terms, line.unit / units_.objective);
    if (line.raw != 0) {
      t_.unrounded += square(line.raw);
      t_.violation = larger(t_.violation, line.raw);
    }
    if (line.excess != 0) {
      const double size = smaller(x_size_ * line.unit, 1.0) + line.terms;
      t_.primal += square(line.excess);
      t_.balanced_primal += square(line.excess / line.unit);
      t_.local_primal = larger(t_.local_primal, line.excess / size);
    }
    if (line.wrong != 0) {
      const double size = smaller(y_size_ / line.unit, 1.0) + line.dual_terms;
      t_.dual += square(line.wrong);
      t_.balanced_dual += square(line.wrong * line.unit / units_.objective);
      t_.local_dual = larger(t_.local_dual, line.wrong / size);
    }
  }

  void add_row(int i, Image Ax, double y) {
    const auto [activity, terms] = Ax;
    const double lower = lp_.row_lower[i], upper = lp_.row_upper[i], unit = units_.rows[i];
    const double chosen = selected(y, lower, upper), bound = finite_part(chosen);
    const double nearest = clip(activity, lower, upper);
    const double raw = larger(std::abs(activity - nearest), lower - activity);
    double excess = beyond_rounding(raw, terms, unit);
    if (excess != 0 && raw <= noise_.most && raw <= noise_.of(i)) excess = 0;
    double slack = beyond_rounding(activity - bound, terms, units_.objective / std::abs(y));
    if (lp_.rounding != 0) {
      excess = shrunk(excess, lp_.rounding * std::abs(nearest));
      slack = shrunk(slack, lp_.rounding * std::abs(bound));
    }
    const double wrong = std::isinf(chosen) ? std::abs(y) : 0;
    add({unit, y * slack, y * bound, raw - excess, raw, excess, terms + std::abs(nearest), wrong,
         0});
  }

  void add_cone(Cone cone, const double* x, const double* z) {
    scratch_.resize(5 * std::size_t(cone.size));
    double* const s = scratch_.data();
    double* const terms = s + cone.size;
    double* const raw = terms + cone.size;
    double* const excess = raw + cone.size;
    double* const wrong = excess + cone.size;
    const double* b = lp_.row_lower + cone.first;
    const double* units = units_.rows + cone.first;
    double largest = 0;
    double largest_z = 0;
    for (int k = 0; k < cone.size; ++k) {
      const Image Ax = row_times(lp_.A, cone.first + k, x);
      s[k] = Ax.sum - b[k];
      terms[k] = Ax.terms;
      largest = larger(largest, Ax.terms + std::abs(b[k]));
      largest_z = larger(largest_z, std::abs(z[k]));
    }
    const bool violated = cone.outside(s, raw);
    for (int k = 0; k < cone.size && violated; ++k) {
      const double blur = smaller(rounding * (terms[k] + std::abs(b[k])), most_rounding * units[k]);
      const double allowance = larger(blur, noise_.of(cone.first + k));
      excess[k] = cone.loosened(k, s[k], allowance + lp_.rounding * std::abs(b[k]));
    }
    cone.outside(violated ? excess : s, excess);
    cone.outside(z, wrong);
    for (int k = 0; k < cone.size; ++k) {
      const double known = beyond_rounding(s[k], terms[k], units_.objective / std::abs(z[k]));
      const double slack = shrunk(known, lp_.rounding * std::abs(b[k]));
      const double size = cone.rotated ? terms[k] + std::abs(b[k]) : largest;
      const double all = std::abs(raw[k]);
      const double counted = std::abs(excess[k]);
      add({units[k], z[k] * slack, z[k] * b[k], all - counted, all, counted, size,
           std::abs(wrong[k]), cone.rotated ? std::abs(z[k]) : largest_z});
    }
  }

  // Returns the reduced cost.
  double add_column(int j, Image ATy, Image Qx, double x) {
    const double c = lp_.c[j], lower = lp_.lower[j], upper = lp_.upper[j], unit = units_.columns[j];
    t_.linear += c * x;
    t_.quadratic += Qx.sum * x;
    t_.value_terms += std::abs(c * x) + std::abs(Qx.sum * x);
    t_.curvature += square(Qx.sum);
    const double gradient = c + Qx.sum;
    const double reduced = gradient - ATy.sum, terms = std::abs(c) + (ATy.terms + Qx.terms);
    const double known =
        beyond_rounding(reduced, terms, units_.objective / unit + std::abs(gradient));
    const double chosen = selected(known, lower, upper), bound = finite_part(chosen);
    const double excess = larger(larger(lower - x, x - upper), 0.0);
    const double wrong = std::isinf(chosen) ? std::abs(known) : 0;
    add({unit, known * (x - bound), known * bound, reduced - known, excess, excess, std::abs(x),
         wrong, terms});
    return reduced + 0.0;
  }

  static double relative_gap(double value, double gap, double terms, double offset, double unit) {
    if (std::abs(gap) <= rounding * terms) return 0;
    const auto size = [&](double shift) {
      return std::abs(value + shift) + std::abs(value - gap + shift);
    };
    return std::abs(gap) / (unit + smaller(size(0), size(offset)));
  }

  // Whether each residual is negligible beside the point's own terms. It then passes in any units
  // that suit the problem, though these may have been made for another.
  bool is_exact(double value, double gap, double apart) const {
    return t_.stray_primal.are_rounding() && t_.stray_dual.are_rounding() &&
           relative_gap(value, gap, t_.value_terms, lp_.offset, 0) <= exact_share &&
           relative_gap(value, apart, 0, 0, 0) <= most_blur;
  }

  Residuals residuals() const {
    const double value = double(t_.linear + t_.quadratic / 2);
    if (!std::isfinite(t_.all_terms + t_.gap_terms + t_.value_terms))
      return {value + lp_.offset, infinity, infinity, infinity, infinity, infinity, false};
    const double lines = larger(lp_.m() + lp_.n(), 1);
    const double primal = worst(std::sqrt(t_.balanced_primal / lines), t_.local_primal);
    const double dual = worst(std::sqrt(t_.balanced_dual / lines), t_.local_dual);
    const double at_most = t_.gap + std::copysign(rounding * t_.gap_terms, t_.gap);
    const double apart = double(t_.linear + t_.quadratic - t_.worth);
    double gap = relative_gap(value, at_most, t_.value_terms, lp_.offset, sizes_.objective);
    const double blur = relative_gap(value, apart, 0, 0, sizes_.objective);
    if (x_size_ > far_point && blur > most_blur) gap = larger(gap, blur);
    return {value + lp_.offset,
            worst(std::sqrt(t_.primal) / sizes_.primal, primal / local_slack),
            worst(std::sqrt(t_.dual) / larger(sizes_.dual, std::sqrt(t_.curvature)),
                  dual / local_slack),
            worst(gap, t_.excused != 0 || t_.gap != 0 ? rounding : 0),
            t_.violation,
            std::sqrt(t_.unrounded) / sizes_.primal,
            is_exact(value, at_most, apart)};
  }

  const Model& lp_;
  const Units units_;
  const Sizes sizes_;
  const Noise noise_;
  Totals t_{};
  Array<double> scratch_;
  double x_size_ = 0, y_size_ = 0;  // the point's, in the units of x and of the objective
};

}  // namespace gs::check
