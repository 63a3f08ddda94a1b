// The simplex method's order of work, and its part of the Python module.
#include <nanobind/stl/optional.h>

#include "../bindings.h"
#include "crossover.h"
#include "first_phase.h"
#include "ranging.h"

namespace gs {
namespace {

using namespace simplex;
using Reals = View<const double>;
using Places = View<const std::int8_t>;

enum Place : std::int8_t { basic, at_lower, at_upper, near_zero };  // as in gpusaddle/result.py

constexpr int most_turns = 24;

// Dual and primal pivots in turn, each undoing the other's shifts, until neither has work left.
template <class R>
Outcome optimise(Tableau<R>& t, Array<Wide>& v, Array<Wide>& y) {
  R perturbation = 1e3 * t.feasibility;
  for (int round = 0; round < most_turns; ++round, perturbation /= 2) {
    t.restore();
    if (t.lu.updates()) t.refactor();
    v = t.template compute_values<Wide>(3);
    y = t.template compute_duals<Wide>(3);
    bool primal = true, dual = true, moved = false;
    for (int j = 0; j < t.lp.size(); ++j) {
      if (!std::isfinite(t.v[j] + t.z[j])) return Outcome::stuck;
      primal &= t.violation(j) <= t.primal_tolerance;
      dual &= t.gain(j) <= t.dual_tolerance;
    }
    if (primal && dual) {
      for (int j = 0; j < t.lp.size(); ++j) {
        if (!t.is_superbasic(j)) continue;
        const R before = t.v[j];
        t.meter.poll();
        push_primal<R>(t, j, t.lp.free(j) ? push_pivot : Tolerances<R>::pivot, t.primal_tolerance);
        moved |= t.is_basic(j) || t.v[j] != before;
      }
      if (!moved) return Outcome::optimal;
    } else {
      const Outcome outcome =
          primal ? Primal<R>(t, perturbation).run() : Dual<R>(t, perturbation).run();
      if (outcome != Outcome::optimal) return outcome;
    }
  }
  return Outcome::stuck;
}

// A place that the bounds do not allow becomes the nearest one that they do.
template <class R>
void install(Tableau<R>& t, const Places& places) {
  Array<int> basis;
  for (int j = t.lp.size() - 1; j >= 0; --j) {
    const R bound = places(j) == at_lower   ? t.lower[j]
                    : places(j) == at_upper ? t.upper[j]
                                            : infinity;
    const R other = places(j) == at_lower   ? t.upper[j]
                    : places(j) == at_upper ? t.lower[j]
                                            : infinity;
    t.v[j] = std::isfinite(bound)   ? bound
             : std::isfinite(other) ? other
                                    : clip(R(0), t.lower[j], t.upper[j]);
    if (places(j) == basic) basis.push_back(j);
  }
  const auto factored = [&](int j) { return t.is_basic(j); };
  const bool same =
      int(basis.size()) == t.lp.m && std::all_of(basis.begin(), basis.end(), factored);
  if (!same || basis.empty()) t.factor(basis);
}

template <class R>
Place place_of(const Tableau<R>& t, int j) {
  if (t.is_basic(j)) return basic;
  if (t.lp.fixed(j)) return t.z[j] < 0 ? at_upper : at_lower;
  return !t.may_fall(j) ? at_lower : !t.may_rise(j) ? at_upper : near_zero;
}

struct Found {
  Outcome outcome = Outcome::out_of_work;
  std::vector<std::int8_t> places;
  Array<double> point, ray, path;  // x and then y
  Long pivots = 0;
};

template <class R>
Found solve(Tableau<R>& t, const std::optional<Places>& places, const Reals& x, const Reals& y) {
  Found found;
  const Problem& lp = t.lp;
  t.reopen();
  Array<Wide> values, duals;
  try {
    if (places) {
      install(t, *places);
    } else if (x.size() + y.size() == 0) {
      t.factor({});
      first_phase(t);
    } else {
      for (int j = 0; j < lp.n; ++j) {
        t.v[j] = x(j) / lp.unit[j];
        t.z[j] = lp.cost[j];
      }
      for (int i = 0; i < lp.m; ++i) {
        const R price = y(i) * lp.unit[lp.n + i] / lp.price;
        R activity = t.v[lp.n + i] = 0;
        lp.rows.each(i, [&](int j, double a) {
          activity += a * t.v[j];
          t.z[j] -= a * price;
        });
        t.v[lp.n + i] = activity;
      }
      cross_over(t);
    }
    found.outcome = optimise(t, values, duals);
  } catch (Halt) {
  }
  found.pivots = t.pivots;
  if (t.meter.traced && (found.outcome != Outcome::out_of_work || t.path.empty())) t.mark();
  found.path = t.path;
  if (found.outcome == Outcome::out_of_work) return found;
  for (int j = 0; j < lp.size(); ++j) {
    Wide own = j < lp.n ? values[j] : t.is_basic(j) ? 0 : duals[j - lp.n];
    if (std::abs(own) < 1e-5 * t.feasibility) own = 0;
    own *= j < lp.n ? lp.unit[j] : lp.price / lp.unit[j];
    found.point.push_back(double(own));
    found.places.push_back(place_of(t, j));
    if (!t.ray.empty())
      found.ray.push_back(double(j < lp.n ? t.ray[j] * lp.unit[j] : t.ray[j] / lp.unit[j]));
  }
  return found;
}

// An LP, with the factors and the edge weights that its last solve in double precision left.
struct Session {
  Problem lp;
  Meter meter{};
  std::optional<Tableau<double>> kept;

