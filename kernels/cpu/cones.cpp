// The CPU launcher of the cones' routines, and its part of the Python module.
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>

#include <map>
#include <stdexcept>

#include "../all.h"
#include "bindings.h"
#include "cones.h"
#include "launch.h"

namespace gs {
namespace {

constexpr Long row_cost = 12;  // in sparse entries

template <class Op>
void run_packed(const char* fields, const int* starts, Long first, Long last, double* totals) {
  static_assert(Op::terms <= max_terms);
  Op op;
  std::memcpy(&op, fields, sizeof op);
  run_cones(op, starts, first, last, totals);
}

struct Entry {
  void (*run)(const char*, const int*, Long, Long, double*);
  std::size_t size;
  int sums, terms;
};

Program bind(std::shared_ptr<Pool> pool, const std::string& name, nb::bytes packed,
             View<const int> cones, std::uintptr_t address, nb::object owner) {
#define GS_ENTRY(Op) {#Op, {run_packed<Op>, sizeof(Op), Op::sums, Op::terms}},
  static const std::map<std::string, Entry> table{GS_CONE_ROUTINES(GS_ENTRY)};
  const Entry entry = table.at(name);
  if (packed.size() != entry.size) throw std::invalid_argument(name + ": wrong count of arguments");
  const int* starts = cones.data();
  const auto edges = cut(Long(cones.size()) - 1, 1, [&](Long k) { return row_cost * starts[k]; });
  const auto task = [=, fields = std::string(packed.c_str(), packed.size())](Pool& on) {
    reduce_chunks(on, edges, entry.sums, entry.terms, reinterpret_cast<double*>(address),
                  [&](Long first, Long last, double* partial) {
                    std::fill_n(partial, entry.terms, 0.0);
                    entry.run(fields.data(), starts, first, last, partial);
                  });
  };
  return {pool, {std::make_shared<Task>(task)}, {owner}};
}

}  // namespace

void define_cones(nb::module_ module) {
  module.def("bind_cones", &bind, nb::arg(), nb::arg(), nb::arg(), nb::arg().noconvert(), nb::arg(),
             nb::arg());
}

}  // namespace gs
