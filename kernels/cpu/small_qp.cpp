// A small QP's part of the Python module.
#define GS_ONE_LANE
#include "small_qp.h"

#include "model/held.h"

namespace gs {
namespace {

using namespace one_lane;

struct HeldQp : SmallQp {
  HeldRows A, Q;           // of the last QP
  const Array<int> cones;  // their starts
  Resolved last;

  HeldQp(const HeldModel& qp, double most_flops)
      : SmallQp(qp, most_flops),
        A(qp.held_A),
        Q(qp.held_Q),
        cones(qp.cones.starts, qp.cones.starts + qp.cones.count + 1) {}

  bool serves(const HeldModel& qp) const {
    const int* starts = qp.cones.starts;
    if (!std::equal(cones.begin(), cones.end(), starts, starts + qp.cones.count + 1)) return false;
    return same_pattern(A, qp.A) && same_pattern(Q, qp.Q) && suits(qp);
  }

  BatchProblems member(const HeldModel& qp, const HeldUnits& units, Numbers x, Numbers y) {
    last.usable &= A.values == qp.A.values && Q.values == qp.Q.values;
    A = qp.held_A;
    Q = qp.held_Q;
    return SmallQp::member(qp, units.of(qp), sized(x, qp.n()), sized(y, qp.m()));
  }
};

auto slice(const double* values, Long first, Long last) {
  return to_numpy(Array<double>(values + first, values + last));
}

// x, y and the rounds that they took.
nb::tuple resolve(HeldQp& self, const HeldModel& qp, const HeldUnits& units, Numbers x, Numbers y) {
  const BatchProblems b = self.member(qp, units, x, y);
  const int rounds = without_gil([&] { return resolve_member(b, self.last); });
  return nb::make_tuple(slice(b.points, 0, b.n), slice(b.points, b.n, b.size), rounds);
}

// The best x and y, whether they are polished, and both after each step.
nb::tuple barrier(HeldQp& self, const HeldModel& qp, const HeldUnits& units, Numbers x, Numbers y,
                  double floor, double rho, double delta, double tol, double rough_tol,
                  Long most_steps, Long rounds, double goal, double runaway) {
  Array<double> path((most_steps + 1) * (qp.n() + qp.m()));
  const BatchBarrier b{
      self.member(qp, units, x, y), floor, rho, delta, 0, tol, rough_tol, most_steps, rounds};
  self.last.usable = false;
  without_gil([&] {
    if (!qp.cones.count) return follow_member<NoCones>(b, path.data(), nullptr);
    SmallCones cones(qp, units.of(qp), b.starts, {goal, runaway});
    follow_member(b, path.data(), &cones);
    std::copy(cones.answer().begin(), cones.answer().end(), b.points);
  });
  const Long steps = Long(b.points[b.size]);
  return nb::make_tuple(slice(b.points, 0, b.n), slice(b.points, b.n, b.size),
                        b.points[b.size + 1] > 0, slice(path.data(), b.size, (steps + 1) * b.size));
}

}  // namespace

void define_small_qp(nb::module_ module) {
  using namespace nb::literals;
  nb::class_<HeldQp>(module, "SmallQp")
      .def(nb::init<const HeldModel&, double>())
      .def("is_planned", [](const HeldQp& self) { return self.is_planned(); })
      .def("serves", &HeldQp::serves)
      .def("resolve", &resolve)
      .def("barrier", &barrier, "qp"_a, "units"_a, "x"_a, "y"_a, "floor"_a, "rho"_a, "delta"_a,
           "tol"_a, "rough_tol"_a, "most_steps"_a, "rounds"_a, "goal"_a = 0, "runaway"_a = 0);
}

}  // namespace gs