  Tableau<double>& tableau(double feasibility) {
    if (!kept || kept->feasibility != feasibility) kept.emplace(lp, meter, feasibility);
    return *kept;
  }

  // The weights of the variables that a smaller LP has in common with this one.
  void inherit(const Session& other) {
    if (!other.kept) return;
    const auto weights = tableau(other.kept->feasibility).weights.begin();
    const auto theirs = other.kept->weights.begin();
    std::copy_n(theirs, smaller(lp.n, other.lp.n), weights);
    std::copy_n(theirs + other.lp.n, smaller(lp.m, other.lp.m), weights + lp.n);
  }
};

nb::dict run(Session& session, bool wide, double feasibility, std::optional<Places> places, Reals x,
             Reals y, double most_work, double most_pivots, bool traced, const Interrupt& stop) {
  constexpr const char* outcomes[] = {"optimal", "infeasible", "unbounded", "out of work", "stuck"};
  // Of a counted entry, in the units of gpusaddle/linalg/work.py.
  const double price = wide ? 8 : 2.5;
  session.meter = {&stop, most_work / price, most_pivots, traced};
  Found found = without_gil([&] {
    if (!wide) return solve(session.tableau(feasibility), places, x, y);
    Tableau<Wide> t(session.lp, session.meter, feasibility);
    return solve(t, places, x, y);
  });
  nb::dict out;
  out["outcome"] = outcomes[int(found.outcome)];
  out["places"] = to_numpy(std::move(found.places));
  out["point"] = to_numpy(std::move(found.point));
  out["ray"] = to_numpy(std::move(found.ray));
  out["path"] = to_numpy(std::move(found.path));
  out["pivots"] = found.pivots;
  out["work"] = price * session.meter.work;
  return out;
}

// For each cost, and then each nonbasic row's activity: its largest fall and rise. Empty if the
// places are not those of a regular basis.
auto ranges(const Session& session, bool wide, Places places, const Interrupt& stop) {
  const Problem& lp = session.lp;
  Array<double> reach;
  const auto find = [&](auto real) {
    Meter meter{&stop, infinity};
    Tableau<decltype(real)> t(lp, meter, 0);
    install(t, places);
    for (int j = 0; j < lp.size(); ++j)
      if (t.is_basic(j) != (places(j) == basic)) return;
    t.template compute_values<Wide>(3);
    t.template compute_duals<Wide>(3);
    for (int j = 0; j < lp.size(); ++j) {
      meter.poll();
      const auto [fall, rise] = j < lp.n        ? cost_range(t, j)
                                : t.is_basic(j) ? std::pair(real, real)
                                                : value_range(t, j);
      const double unit = j < lp.n ? lp.price / lp.unit[j] : lp.unit[j];
      reach.push_back(double(fall * unit));
      reach.push_back(double(rise * unit));
    }
  };
  without_gil([&] {
    try {
      wide ? find(Wide()) : find(double());
    } catch (Halt) {
    }
  });
  return to_numpy(std::move(reach));
}

}  // namespace

void define_simplex(nb::module_ module) {
  nb::class_<Session>(module, "Session")
      .def("__init__",
           [](Session* self, View<const int> starts, View<const int> columns, Reals values, Reals c,
              Reals lower, Reals upper, Reals units) {
             without_gil([&] {
               new (self) Session{Problem(int(starts.size()) - 1, int(c.size()), starts.data(),
                                          columns.data(), values.data(), c.data(), lower.data(),
                                          upper.data(), units.data())};
             });
           })
      .def("change", [](Session& self, Reals c, Reals lower,
                        Reals upper) { self.lp.change(c.data(), lower.data(), upper.data()); })
      .def("inherit", &Session::inherit);
  module.def("run", &run, nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg(), nb::arg(), nb::arg());
  module.def("ranges", &ranges);
}

}  // namespace gs
