// The factorisation's part of the Python module.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>

#include <optional>

#include "../bindings.h"
#include "blocks.h"
#include "groups.h"
#include "solve.h"

namespace gs {
namespace {

using namespace ldl;

Graph graph_of(const View<const Long>& starts, const View<const int>& neighbours) {
  return {int(starts.size()) - 1, starts.data(), neighbours.data()};
}

Values values_of(const View<const Long>& starts, const View<const double>& top,
                 const View<const double>& bottom, int negative) {
  if (Long(top.size()) != starts(negative) ||
      Long(top.size() + bottom.size()) != starts(starts.size() - 1))
    throw std::invalid_argument("values of another pattern");
  return {negative, top.data(), bottom.data()};
}

auto arrays_of(Core graph) {
  return std::pair(to_numpy(std::move(graph.starts)), to_numpy(std::move(graph.neighbours)));
}

// All that a new diagonal overwrites, and that may therefore be freed until one comes.
template <class Real>
struct Numeric {
  Factor<Real> factor;
  Solver<Real> solver;

  Numeric(const Structure& structure, Positive positive, int lanes)
      : factor(structure, positive, lanes), solver(structure, factor) {}
};

// As in linalg/ldl.py.
struct Varying {
  int first, negative;
  Span<int> rows;
  const int* columns;
};

Span<int> span_of(const View<const int>& nodes) {
  return {nodes.data(), nodes.data() + nodes.size()};
}

struct Ldl {
  std::shared_ptr<Pool> pool;
  Structure structure;
  Positive positive;
  int lanes;
  Array<Long> varying;  // places among the structure's entries, which each factor sets anew
  std::optional<Numeric<double>> wide;
  std::optional<Numeric<float>> narrow;

  Ldl(std::shared_ptr<Pool> on, const Graph& graph, Values values, const Tree& tree, int lanes,
      const Varying& given)
      : pool(std::move(on)),
        structure(*pool, graph, values, tree, given.first),
        positive{values.negative, graph.size - given.negative},
        lanes(lanes) {
    if (given.first < graph.size) varying = structure.locate(given.rows, given.columns);
  }

  void set_varying(const double* values) {
    pool->each(Long(varying.size()), grain,
               [&](Long k) { structure.entries[varying[k]] = values[k]; });
  }

  template <class Real>
  Factor<Real>& room(std::optional<Numeric<Real>>& numeric) {
    if (!numeric) {
      free_values();
      numeric.emplace(structure, positive, lanes);
    }
    return numeric->factor;
  }

  void free_values() {
    wide.reset();
    narrow.reset();
  }

  void solve(Pool& on, const double* b, double* x) const {
    if (!wide && !narrow) throw std::logic_error("a solve without a factor");
    wide ? wide->solver.solve(on, b, x) : narrow->solver.solve(on, b, x);
  }

