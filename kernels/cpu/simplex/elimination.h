// Gaussian elimination on any set of columns: singletons, then Markowitz's rule, then a dense core.
// Columns that depend on the others are left out, so this also picks a basis from candidates.
#pragma once
#include "../buckets.h"
#include "problem.h"

namespace gs::simplex {

struct Pivoting {
  double share;        // of its column's largest entry, that a pivot must have
  double least;        // and its least magnitude
  bool is_square;      // if so, a row's only entry must be a pivot sooner or later
  double repeats = 1;  // how many such eliminations the caller expects to need
};

template <class R>
class Elimination {
 public:
  struct Pivot {
    int row, column;  // a column is a place in the list of candidates
    R value;
  };
  Array<Pivot> pivots;
  Lines<R> lower,
      upper;  // for each pivot: the multipliers by row, and the rest of its row by column

  explicit Elimination(Meter& meter) : meter_(meter) {}

  // Among singletons, earlier candidates are preferred.
  //
  // Along a ring of blocks the entries can double at each pivot, however well that is chosen within
  // its column. Once they have, pivots must also be large within their rows: rook pivoting.
  void run(const Problem& lp, const Array<int>& candidates, Pivoting rule) {
    rule_ = rule;
    eliminate_all(lp, candidates);
    const auto has_grown = [](R a) { return !(std::abs(a) <= most_growth); };
    if (!rook_ && std::any_of(upper.value.begin(), upper.value.begin() + upper.end(), has_grown)) {
      rook_ = true;
      eliminate_all(lp, candidates);
    }
  }

 private:
  static constexpr double dense_share = 0.2;
  static constexpr double most_growth = 1e6;  // of entries that began near 1 at the most
  static constexpr int searched_lines = 4;

  void eliminate_all(const Problem& lp, const Array<int>& candidates) {
    pivots.clear();
    lower.clear();
    upper.clear();
    columns_.clear();
    for (int j : candidates) {
      const int first = columns_.end();
      lp.columns.each(j, [&](int i, double a) { columns_.push(i, a); });
      columns_.close(first);
    }
    rows_.transpose(columns_, lp.m);
    take_singletons();
    gather_core();
    start_ = meter_.work;
    while (live_columns_ && live_rows_) {
      expect(least_work_left());
      if (live_rows_ > 8 && entries_ > dense_share * live_rows_ * live_columns_)
        return finish_densely();
      if (const Pivot pivot = search(); pivot.row >= 0) eliminate(pivot);
    }
  }

  // Gives up if this much more will be too much, in this elimination and in its repeats.
  void expect(double ahead) const {
    meter_.poll(ahead + (rule_.repeats - 1) * (meter_.work - start_ + ahead));
  }

  // As `finish_densely` counts it.
  double dense_work(double rank) const { return rank * rank * (live_rows_ - rank / 3) / 8; }

  // A core that has filled in to columns of some length seldom thins out again.
  double least_work_left() const {
    const double rank = smaller(live_rows_, live_columns_);
    const double length = double(entries_) / live_columns_;
    return smaller(rank * length * length, dense_work(rank));
  }

