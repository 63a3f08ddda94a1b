// The matrix that folding leaves: one row of each class, summed over each class of columns.
#pragma once
#include <cmath>

#include "colours.h"

namespace gs::presolve {

struct Folded {
  Array<int> starts{0}, columns;
  Array<double> values;

  Folded(const Csr<int>& A, const Classes& of_rows, const Classes& of_columns) {
    constexpr double cancelled = 4e-16;  // of its terms: a sum that is zero but for rounding
    struct Sum {
      double value, terms;
    };
    Array<Sum> sums(of_columns.firsts.size());
    Array<int> met;
    for (int i : of_rows.firsts) {
      met.clear();
      for (int k = A.starts[i]; k < A.starts[i + 1]; ++k) {
        const int j = of_columns.of[A.indices[k]];
        if (sums[j].terms == 0) met.push_back(j);
        sums[j].value += A.values[k];
        sums[j].terms += std::abs(A.values[k]);
      }
      if (!std::is_sorted(met.begin(), met.end())) std::sort(met.begin(), met.end());
      for (int j : met) {
        const Sum sum = std::exchange(sums[j], {});
        if (std::abs(sum.value) <= cancelled * sum.terms) continue;
        columns.push_back(j);
        values.push_back(sum.value);
      }
      starts.push_back(int(columns.size()));
    }
  }
};

}  // namespace gs::presolve