  void require_size(std::size_t size) const {
    if (size != std::size_t(structure.size))
      throw std::invalid_argument("a vector of the wrong size");
  }
};

}  // namespace

void define_ldl(nb::module_ module) {
  using Starts = View<const Long>;
  using Nodes = View<const int>;

  module.def("bipartite", [](Nodes starts, Nodes columns, int n) {
    const int m = int(starts.size()) - 1;
    return arrays_of(without_gil([&] { return bipartite(m, n, starts.data(), columns.data()); }));
  });
  module.def("local_minima", [](Starts starts, Nodes neighbours, View<bool> chosen) {
    without_gil([&] { local_minima(graph_of(starts, neighbours), chosen.data()); });
  });
  module.def("eliminate", [](Starts starts, Nodes neighbours, View<const bool> leaves, double most,
                             const Interrupt& stop) {
    return arrays_of(without_gil(
        [&] { return eliminate(graph_of(starts, neighbours), leaves.data(), most, stop); }));
  });

  nb::class_<BlockOrder>(module, "BlockOrder")
      .def(
          "__init__",
          [](BlockOrder* self, Starts starts, Nodes neighbours, int threads) {
            without_gil([&] {
              Pool pool(threads);
              new (self) BlockOrder(pool, graph_of(starts, neighbours));
            });
          },
          nb::arg().noconvert(), nb::arg().noconvert(), nb::arg(), nb::keep_alive<1, 2>(),
          nb::keep_alive<1, 3>())
      .def("run",
           [](BlockOrder& self, int threads, double flops, double work, const Interrupt& stop) {
             Pool pool(smaller(threads, self.patterns()));
             return without_gil([&] { return self.run(pool, flops, work, stop); });
           })
      .def_prop_ro("least_flops", &BlockOrder::least_flops)
      .def_prop_ro("work", &BlockOrder::work)
      .def_prop_ro("patterns", &BlockOrder::patterns)
      .def("order", [](const BlockOrder& self) { return to_numpy(self.order()); });

  nb::class_<Groups>(module, "Groups")
      .def("__init__",
           [](Groups* self, Nodes numbers, int count) {
             without_gil([&] { new (self) Groups(numbers.data(), int(numbers.size()), count); });
           })
      .def("contract",
           [](const Groups& self, Starts starts, Nodes neighbours) {
             return arrays_of(
                 without_gil([&] { return self.contract(graph_of(starts, neighbours)); }));
           })
      .def("expand",
           [](const Groups& self, Nodes order) { return to_numpy(self.expand(span_of(order))); });

  nb::class_<Tree>(module, "Tree")
      .def("__init__",
           [](Tree* self, Starts starts, Nodes neighbours, Nodes order) {
             without_gil([&] { new (self) Tree(graph_of(starts, neighbours), order.data()); });
           })
      .def("order", [](const Tree& self) { return to_numpy(self.order); })
      .def_ro("entries", &Tree::entries)
      .def_ro("flops", &Tree::flops);

  nb::class_<Ldl>(module, "Ldl")
      .def("__init__",
           [](Ldl* self, std::shared_ptr<Pool> pool, Starts starts, Nodes neighbours,
              View<const double> top, View<const double> bottom, const Tree& tree, int negative,
              int lanes, int first, int trailing, Nodes rows, Nodes columns) {
             const Values values = values_of(starts, top, bottom, negative);
             const Varying varying{first, trailing, span_of(rows), columns.data()};
             without_gil([&] {
               new (self) Ldl(pool, graph_of(starts, neighbours), values, tree, lanes, varying);
             });
           })
      .def("set_values",
           [](Ldl& self, Starts starts, Nodes neighbours, View<const double> top,
              View<const double> bottom) {
             const Values values = values_of(starts, top, bottom, self.positive.first);
             const Graph graph = graph_of(starts, neighbours);
             without_gil([&] { self.structure.set_values(*self.pool, graph, values); });
           })
      .def("factor",
           [](Ldl& self, View<const double> diagonal, double boost, double floor, bool single,
              const Interrupt& stop) {
             self.require_size(diagonal.size() - self.varying.size());
             const auto factor = [&](auto& numeric) {
               self.set_varying(diagonal.data() + self.structure.size);
               return self.room(numeric).factor(*self.pool, diagonal.data(), boost, floor, stop);
             };
             const Outcome outcome =
                 without_gil([&] { return single ? factor(self.narrow) : factor(self.wide); });
             return std::pair(outcome.finite, outcome.lost);
           })
      .def("free_values", &Ldl::free_values)
      .def(
          "bind",
          [](Ldl& self, View<const double> b, View<double> x) {
            self.require_size(b.size());
            self.require_size(x.size());
            const auto task = [&self, b, x](Pool& on) { self.solve(on, b.data(), x.data()); };
            return Program{self.pool, {std::make_shared<Task>(task)}, {nb::find(self)}};
          },
          nb::arg().noconvert(), nb::arg().noconvert());
}

}  // namespace gs