  // A pivot that is alone in its row or its column changes no other entry, so only counts are kept.
  void take_singletons() {
    const int m = rows_.size(), n = columns_.size();
    row_count_.resize(m);
    column_count_.resize(n);
    Array<int> queue;  // columns, and rows as their complements
    for (int j = 0; j < n; ++j)
      if ((column_count_[j] = columns_.count(j)) == 1) queue.push_back(j);
    for (int i = 0; i < m; ++i)
      if ((row_count_[i] = rows_.count(i)) == 1) queue.push_back(~i);
    for (std::size_t next = 0; next < queue.size(); ++next) {
      const int line = queue[next];
      if ((line >= 0 ? column_count_[line] : row_count_[~line]) != 1) continue;
      Pivot pivot{~line, line, 0};
      if (line >= 0) {
        columns_.each(line, [&](int i, R a) {
          if (row_count_[i] > 0) {
            pivot.row = i;
            pivot.value = a;
          }
        });
      } else {
        rows_.each(~line, [&](int j, R a) {
          if (column_count_[j] > 0) {
            pivot.column = j;
            pivot.value = a;
          }
        });
        if (!rule_.is_square && std::abs(pivot.value) < rule_.share * largest(pivot.column))
          continue;
      }
      if (!(std::abs(pivot.value) >= rule_.least)) continue;
      row_count_[pivot.row] = column_count_[pivot.column] = 0;
      record(pivot, [&] {
        columns_.each(pivot.column, [&](int i, R a) {
          if (row_count_[i] <= 0) return;
          lower.push(i, a / pivot.value);
          if (--row_count_[i] == 1) queue.push_back(~i);
        });
        rows_.each(pivot.row, [&](int j, R a) {
          if (column_count_[j] <= 0) return;
          upper.push(j, a);
          if (--column_count_[j] == 1) queue.push_back(j);
        });
      });
    }
  }

  template <class Fill>
  void record(Pivot pivot, Fill fill) {
    const int l = lower.end(), u = upper.end();
    fill();
    lower.close(l);
    upper.close(u);
    pivots.push_back(pivot);
  }

  // From here on the lines hold just what is left to eliminate, and the rows only its pattern.
  void gather_core() {
    const int m = rows_.size(), n = columns_.size();
    const auto keep = [](Lines<R>& lines, const Array<int>& own, const Array<int>& other,
                         Buckets& buckets) {
      int live = 0;
      for (int line = lines.size() - 1; line >= 0; --line) {
        auto& e = lines.lines[line];
        if (own[line] <= 0) e.last = e.first;
        for (int k = e.last - 1; k >= e.first; --k)
          if (other[lines.index[k]] <= 0) lines.erase(line, k);
        if (lines.count(line)) {
          buckets.insert(line, lines.count(line));
          ++live;
        }
      }
      return live;
    };
    by_row_.reset(m, n + 1);
    by_column_.reset(n, m + 1);
    live_rows_ = keep(rows_, row_count_, column_count_, by_row_);
    live_columns_ = keep(columns_, column_count_, row_count_, by_column_);
    entries_ = std::accumulate(column_count_.begin(), column_count_.end(), Long(0));
    largest_.assign(n, -1);
    multiplier_.assign(m, 0);
    seen_.assign(m, -1);
    stamp_ = 0;
  }

  R largest(int j) const {
    R size = 0;
    columns_.each(j, [&](int, R a) { size = larger(size, std::abs(a)); });
    return size;
  }

  bool is_large_in_row(int i, R a) {
    bool large = true;
    rows_.each(i, [&](int j, R) {
      large &= !(rule_.share * std::abs(columns_.value[columns_.find(j, i)]) > std::abs(a));
    });
    meter_.count(0, rows_.count(i));
    return large;
  }

  R threshold(int j) {
    if (largest_[j] < 0) {
      largest_[j] = largest(j);
    }
    return larger(rule_.share * largest_[j], R(rule_.least));
  }

