// The simplex method's order of work, and its part of the Python module.
#include <nanobind/stl/optional.h>

#include "../model/held.h"
#include "crossover.h"
#include "first_phase.h"
#include "ranging.h"

namespace gs {
namespace {

using namespace simplex;
using Places = View<const std::int8_t>;

enum Place : std::int8_t { basic, at_lower, at_upper, near_zero };  // as in gpusaddle/result.py

constexpr int most_turns = 24;

// The largest violation of a bound, and of a reduced cost's sign, each in its tolerance.
template <class R>
std::pair<R, R> infeasibilities(const Tableau<R>& t) {
  R primal = 0, dual = 0, total = 0;
  for (int j = 0; j < t.lp.size(); ++j) {
    primal = larger(primal, t.violation(j));
    dual = larger(dual, t.gain(j));
    total += 0 * (t.v[j] + t.z[j]);  // which keeps a NaN
  }
  return {primal / t.primal_tolerance + total, dual / t.dual_tolerance};
}

// After a great change of the costs, many columns that gain have another bound to go to. The primal
// method would take them one by one, where a step of the dual method passes many.
template <class R>
bool suits_dual(const Tableau<R>& t) {
  constexpr double least_share = 0.1;  // of the columns
  int boxed = 0, others = 0;
  for (int j = 0; j < t.lp.size(); ++j)
    if (t.gains(j, t.dual_tolerance)) ++(std::isfinite(t.upper[j] - t.lower[j]) ? boxed : others);
  return boxed >= others && boxed > 5 + least_share * t.lp.n;
}

// Dual and primal pivots in turn, each undoing the other's shifts, until neither has work left.
// The answer comes from fresh factors, unless it is found at once from a `warm` start.
template <class R>
Outcome optimise(Tableau<R>& t, bool warm, Array<Wide>& v, Array<Wide>& y) {
  constexpr double plainly = 1e3;  // tolerances, which rounding would not explain
  R perturbation = 1e3 * t.feasibility;
  for (int round = 0; round < most_turns; ++round, perturbation /= 2) {
    t.restore();
    if (warm && round < 2 ? t.lu.worn() : t.lu.updates()) t.refactor();
    if (!round) {
      t.compute_values();
      t.compute_duals();
    }
    auto [violation, gain] = infeasibilities(t);
    if (round || !(violation > plainly || (violation <= 1 && gain > plainly))) {
      v = t.refine_values();
      y = t.refine_duals();
      std::tie(violation, gain) = infeasibilities(t);
    } else {
      v.assign(t.v.begin(), t.v.end());
      y.assign(t.lp.m, 0);
    }
    if (!std::isfinite(violation + gain)) return Outcome::stuck;
    const bool dual = gain <= 1;
    bool primal = violation <= 1;
    if (warm && !round && !dual && suits_dual(t)) {
      first_phase(t);
      t.compute_values();
      primal = false;
    }
    bool moved = false;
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

template <class R>
std::vector<std::int8_t> places_of(const Tableau<R>& t) {
  std::vector<std::int8_t> places(t.lp.size());
  for (int j = 0; j < t.lp.size(); ++j) places[j] = place_of(t, j);
  return places;
}

struct Found {
  Outcome outcome = Outcome::out_of_work;
  Array<double> x, y, ray, path;
};

template <class R>
Found solve(Tableau<R>& t, const std::optional<Places>& places, const Numbers& x,
            const Numbers& y) {
  Found found;
  const Problem& lp = t.lp;
  t.reopen();
  if (!places) t.forget();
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
    found.outcome = optimise(t, places.has_value(), values, duals);
  } catch (Halt) {
  }
  if (t.meter.traced && (found.outcome != Outcome::out_of_work || t.path.empty())) t.mark();
  found.path = t.path;
  if (found.outcome == Outcome::out_of_work) return found;
  const auto cleaned = [&](Wide own) { return std::abs(own) < 1e-5 * t.feasibility ? 0 : own; };
  found.x.resize(lp.n);
  found.y.resize(lp.m);
  for (int j = 0; j < lp.n; ++j) found.x[j] = double(cleaned(values[j]) * lp.unit[j]);
  for (int i = 0, j = lp.n; i < lp.m; ++i, ++j)
    if (!t.is_basic(j)) found.y[i] = double(cleaned(duals[i]) * (lp.price / lp.unit[j]));
  if (found.outcome == Outcome::unbounded)
    for (int j = 0; j < lp.n; ++j) found.ray.push_back(double(t.ray[j] * lp.unit[j]));
  if (found.outcome == Outcome::infeasible)
    for (int j = lp.n; j < lp.size(); ++j) found.ray.push_back(double(t.ray[j] / lp.unit[j]));
  return found;
}

// An LP, with the factors and the edge weights that its last solve in double precision left.
struct Session {
  HeldModel model;
  Problem lp;
  int scaled_size = lp.size();  // when its units were found
  Meter meter{};
  std::optional<Tableau<double>> kept;
  std::vector<std::int8_t> places;  // at which the last run ended, however that came about
  Long pivots = 0;                  // which it took

  Session(const HeldModel& model, const double* units)
      : model(model), lp(without_gil([&] { return Problem(model, units); })) {}

  Tableau<double>& tableau(double feasibility) {
    if (!kept || kept->feasibility != feasibility) kept.emplace(lp, meter, feasibility);
    return *kept;
  }

  // Becomes this LP, if its matrix is the present one with at most some more rows and columns.
  bool follow(const HeldModel& next) {
    if (next.m() + next.n() > 2 * scaled_size || !leads(model.A, next.A)) return false;
    const int m = lp.m, n = lp.n;
    try {
      lp.grow(next.A);
      lp.change(next);
      if (kept && int(kept->lu.basic.size()) < m) kept.reset();
      if (kept) kept->grow(m, n);
    } catch (Halt) {  // a store has outgrown its indices
      return false;
    }
    model = next;
    places.clear();
    pivots = 0;
    return true;
  }

  // `origins` has the other's number for each variable, or −1.
  void inherit(const Session& other, View<const Long> origins) {
    if (!other.kept) return;
    Array<double>& weights = tableau(other.kept->feasibility).weights;
    for (std::size_t j = 0; j < origins.size(); ++j)
      if (origins(j) >= 0) weights.at(j) = other.kept->weights.at(origins(j));
  }
};

// For code that has let go of the interpreter's lock. `poll` may raise.
std::function<void()> under_gil(const nb::callable& poll) {
  return [&poll] {
    nb::gil_scoped_acquire held;
    poll();
  };
}

// The outcome, x, y, a ray, the path and the work.
nb::tuple run(Session& session, bool wide, double feasibility, std::optional<Places> places,
              Numbers x, Numbers y, double most_work, double most_pivots, bool traced,
              nb::callable poll) {
  constexpr const char* outcomes[] = {"optimal", "infeasible", "unbounded", "out of work", "stuck"};
  // Of a counted entry, in the units of gpusaddle/linalg/work.py.
  const double price = wide ? 8 : 2.5;
  if (places && int(places->size()) != session.lp.size())
    throw std::invalid_argument("a basis of the wrong size");
  session.meter = {under_gil(poll), most_work / price, most_pivots, traced};
  session.pivots = 0;
  const auto solve_on = [&](auto& t) {
    const auto note_end = [&] {
      session.places = places_of(t);
      session.pivots = t.pivots;
    };
    try {
      Found found = solve(t, places, x, y);
      note_end();
      return found;
    } catch (const nb::python_error&) {
      note_end();
      throw;
    }
  };
  Found found = without_gil([&] {
    if (!wide) return solve_on(session.tableau(feasibility));
    Tableau<Wide> t(session.lp, session.meter, feasibility);
    return solve_on(t);
  });
  // A bound is copied, since one that is tiny in the scaled LP would be taken for zero.
  for (std::size_t j = 0; j < found.x.size() && found.outcome == Outcome::optimal; ++j) {
    if (session.places[j] == at_lower) found.x[j] = session.model.lower[j];
    if (session.places[j] == at_upper) found.x[j] = session.model.upper[j];
  }
  const auto numpy = [](Array<double>& vector) { return to_numpy(std::move(vector)); };
  return nb::make_tuple(outcomes[int(found.outcome)], numpy(found.x), numpy(found.y),
                        numpy(found.ray), numpy(found.path), price * session.meter.work);
}

// For each cost, and then each nonbasic row's activity: its largest fall and rise. Empty if the
// places are not those of a regular basis.
auto ranges(const Session& session, bool wide, Places places, nb::callable poll) {
  const Problem& lp = session.lp;
  Array<double> reach;
  const auto find = [&](auto real) {
    Meter meter{under_gil(poll), infinity};
    Tableau<decltype(real)> t(lp, meter, 0);
    install(t, places);
    for (int j = 0; j < lp.size(); ++j)
      if (t.is_basic(j) != (places(j) == basic)) return;
    t.refine_values();
    t.refine_duals();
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
      .def("__init__", [](Session* self, const HeldModel& lp,
                          const HeldUnits& units) { new (self) Session(lp, units.of(lp).columns); })
      .def("follow", &Session::follow)
      .def("inherit", &Session::inherit)
      .def("run", &run, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(),
           nb::arg(), nb::arg(), nb::arg())
      .def("places", [](const Session& self) { return to_numpy(self.places); })
      .def_ro("pivots", &Session::pivots)
      .def("ranges", &ranges);
}

}  // namespace gs
