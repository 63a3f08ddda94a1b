// The part of the Python module for small matrices side by side: finding them, and their plans.
#include "../batch_members.h"
#include "bindings.h"
#include "block_plan.h"
#include "repeats.h"

namespace gs {
namespace {

using Indices = View<const int>;

const auto numpy = [](auto& vector) { return to_numpy(std::move(vector)); };

// Empty if a factor would take more than `most_flops`.
nb::dict plan(Indices starts, Indices ends, View<const signed char> stages, double most_flops) {
  auto found = without_gil([&] {
    const ldl::NumberedGraph K(int(stages.size()), starts.data(), ends.data());
    return ldl::Plan::of(K, stages.data(), most_flops);
  });
  nb::dict out;
  if (!found) return out;
  out["pivots"] = found->pivots;
  out["leaves"] = found->leaves;
  out["order"] = numpy(found->order);
  out["tops"] = numpy(found->tops);
  out["below"] = numpy(found->below);
  out["origins"] = numpy(found->origins);
  out["firsts"] = numpy(found->firsts);
  out["targets"] = numpy(found->targets);
  return out;
}

// For each kind: its count, its nodes, its edges' two ends and their values.
nb::list find(Indices starts, Indices ends, View<const double> values, int n, View<const bool> hubs,
              int width, int fewest, int most_kinds, double least) {
  const int size = int(hubs.size()), first = size - (int(starts.size()) - 1);
  const repeats::Triangle K{n, first, size, starts.data(), ends.data(), values.data()};
  auto kinds = without_gil(
      [&] { return repeats::Search(K, hubs.data(), {width, fewest, most_kinds, least}).kinds; });
  nb::list out;
  for (repeats::Kind& kind : kinds)
    out.append(nb::make_tuple(kind.count, numpy(kind.nodes), numpy(kind.from), numpy(kind.to),
                              numpy(kind.values)));
  return out;
}

}  // namespace

void define_blocks(nb::module_ module) {
  module.def("plan", &plan);
  module.def("find", &find);
  module.attr("lanes") = lanes_of_pack;
  module.attr("warp") = tasks_of_warp;
  module.attr("vectors") = BatchMembers::vectors + BatchKkt::vectors;
}

}  // namespace gs