  // The acceptable entry with the least fill, among a few of the shortest lines.
  // No pivot means that a dependent column was dropped instead.
  Pivot search() {
    Pivot best{-1, -1, 0};
    double least_fill = infinity;
    const auto offer = [&](int i, int j, R a) {
      const double fill = double(rows_.count(i) - 1) * (columns_.count(j) - 1);
      if (std::abs(a) >= threshold(j) &&
          (fill < least_fill || (fill == least_fill && std::abs(a) > std::abs(best.value))) &&
          (!rook_ || is_large_in_row(i, a))) {
        best = {i, j, a};
        least_fill = fill;
      }
    };
    for (int count = 1, searched = 0;; ++count) {
      meter_.poll();
      const auto enough = [&] {
        return best.row >= 0 &&
               (++searched >= searched_lines || least_fill <= (count - 1.0) * (count - 1));
      };
      for (int j = by_column_.first(count); j >= 0; j = by_column_.next(j)) {
        if (const R least = threshold(j); !(least <= largest_[j])) {  // or it holds a NaN
          drop(j);
          return Pivot{-1, -1, 0};
        }
        columns_.each(j, [&](int i, R a) { offer(i, j, a); });
        if (enough()) return best;
      }
      for (int i = by_row_.first(count), next; i >= 0; i = next) {
        next = by_row_.next(i);
        bool tried = false;
        rows_.each(i, [&](int j, R) {
          if (double(count - 1) * (columns_.count(j) - 1) >= least_fill) return;
          offer(i, j, columns_.value[columns_.find(j, i)]);
          tried = true;
        });
        // A row with no acceptable entry waits at the back until it changes.
        if (tried && best.row < 0) {
          by_row_.remove(i);
          by_row_.insert(i, 0);
        }
        if (enough()) return best;
      }
      if (best.row >= 0 && least_fill <= double(count) * count) return best;
    }
  }

  void refile_row(int i) {
    if (rows_.count(i)) {
      by_row_.insert(i, rows_.count(i));
    } else {
      --live_rows_;
    }
  }

  void detach_column(int j) {
    by_column_.remove(j);
    --live_columns_;
    entries_ -= columns_.count(j);
    columns_.each(j, [&](int i, R) {
      by_row_.remove(i);
      rows_.erase(i, rows_.find(i, j));
    });
  }

  void drop(int j) {
    detach_column(j);
    columns_.each(j, [&](int i, R) { refile_row(i); });
    columns_.lines[j].last = columns_.lines[j].first;
  }

  void eliminate(Pivot pivot) {
    detach_column(pivot.column);
    --live_rows_;
    record(pivot, [&] {
      columns_.each(pivot.column, [&](int i, R a) {
        if (i != pivot.row) lower.push(i, multiplier_[i] = a / pivot.value);
      });
      rows_.each(pivot.row, [&](int j, R) {
        const int k = columns_.find(j, pivot.row);
        upper.push(j, columns_.value[k]);
        columns_.erase(j, k);
        --entries_;
      });
    });
    columns_.lines[pivot.column].last = columns_.lines[pivot.column].first;
    rows_.lines[pivot.row].last = rows_.lines[pivot.row].first;
    const int step = lower.size() - 1;
    upper.each(step, [&](int j, R a) {
      by_column_.remove(j);
      largest_[j] = -1;
      if (lower.count(step)) subtract(step, j, a);
      if (columns_.count(j)) {
        by_column_.insert(j, columns_.count(j));
      } else {
        --live_columns_;
      }
      meter_.count(5 * (columns_.count(j) + lower.count(step)), 12);
    });
    lower.each(step, [&](int i, R) { multiplier_[i] = 0, refile_row(i); });
  }

  // Takes a times this step's multipliers from column j.
  void subtract(int step, int j, R a) {
    const int stamp = ++stamp_;
    int missing = lower.count(step);
    for (int k = columns_.lines[j].last - 1; k >= columns_.lines[j].first; --k) {
      const int i = columns_.index[k];
      if (multiplier_[i] == 0) continue;
      const R term = a * multiplier_[i];
      seen_[i] = stamp;
      --missing;
      if (std::abs(columns_.value[k] -= term) > 50 * Tolerances<R>::epsilon * std::abs(term))
        continue;
      columns_.erase(j, k);
      rows_.erase(i, rows_.find(i, j));
      --entries_;
    }
    if (!missing) return;
    columns_.reserve(j, missing);
    entries_ += missing;
    lower.each(step, [&](int i, R l) {
      if (seen_[i] != stamp) {
        columns_.append(j, i, -a * l);
        rows_.append(i, j, 0);
      }
    });
  }

