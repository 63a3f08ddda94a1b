// The CPU launcher of routines, and its part of the Python module.
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>

#include <cstring>
#include <map>
#include <stdexcept>

#include "../all.h"
#include "bindings.h"
#include "products.h"

namespace gs {
namespace {

template <class Op>
GS_CLONES void run_tasks(const char* fields, Long begin, Long end) {
  Op op;
  std::memcpy(&op, fields, sizeof op);
  for (Long task = begin; task < end; ++task) op(task);
}

struct Routine {
  void (*run)(const char*, Long, Long);
  std::size_t size;
};

Program bind(std::shared_ptr<Pool> pool, const std::string& name, nb::bytes packed, Long count,
             double work, nb::object owner) {
#define GS_ROUTINE(Op) {#Op, {run_tasks<Op>, sizeof(Op)}},
  static const std::map<std::string, Routine> table{GS_ROUTINES(GS_ROUTINE)};
  const Routine routine = table.at(name);
  if (packed.size() != routine.size)
    throw std::invalid_argument(name + ": wrong count of arguments");
  const int chunks = int(clip(smaller(work / grain, double(count)), 1.0, 1.0 * Pool::max_chunks));
  const auto task = [=, fields = std::string(packed.c_str(), packed.size())](Pool& on) {
    on.run(chunks, [&](int k) {
      routine.run(fields.data(), count * k / chunks, count * (k + 1) / chunks);
    });
  };
  return {pool, {std::make_shared<Task>(task)}, {owner}};
}

}  // namespace

void define_routines(nb::module_ module) { module.def("bind_routine", &bind); }

}  // namespace gs
