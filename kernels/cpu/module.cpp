// The Python module of the CPU launcher. It takes raw addresses: gpusaddle.backends checks every
// array's type, length and layout first, and hands over the objects that must stay alive.
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <functional>
#include <map>
#include <memory>
#include <stdexcept>

#include "../all.h"
#include "bindings.h"
#include "launch.h"
#include "panels.h"
#include "rearrange.h"
#include "sliced.h"

using namespace gs;

namespace {

using Address = std::uintptr_t;

struct Entry {
  Consumer consumer;
  std::size_t size;
  int sums, terms;
};

template <class R>
const Entry& find_kernel(const std::string& name) {
#define GS_ENTRY(Op) {#Op, {apply<Op<R>, R>, sizeof(Op<R>), Op<R>::sums, Op<R>::terms}},
  static const std::map<std::string, Entry> table{GS_KERNELS(GS_ENTRY)};
  return table.at(name);
}

// `size` is the bytes of an index for a sparse layout, and of an entry for a dense one.
template <class Rule, class R>
Producer find_producer(const std::string& layout, int size) {
  if (layout == "sparse") return size == 4 ? sparse_rows<Rule, R, int> : sparse_rows<Rule, R, Long>;
  if (layout == "scattered")
    return size == 4 ? scattered_rows<Rule, R, int> : scattered_rows<Rule, R, Long>;
  if (layout == "rows") return size == 4 ? dense_rows<Rule, R, float> : dense_rows<Rule, R, double>;
  return size == 4 ? dense_columns<Rule, R, float> : dense_columns<Rule, R, double>;
}

template <class R>
Producer find_producer(const std::string& rule, const std::string& layout, int size) {
  if (layout == "sliced") return sliced_rows<R>;
  if (rule == "Plain") return find_producer<Plain, R>(layout, size);
  if (rule == "Absolute") return find_producer<Absolute, R>(layout, size);
  if (rule == "Squared") return find_producer<Squared, R>(layout, size);
  return find_producer<Largest, R>(layout, size);
}

Program bind(std::shared_ptr<Pool> pool, const std::string& name, int item_size, nb::bytes fields,
             Long rows, Address totals, Address vector, nb::object owner, const std::string& layout,
             const std::string& rule, int size, Address starts, Address indices, Address values,
             Long width, Long stride) {
  const Entry& entry = item_size == 8 ? find_kernel<double>(name) : find_kernel<float>(name);
  if (fields.size() != entry.size) throw std::invalid_argument(name + ": wrong count of arguments");
  if (entry.terms && !totals) throw std::invalid_argument(name + ": nowhere to put the totals");
  const auto at = [](Address address) { return reinterpret_cast<void*>(address); };

  auto launch = std::make_shared<Launch>();
  launch->consumer = entry.consumer;
  launch->fields.assign(fields.c_str(), fields.c_str() + fields.size());
  launch->sums = entry.sums;
  launch->terms = entry.terms;
  launch->item_size = item_size;
  launch->totals = static_cast<double*>(at(totals));
  launch->operands = {at(starts), at(indices), at(values), at(vector), width, stride};
  launch->pass = layout == "columns" ? wide_tile : tile;
  if (layout != "vector")
    launch->producer = item_size == 8 ? find_producer<double>(rule, layout, size)
                                      : find_producer<float>(rule, layout, size);

  // Costs are in sparse entries: a field of the kernel is half of one, a dense entry a quarter.
  const Long per_row = 1 + entry.size / 16 + width / 4;
  launch->edges = cut(rows, layout == "columns" || layout == "sliced" ? tile : 1, [&](Long i) {
    if (!starts) return i * per_row;
    return i * per_row +
           (size == 4 ? static_cast<int*>(at(starts))[i] : static_cast<Long*>(at(starts))[i]);
  });
  return {pool, {std::make_shared<Task>([launch](Pool& on) { launch->run(on); })}, {owner}};
}

Program join(const std::vector<Program*>& programs) {
  Program all{programs.at(0)->pool, {}, {}};
  for (const Program* part : programs) {
    all.launches.insert(all.launches.end(), part->launches.begin(), part->launches.end());
    all.owners.insert(all.owners.end(), part->owners.begin(), part->owners.end());
  }
  return all;
}

struct Layout {
  std::shared_ptr<void> data;
};

Layout slice_rows(Pool& pool, int item_size, Long rows, Address starts, Address indices,
                  Address values) {
  nb::gil_scoped_release released;
  const int *s = reinterpret_cast<int*>(starts), *i = reinterpret_cast<int*>(indices);
  if (item_size == 8) return {slice(pool, rows, s, i, reinterpret_cast<double*>(values))};
  return {slice(pool, rows, s, i, reinterpret_cast<float*>(values))};
}

// A matrix in panels. Its product is a launch of its own, which a kernel then takes as a vector.
struct Paneled {
  std::shared_ptr<void> data;
  const std::vector<Long>* edges;
  const void* starts;
  Producer producer;

