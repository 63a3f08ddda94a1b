// B = LU, with Forrest and Tomlin's updates and solves whose cost follows their result's nonzeros.
//
// A basic variable's slot is the number of its pivot, so both factors are triangular as stored.
// An update retires one slot and opens a new one at the end. Nothing is deleted: a retired slot
// has zero for its inverse pivot, which discards whatever a solve puts there.
#pragma once
#include <cstdint>

#include "elimination.h"

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace gs::simplex {

template <bool lowest>
inline int set_bit(std::uint64_t bits) {
#ifdef _MSC_VER
  unsigned long place;
  {
    lowest ? _BitScanForward64(&place, bits) : _BitScanReverse64(&place, bits);
    return int(place);
  }
#else
  return lowest ? __builtin_ctzll(bits) : 63 - __builtin_clzll(bits);
#endif
}

template <class R>
class Lu {
 public:
  int capacity = 0;  // of slots
  Array<int> basic;  // each slot's variable; −1 once it is retired

  Lu(const Problem& lp, Meter& meter) : lp_(lp), meter_(meter), elimination_(meter) { make_room(); }

  // The LP has gained columns after its first n, and rows after its first m, whose slacks become
  // basic. Those are the first pivots, so that their rows join U as they stand.
  void grow(int m, int n) {
    const int count = lp_.m - m;
    for (int& j : basic) j += j >= n ? lp_.n - n : 0;
    if (!count) return;
    for (Lines<R>* factor : {&l_columns_, &l_rows_, &u_columns_, &u_rows_}) factor->widen(count);
    etas_.shift(count);
    for (int& slot : retired_) slot += count;
    for (int& slot : slot_of_row_) slot += count;
    make_room();
    basic.insert(basic.begin(), count, 0);
    inverse_.insert(inverse_.begin(), count, -1);
    row_of_slot_.insert(row_of_slot_.begin(), count, 0);
    Array<int> slots(lp_.size(), -1);
    for (int k = count; k < int(basic.size()); ++k)
      if (basic[k] >= 0) slots[basic[k]] = k;
    const int before = u_columns_.end();
    for (int k = 0; k < count; ++k) {
      basic[k] = lp_.n + m + k;
      slot_of_row_[row_of_slot_[k] = m + k] = k;
      lp_.rows.each(m + k, [&](int j, double a) {
        if (slots[j] < 0) return;
        u_rows_.append(k, slots[j], a);
        u_columns_.append(slots[j], k, a);
      });
    }
    fresh_entries_ += u_columns_.end() - before;
    row_slot_ = -1;
  }

  int updates() const { return int(basic.size()) - lp_.m; }

  // Whether the updates have slowed the solves by as much as a new factorisation would cost.
  bool worn() const { return int(basic.size()) == capacity || wear_ > factor_work_; }

  // Rows that the candidates leave without a pivot get their own slacks.
  void factor(const Array<int>& candidates, Pivoting rule) {
    const double before = meter_.work;
    wear_ = infinity;  // which stands if the elimination is halted
    elimination_.run(lp_, candidates, rule);
    Array<int> slot_of_column(candidates.size(), -1);
    std::fill(slot_of_row_.begin(), slot_of_row_.end(), -1);
    basic.clear();
    inverse_.clear();
    row_of_slot_.clear();
    const auto open = [&](int row, int variable, R pivot) {
      slot_of_row_[row] = int(basic.size());
      basic.push_back(variable);
      inverse_.push_back(1 / pivot);
      row_of_slot_.push_back(row);
    };
    for (const auto& pivot : elimination_.pivots) {
      slot_of_column[pivot.column] = int(basic.size());
      open(pivot.row, candidates[pivot.column], pivot.value);
    }
    for (int i = 0; i < lp_.m; ++i)
      if (slot_of_row_[i] < 0) open(i, lp_.n + i, -1);
    renumber(elimination_.lower, slot_of_row_, l_columns_);
    l_rows_.transpose(l_columns_, lp_.m);
    renumber(elimination_.upper, slot_of_column, u_rows_);
    u_columns_.transpose(u_rows_, lp_.m);
    etas_.clear();
    retired_.clear();
    row_slot_ = -1;
    wear_ = 0;
    fresh_entries_ = l_columns_.end() + u_columns_.end();
    meter_.count(0, 2 * fresh_entries_ + 6.0 * lp_.m);
    factor_work_ = meter_.work - before + 6.0 * lp_.entries;  // with new values and duals
  }

  // Adds to a right-hand side for `solve`, which wants it by slot.
  void add(Vector<R>& w, int row, R term) const { w.add(slot_of_row_[row], term); }

  // w becomes B⁻¹w. A column that is to enter must be the last one solved with `entering`.
  void solve(Vector<R>& w, bool entering = false) {
    const double before = meter_.work;
    sweep<true, false>(l_columns_, w);
    for (int t = 0; t < etas_.size(); ++t) {
      R sum = w[retired_[t]];
      etas_.each(t, [&](int k, R r) { sum += r * w[k]; });
      if (std::abs(sum) > Tolerances<R>::zero) w.add(lp_.m + t, sum);
    }
    charge_updates(etas_.end() + 3.0 * etas_.size());
    if (entering) keep(w, spike_);
    sweep<false, true>(u_columns_, w);
    note_wear(before);
  }

  // `out`, by row, becomes B⁻ᵀw; and w, by slot, is cleared.
  void solve_transposed(Vector<R>& w, Vector<R>& out) {
    const double before = meter_.work;
    sweep<true, true>(u_rows_, w);
    finish_transposed(w, out);
    note_wear(before);
  }

  void inverse_row(int slot, Vector<R>& out) {
    const double before = meter_.work;
    row_of_u(slot);
    finish_transposed(inner_, out);
    note_wear(before);
  }

  // Puts the entering column in place of this slot's. `alpha` is its entry there after `solve`.
  // Returns how far the new pivot is from what that implies, as a share.
  R update(int slot, int variable, R alpha) {
    if (row_slot_ != slot) {
      row_of_u(slot);
      inner_.clear();
    }
    const int fresh = int(basic.size()), eta = etas_.end(), column = u_columns_.end();
    const R old_pivot = 1 / inverse_[slot];
    for (auto [k, t] : row_) {
      inner_.add(k, t);
      if (k != slot) etas_.push(k, t * old_pivot);
    }
    R again = 0;
    for (auto [k, s] : spike_) {
      again += s * inner_[k];
      if (k != slot) {
        u_columns_.push(k, s);
        u_rows_.append(k, fresh, s);
      }
    }
    inner_.clear();
    etas_.close(eta);
    u_columns_.close(column);
    u_rows_.close(u_rows_.end());
    inverse_[slot] = 0;
    inverse_.push_back(1 / (alpha * old_pivot));
    basic[slot] = -1;
    basic.push_back(variable);
    retired_.push_back(slot);
    row_slot_ = -1;
    return std::abs(again / alpha - 1);
  }

 private:
  using Entries = Array<std::pair<int, R>>;

  void make_room() {
    capacity = lp_.m + clip(lp_.m / 4, 50, 4000);
    slot_of_row_.resize(lp_.m);
    marks_.resize(capacity / 64 + 1);
    inner_ = Vector<R>(capacity);
  }

  void renumber(const Lines<R>& from, const Array<int>& slot, Lines<R>& to) const {
    to.clear();
    for (int k = 0; k < lp_.m; ++k) {
      const int first = to.end();
      if (k < from.size())
        from.each(k, [&](int i, R a) {
          if (slot[i] >= 0) to.push(slot[i], a);
        });
      to.close(first);
    }
  }

  void keep(const Vector<R>& w, Entries& kept) const {
    kept.clear();
    for (int k : w.index)
      if (inverse_[k] != 0) kept.emplace_back(k, w[k]);
  }

  void row_of_u(int slot) {
    inner_.add(slot, 1);
    sweep<true, true>(u_rows_, inner_);
    keep(inner_, row_);
    row_slot_ = slot;
  }

  void finish_transposed(Vector<R>& w, Vector<R>& out) {
    for (int t = etas_.size() - 1; t >= 0; --t) {
      const R moved = std::exchange(w.value[lp_.m + t], 0);
      if (moved == 0) continue;
      w.add(retired_[t], moved);
      etas_.each(t, [&](int k, R r) { w.add(k, r * moved); });
    }
    charge_updates(etas_.end() / 2 + etas_.size());
    sweep<false, false>(l_rows_, w);
    out.clear();
    for (int k : w.index) {
      out.index.push_back(row_of_slot_[k]);
      out.value[row_of_slot_[k]] = w[k];
    }
    w.clear();
  }

  void charge_updates(double entries) {
    meter_.count(entries);
    wear_ += entries;
  }

  void note_wear(double before) {
    const double added = l_columns_.end() + u_columns_.end() - fresh_entries_;
    wear_ += (meter_.work - before) * added / (fresh_entries_ + added + lp_.m + 1);
  }

  // A triangular solve. A bit for each slot says which are still to be visited, in order;
  // once the result proves dense, the rest of the slots are simply all visited.
  template <bool forward, bool divide>
  void sweep(const Lines<R>& T, Vector<R>& w) {
    const int size = T.size(), words = (size + 63) / 64, step = forward ? 1 : -1;
    R* const value = w.value.data();
    std::uint64_t* const marks = marks_.data();
    const auto mark = [&](int k) { marks[k >> 6] |= std::uint64_t(1) << (k & 63); };
    Long touched = Long(w.index.size());
    const auto visit = [&](int k, auto also) {
      const R x = divide ? value[k] * inverse_[k] : value[k];
      if (std::abs(x) <= Tolerances<R>::zero) {
        value[k] = 0;
        return;
      }
      value[k] = x;
      w.index.push_back(k);
      touched += T.count(k);
      T.each(k, [&](int i, R a) {
        value[i] -= a * x;
        also(i);
      });
    };
    const Long dense = size / 2;
    int k = forward ? -1 : size;  // the last slot visited
    if (touched < dense)
      for (int i : w.index)
        if (i < size) mark(i);
    w.index.clear();
    for (int word = forward ? 0 : words - 1; word >= 0 && word < words && touched < dense;
         word += step)
      while (marks[word]) {
        const int bit = set_bit<forward>(marks[word]);
        marks[word] ^= std::uint64_t(1) << bit;
        visit(k = 64 * word + bit, mark);
      }
    if (touched >= dense) {
      std::fill_n(marks, words, 0);
      for (k += step; k >= 0 && k < size; k += step)
        if (value[k] != 0) visit(k, [](int) {});
    }
    meter_.count(touched + (touched >= dense ? size : words), 1.5 * w.index.size());
  }

  const Problem& lp_;
  Meter& meter_;
  Elimination<R> elimination_;
  Lines<R> l_columns_, l_rows_, u_columns_, u_rows_, etas_;
  Array<R> inverse_;  // of each pivot
  Array<int> slot_of_row_, row_of_slot_, retired_;
  Array<std::uint64_t> marks_;
  Vector<R> inner_{0};
  Entries spike_, row_;  // L⁻¹ of the entering column, and a row of U⁻¹
  int row_slot_ = -1;    // which row that is
  double factor_work_ = 0, wear_ = 0, fresh_entries_ = 0;
};

}  // namespace gs::simplex