  // Partial pivoting, left-looking, so that candidates beyond the last pivot cost nothing.
  void finish_densely() {
    constexpr int panel = 32;
    Array<int> rows, columns, &place = row_count_;
    for (int i = 0; i < rows_.size(); ++i)
      if (rows_.count(i)) {
        place[i] = int(rows.size());
        rows.push_back(i);
      }
    for (int j = 0; j < columns_.size(); ++j)
      if (columns_.count(j)) columns.push_back(j);
    const int height = int(rows.size()), width = int(columns.size());
    const double ahead = dense_work(smaller(height, width));
    const double end = meter_.work + ahead;
    expect(ahead);
    Array<R> store(Long(height) * (smaller(height, width) + panel));
    const auto at = [&](int k) { return store.data() + Long(height) * k; };
    Array<int> taken;
    for (int next = 0; next < width && int(taken.size()) < height; next += panel) {
      const int done = int(taken.size()), count = smaller(panel, width - next);
      std::fill(at(done), at(done + count), R(0));
      for (int c = 0; c < count; ++c)
        columns_.each(columns[next + c], [&](int i, R a) { at(done + c)[place[i]] = a; });
      for (int k = 0; k < done; k += 4)
        for (int c = 0; c < count; ++c) apply(at(0), height, k, smaller(k + 4, done), at(done + c));
      for (int c = 0; c < count && int(taken.size()) < height; ++c) {
        const int k = int(taken.size());
        R* column = at(k);
        if (k != done + c) std::copy_n(at(done + c), height, column);
        for (int from = done; from < k; from += 4)
          apply(at(0), height, from, smaller(from + 4, k), column);
        const int top = int(std::max_element(column + k, column + height,
                                             [](R a, R b) { return std::abs(a) < std::abs(b); }) -
                            column);
        if (!(std::abs(column[top]) >= rule_.least)) continue;
        for (int other = 0; other < done + count; ++other) std::swap(at(other)[k], at(other)[top]);
        std::swap(rows[k], rows[top]);
        place[rows[k]] = k;
        place[rows[top]] = top;
        for (int i = k + 1; i < height; ++i) column[i] /= column[k];
        taken.push_back(columns[next + c]);
      }
      meter_.count(count * done * (height - done / 2.0) / 6, count * height);
      expect(larger(end - meter_.work, 0.0));
    }
    for (int k = 0; k < int(taken.size()); ++k)
      record({rows[k], taken[k], at(k)[k]}, [&] {
        for (int i = k + 1; i < height; ++i)
          if (std::abs(at(k)[i]) > Tolerances<R>::epsilon) lower.push(rows[i], at(k)[i]);
        for (int c = k + 1; c < int(taken.size()); ++c)
          if (std::abs(at(c)[k]) > Tolerances<R>::epsilon * std::abs(at(c)[c]))
            upper.push(taken[c], at(c)[k]);
      });
  }

  // Up to four steps of the elimination on one dense column, in a single pass over it.
  static void apply(const R* L, int height, int first, int last, R* __restrict column) {
    const R* l[4];
    R u[4] = {};
    for (int k = 0; k < 4; ++k) l[k] = L + Long(height) * smaller(first + k, last - 1);
    for (int k = first; k < last; ++k) {
      u[k - first] = column[k];
      for (int i = k + 1; i < last; ++i) column[i] -= l[k - first][i] * column[k];
    }
    if (u[0] == 0 && u[1] == 0 && u[2] == 0 && u[3] == 0) return;
    for (int i = last; i < height; ++i)
      column[i] -= l[0][i] * u[0] + l[1][i] * u[1] + l[2][i] * u[2] + l[3][i] * u[3];
  }

  Meter& meter_;
  Pivoting rule_{};
  bool rook_ = false;
  double start_ = 0;  // the meter's work as the core was reached
  Lines<R> rows_, columns_;
  Array<int> row_count_, column_count_, seen_;
  Array<R> largest_, multiplier_;
  Buckets by_row_, by_column_;
  int live_rows_ = 0, live_columns_ = 0, stamp_ = 0;
  Long entries_ = 0;
};

}  // namespace gs::simplex
