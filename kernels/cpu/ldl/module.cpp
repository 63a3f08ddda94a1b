// The factorisation's part of the Python module.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>

#include "../bindings.h"
#include "minimum_fill.h"
#include "solve.h"

namespace gs {
namespace {

using namespace ldl;

Graph graph_of(const View<const Long>& starts, const View<const int>& neighbours) {
  return {int(starts.size()) - 1, starts.data(), neighbours.data()};
}

struct Ldl {
  std::shared_ptr<Pool> pool;
  Structure structure;
  Factor factor;
  Solver solver;

  Ldl(std::shared_ptr<Pool> on, const Graph& graph, const double* data, const Tree& tree,
      int negative, int lanes)
      : pool(std::move(on)),
        structure(graph, data, tree),
        factor(structure, negative, lanes),
        solver(*pool, structure, factor) {}

  void require_size(std::size_t size) const {
    if (size != std::size_t(structure.size))
      throw std::invalid_argument("a vector of the wrong size");
  }
};

}  // namespace

void define_ldl(nb::module_ module) {
  using Starts = View<const Long>;
  using Nodes = View<const int>;

  module.def("local_minima", [](Starts starts, Nodes neighbours, View<bool> chosen) {
    without_gil([&] { local_minima(graph_of(starts, neighbours), chosen.data()); });
  });
  module.def("eliminate", [](Starts starts, Nodes neighbours, View<const bool> leaves, double most,
                             const Interrupt& stop) {
    Core core = without_gil(
        [&] { return eliminate(graph_of(starts, neighbours), leaves.data(), most, stop); });
    return std::pair(to_numpy(std::move(core.starts)), to_numpy(std::move(core.neighbours)));
  });

  nb::class_<MinimumFill>(module, "MinimumFill")
      .def("__init__",
           [](MinimumFill* self, Starts starts, Nodes neighbours) {
             without_gil([&] { new (self) MinimumFill(graph_of(starts, neighbours)); });
           })
      .def("run", &MinimumFill::run, nb::call_guard<nb::gil_scoped_release>())
      .def("order", [](const MinimumFill& self) { return to_numpy(self.order()); });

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
              View<const double> data, const Tree& tree, int negative, int lanes) {
             without_gil([&] {
               new (self)
                   Ldl(pool, graph_of(starts, neighbours), data.data(), tree, negative, lanes);
             });
           })
      .def("factor",
           [](Ldl& self, View<const double> diagonal, double boost, double floor,
              const Interrupt& stop) {
             self.require_size(diagonal.size());
             const Outcome outcome = without_gil([&] {
               return self.factor.factor(*self.pool, diagonal.data(), boost, floor, stop);
             });
             return std::pair(outcome.finite, outcome.lost);
           })
      .def(
          "bind",
          [](Ldl& self, View<const double> b, View<double> x) {
            self.require_size(b.size());
            self.require_size(x.size());
            const auto task = [&self, b, x](Pool& on) {
              self.solver.solve(on, b.data(), x.data());
            };
            return Program{self.pool, {std::make_shared<Task>(task)}, {nb::find(self)}};
          },
          nb::arg().noconvert(), nb::arg().noconvert());
}

}  // namespace gs
