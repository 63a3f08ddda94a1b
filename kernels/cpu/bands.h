// Threaded passes over a sparse matrix's rows that also add to its columns.
#pragma once
#include <algorithm>

#include "pool.h"
#include "support.h"

namespace gs {

// The first row of a band, where so many of them share the entries evenly.
template <class I>
Long band_top(Long rows, const I* starts, int band, int bands) {
  if (band == bands) return rows;
  return std::lower_bound(starts, starts + rows, starts[rows] / bands * band) - starts;
}

// Each band of rows has its own totals for the columns, which are then merged in order. The bands
// depend on the matrix alone, and so the totals do not depend on the count of threads.
class Bands {
 public:
  Bands(Pool& pool, int m, int n, const int* starts) : pool_(pool), n_(n) {
    // Merging reads a total for each band and column, which must stay less than the pass itself.
    const Long most = starts[m] < grain ? 1 : 3 * Long(starts[m]) / 2 / (n + grain);
    while (2 * count_ <= smaller(most, most_bands)) count_ *= 2;
    for (int band = 0; band <= count_; ++band) tops_[band] = int(band_top(m, starts, band, count_));
  }

  // Room for `sweep`. A Total starts as nothing, and has +=.
  template <class Total>
  Bulk<Total> totals() const {
    return filled<Total>(pool_, count_ * n_);
  }

  // Calls row(i, its band's totals) for each row, and then column(j, the total) for each column.
  template <class Total, class Row, class Column>
  void sweep(const Bulk<Total>& totals, Row row, Column column) const {
    const auto of_band = [&](Long band) {
      for (int i = tops_[band]; i < tops_[band + 1]; ++i) row(i, totals.data() + band * n_);
    };
    pool_.runs(count_, count_, [&](Long band, Long) { of_band(band); });
    pool_.runs(n_, n_ / grain + 1, [&](Long first, Long last) {
      for (int band = 1; band < count_; ++band)
        for (Long j = first; j < last; ++j) totals[j] += std::exchange(totals[band * n_ + j], {});
      for (Long j = first; j < last; ++j) column(int(j), std::exchange(totals[j], {}));
    });
  }

 private:
  static constexpr Long most_bands = 8;

  Pool& pool_;
  const Long n_;
  int count_ = 1;
  int tops_[most_bands + 1];
};

}  // namespace gs
