// Python's objects for a matrix and a model. Each keeps alive the arrays that it views.
#pragma once
#include <array>
#include <stdexcept>

#include "../bindings.h"
#include "model.h"

namespace gs {

using Numbers = View<const double>;

inline const double* sized(const Numbers& vector, Long size) {
  if (Long(vector.size()) != size) throw std::invalid_argument("a vector of the wrong size");
  return vector.data();
}

struct HeldRows : Rows {
  HeldRows(Numbers values, View<const int> indices, View<const int> starts, Long width)
      : Rows{Long(starts.size()) - 1, width, starts.data(), indices.data(), values.data()},
        values_(values),
        pattern_{indices, starts} {}

 private:
  Numbers values_;
  std::array<View<const int>, 2> pattern_;
};

struct HeldModel : Model {
  HeldRows held_A, held_Q;

  HeldModel(const HeldRows& A, const HeldRows& Q, Numbers c, Numbers row_lower, Numbers row_upper,
            Numbers lower, Numbers upper, double offset, double rounding, View<const int> starts,
            View<const bool> rotated)
      : Model{A,
              Q,
              sized(c, A.width),
              sized(row_lower, A.rows),
              sized(row_upper, A.rows),
              sized(lower, A.width),
              sized(upper, A.width),
              offset,
              rounding,
              {int(rotated.size()), starts.data(), rotated.data()}},
        held_A(A),
        held_Q(Q),
        vectors_{c, row_lower, row_upper, lower, upper},
        starts_(starts),
        rotated_(rotated) {}

 private:
  std::array<Numbers, 5> vectors_;
  View<const int> starts_;
  View<const bool> rotated_;
};

struct HeldUnits : Units {
  Numbers held_columns, held_rows;

  HeldUnits(Numbers columns, Numbers rows, double objective)
      : Units{columns.data(), rows.data(), objective}, held_columns(columns), held_rows(rows) {}

  const Units& of(const Model& lp) const {
    sized(held_columns, lp.n());
    sized(held_rows, lp.m());
    return *this;
  }
};

inline Array<double> copied(const Numbers& vector) {
  return {vector.data(), vector.data() + vector.size()};
}

}  // namespace gs
