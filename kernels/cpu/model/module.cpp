// The part of the Python module that validates, edits and checks a model.
#include <nanobind/stl/vector.h>

#include "check.h"
#include "edits.h"
#include "held.h"

namespace gs {
namespace {

using Marks = View<const bool>;
using AnyArray = nb::ndarray<const double, nb::device::cpu>;

nb::object array_of(Array<double> values) { return to_numpy(std::move(values)).cast(); }

nb::tuple parts_of(edits::Built A) {
  return nb::make_tuple(to_numpy(std::move(A.values)), to_numpy(std::move(A.indices)),
                        to_numpy(std::move(A.starts)));
}

// A copy of a vector of this size, or of one number so many times. Empty for any other shape.
Array<double> spread(const AnyArray& given, Long size) {
  if (given.size() == 1) return Array<double>(size, *given.data());
  if (given.ndim() != 1 || Long(given.size()) != size) return {};
  Array<double> values(size);
  for (Long k = 0; k < size; ++k) values[k] = given.data()[k * given.stride(0)];
  return values;
}

nb::object finite_vector(AnyArray given) {
  Array<double> values = spread(given, given.size());
  const auto usable = [](double a) { return std::isfinite(a); };
  const bool sound = values.size() == given.size();
  return sound && std::all_of(values.begin(), values.end(), usable) ? array_of(std::move(values))
                                                                    : nb::none();
}

bool is_finite(nb::ndarray<const double, nb::ndim<2>, nb::device::cpu> given) {
  const auto A = given.view();
  const bool by_rows = std::abs(A.stride(1)) <= std::abs(A.stride(0));
  const Long lines = A.shape(!by_rows), length = A.shape(by_rows);
  return without_gil([&] {
    Long faults = 0;
    for (Long i = 0; i < lines; ++i)
      for (Long j = 0; j < length; ++j) faults += !std::isfinite(by_rows ? A(i, j) : A(j, i));
    return !faults;
  });
}

nb::object bounds(AnyArray given, Long size, double absent) {
  Array<double> values = spread(given, size);
  const bool sound = !values.empty() && edits::settle_bounds(values, absent);
  return sound ? array_of(std::move(values)) : nb::none();
}

nb::tuple from_dense(nb::ndarray<const double, nb::ndim<2>, nb::device::cpu> A) {
  const auto entry = [view = A.view()](Long i, Long j) { return view(i, j); };
  return parts_of(without_gil([&] { return edits::from_dense(A.shape(0), A.shape(1), entry); }));
}

nb::tuple joined(const std::vector<const HeldRows*>& held, bool beside) {
  std::vector<Rows> parts;
  for (const Rows* part : held) parts.push_back(*part);
  return parts_of(without_gil([&] { return edits::joined(parts, beside); }));
}

nb::tuple transposed(const HeldRows& A) {
  return parts_of(without_gil([&] { return edits::transposed(A); }));
}

nb::tuple times(const HeldRows& A, const HeldRows& B) {
  return parts_of(without_gil([&] { return edits::product(A, B); }));
}

nb::tuple selected(const HeldRows& A, Marks rows, Marks columns) {
  return parts_of(without_gil([&] { return edits::selected(A, rows.data(), columns.data()); }));
}

nb::tuple extended_units(const HeldRows& A, Numbers of_columns, Numbers of_rows) {
  Array<double> columns = copied(of_columns), rows = copied(of_rows);
  extend_units(A, columns, rows);
  return nb::make_tuple(array_of(std::move(columns)), array_of(std::move(rows)));
}

nb::tuple clipped(const HeldModel& lp, Numbers given_x, Numbers given_y) {
  sized(given_x, lp.n());
  sized(given_y, lp.m());
  Array<double> x = copied(given_x), y = copied(given_y);
  check::clip_point(lp, x.data(), y.data());
  return nb::make_tuple(array_of(std::move(x)), array_of(std::move(y)));
}

// In the order of Residuals in gpusaddle/lp/check.py.
nb::tuple measure(const HeldModel& lp, const HeldUnits& units, Numbers x, Numbers y) {
  Array<double> reduced(lp.n());
  const check::Residuals r = without_gil([&] {
    check::Checker checker(lp, units.of(lp));
    return checker.measure(sized(x, lp.n()), sized(y, lp.m()), reduced.data());
  });
  const double error = larger(r.primal, larger(r.dual, r.gap));
  return nb::make_tuple(r.objective, r.primal, r.dual, r.gap, error, array_of(std::move(reduced)),
                        r.violation, r.unrounded, r.exact);
}

// `path` has x and y of several points. Each is clipped, and gets its objective and its residuals.
nb::list measure_path(const HeldModel& lp, const HeldUnits& units, Numbers path) {
  const int size = lp.n() + lp.m();
  Array<double> points = copied(path), reduced(lp.n());
  check::Checker checker(lp, units.of(lp));
  nb::list figures;
  for (std::size_t first = 0; size && first + size <= points.size(); first += size) {
    double* x = &points[first];
    check::clip_point(lp, x, x + lp.n());
    const check::Residuals r = checker.measure(x, x + lp.n(), reduced.data());
    figures.append(nb::make_tuple(r.objective, r.primal, r.dual, r.gap));
  }
  return figures;
}

// A dual ray without its wrong signs, and without what is below the share `cut` of its largest
// entry. The largest that is left is 1.
nb::object clean_ray(const HeldModel& lp, const HeldUnits& units, Numbers direction, double cut) {
  const double* y = sized(direction, lp.m());
  const double* rows = units.of(lp).rows;
  Array<double> ray(lp.m());
  double size = 0, largest = 0;
  for (int i = 0; i < lp.m(); ++i) size = larger(size, std::abs(y[i]) * rows[i]);
  for (int i = 0; i < lp.m(); ++i) {
    const bool allowed = std::isfinite(check::selected(y[i], lp.row_lower[i], lp.row_upper[i]));
    if (allowed && std::abs(y[i]) * rows[i] > cut * size) ray[i] = y[i];
    largest = larger(largest, std::abs(ray[i]));
  }
  for (double& entry : ray) entry = quotient(entry, largest);
  return array_of(std::move(ray));
}

double farkas_gain(const HeldModel& lp, const HeldUnits& units, Numbers y) {
  return without_gil(
      [&] { return check::Checker(lp, units.of(lp)).farkas_gain(sized(y, lp.m())); });
}

nb::tuple sizes(const HeldModel& lp, const HeldUnits& units) {
  const auto found = without_gil([&] { return check::Sizes(lp, units.of(lp)); });
  return nb::make_tuple(found.primal, found.dual, found.objective);
}

nb::object noise(const HeldModel& lp) {
  Array<double> found(lp.m());
  without_gil([&] {
    const check::Noise noise(lp);
    for (int i = 0; i < lp.m(); ++i) found[i] = noise.of(i);
  });
  return array_of(std::move(found));
}

}  // namespace

void define_model(nb::module_ module) {
  module.def("finite_vector", &finite_vector);
  module.def("is_finite", &is_finite);
  module.def("bounds", &bounds);
  module.def("from_dense", &from_dense);
  module.def("joined", &joined);
  nb::class_<HeldRows>(module, "Rows")
      .def(nb::init<Numbers, View<const int>, View<const int>, Long>())
      .def("transposed", &transposed)
      .def("times", &times)
      .def("selected", &selected)
      .def("extended_units", &extended_units);
  nb::class_<HeldUnits>(module, "Units").def(nb::init<Numbers, Numbers, double>());
  nb::class_<HeldModel>(module, "Model")
      .def(nb::init<const HeldRows&, const HeldRows&, Numbers, Numbers, Numbers, Numbers, Numbers,
                    double, double, View<const int>, Marks>())
      .def("has_crossed_bounds", [](const HeldModel& lp) { return lp.has_crossed_bounds(); })
      .def("noise", &noise)
      .def("sizes", &sizes)
      .def("clipped", &clipped)
      .def("measure", &measure)
      .def("measure_path", &measure_path)
      .def("clean_ray", &clean_ray)
      .def("farkas_gain", &farkas_gain);
}

}  // namespace gs