  Program bind(std::shared_ptr<Pool> pool, Address vector, Address out, nb::object owner) const {
    const Operands in{starts, nullptr, data.get(), reinterpret_cast<void*>(vector), 0, 0};
    const auto task = [*this, in, out](Pool& on) {
      const int panels = int(edges->size()) - 1, chunks = std::min(panels, Pool::max_chunks);
      on.run(chunks, [&](int chunk) {
        for (int p = chunk; p < panels; p += chunks)
          producer(in, (*edges)[p], (*edges)[p + 1], reinterpret_cast<void*>(out));
      });
    };
    return {pool, {std::make_shared<Task>(task)}, {owner}};
  }
};

Paneled panel(Pool& pool, int item_size, Long rows, Long width, Address starts, Address indices,
              Address values) {
  nb::gil_scoped_release released;
  const int *s = reinterpret_cast<int*>(starts), *i = reinterpret_cast<int*>(indices);
  const auto cut = [&](auto real) {
    using R = decltype(real);
    const auto made = cut_panels(pool, rows, width, s, i, reinterpret_cast<R*>(values));
    return Paneled{made, &made->edges, s, panel_rows<R>};
  };
  return item_size == 8 ? cut(double()) : cut(float());
}

bool is_scattered(int item_size, int index_size, Long entries, Long width, Address indices) {
  const auto test = [&](auto* at) {
    return item_size == 8 ? scattered<double>(entries, width, at)
                          : scattered<float>(entries, width, at);
  };
  return index_size == 4 ? test(reinterpret_cast<int*>(indices))
                         : test(reinterpret_cast<Long*>(indices));
}

// Whether this is a CSR matrix with sorted rows, and with no entry that is zero or not finite.
template <class I>
bool is_canonical(View<const I> starts, View<const I> indices, View<const double> values,
                  Long width) {
  const Long m = Long(starts.size()) - 1;
  const I* const first = starts.data();
  const I* const at = indices.data();
  const double* const a = values.data();
  const Long count = Long(values.size());
  if (m < 0 || first[0] != 0 || first[m] != count || Long(indices.size()) != count) return false;
  Long faults = 0;
  for (Long k = 0; k < count; ++k) {
    faults += !(std::abs(a[k]) > 0 && std::abs(a[k]) <= std::numeric_limits<double>::max());
    faults += at[k] < 0 || at[k] >= width;
  }
  for (Long k = 1; k < count; ++k) faults += at[k] <= at[k - 1];
  for (Long i = 1; i <= m; ++i) {
    const Long k = first[i];
    if (k < first[i - 1] || k > count) return false;
    if (k > first[i - 1] && k < count) faults -= at[k] <= at[k - 1];  // where a row begins
  }
  return !faults;
}

template <class I>
void define_rearranging(nb::module_& module) {
  using Indices = View<const I>;
  using Reals = View<const double>;
  module.def("transpose", [](Pool& pool, Indices starts, Indices indices, Reals values,
                             View<I> to_starts, View<I> to_indices, View<double> to_values) {
    const Csr<I> A{Long(starts.size()) - 1, Long(to_starts.size()) - 1, starts.data(),
                   indices.data(), values.data()};
    without_gil([&] { transpose(pool, A, to_starts.data(), to_indices.data(), to_values.data()); });
  });
  module.def("rescale", [](Pool& pool, Indices starts, Indices indices, Reals values, Reals rows,
                           Reals columns, View<double> out) {
    const Csr<I> A{Long(rows.size()), Long(columns.size()), starts.data(), indices.data(),
                   values.data()};
    without_gil([&] { rescale(pool, A, rows.data(), columns.data(), out.data()); });
  });
  const auto exactly = nb::arg().noconvert();
  module.def("is_canonical", &is_canonical<I>, exactly, exactly, exactly, nb::arg());
}

}  // namespace

NB_MODULE(_native, module) {
  nb::set_leak_warnings(false);  // an abandoned worker thread may hold a program at exit
  nb::class_<Pool>(module, "Pool");
  module.def("make_pool", &make_pool);
  nb::class_<Program>(module, "Program").def("__call__", &Program::run);
  nb::class_<Layout>(module, "Layout").def_prop_ro("address", [](const Layout& layout) {
    return Address(layout.data.get());
  });
  nb::class_<Paneled>(module, "Paneled").def("bind", &Paneled::bind);
  define_rearranging<int>(module);
  define_rearranging<Long>(module);
  module.def("trim_heap", &trim_heap);
  module.def("scattered", &is_scattered);
  module.def("panel", &panel);
  module.def("slice", &slice_rows);
  module.def("bind", &bind);
  module.def("join", &join);
  module.def("address", [](nb::ndarray<nb::ro> array) { return Address(array.data()); });
  nb::class_<Interrupt>(module, "Interrupt")
      .def(nb::init<>())
      .def("set", [](Interrupt& self) { self.raised = true; })
      .def("is_set", [](const Interrupt& self) { return bool(self); });
  module.def("discard", &discard);
  define_balance(module);
  define_cones(module);
  define_routines(module);
  define_small_qp(module);
  define_blocks(module.def_submodule("blocks"));
  define_games(module.def_submodule("games"));
  define_ldl(module.def_submodule("ldl"));
  define_model(module.def_submodule("model"));
  define_presolve(module.def_submodule("presolve"));
  define_simplex(module.def_submodule("simplex"));
}
