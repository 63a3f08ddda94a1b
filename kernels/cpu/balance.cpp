// The balancing's part of the Python module.
#include "balance.h"

#include "bindings.h"

namespace gs {

void define_balance(nb::module_ module) {
  using Indices = View<const int>;
  using Reals = View<const double>;
  module.def("balance",
             [](Indices starts, Indices columns, Reals entries, Reals c, Reals row_lower,
                Reals row_upper, Reals lower, Reals upper, Reals q_diagonal, Reals noise) {
               const BalanceInput lp{int(starts.size()) - 1,
                                     int(c.size()),
                                     starts.data(),
                                     columns.data(),
                                     entries.data(),
                                     c.data(),
                                     q_diagonal.size() ? q_diagonal.data() : nullptr,
                                     row_lower.data(),
                                     row_upper.data(),
                                     lower.data(),
                                     upper.data(),
                                     noise.data()};
               return to_numpy(without_gil([&] { return Balance(lp).units(); }));
             });
}

}  // namespace gs
