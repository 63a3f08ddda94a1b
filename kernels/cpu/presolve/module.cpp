// Presolve's part of the Python module.
#include "../bindings.h"
#include "reduced.h"
#include "schedule.h"

namespace gs {
namespace {

using namespace presolve;
using Reals = View<const double>;

// Empty where there was nothing to remove.
nb::dict run(int threads, View<const int> starts, View<const int> columns, Reals values, Reals c,
             Reals row_lower, Reals row_upper, Reals lower, Reals upper,
             View<const signed char> standing, const Interrupt& stop) {
  const int m = int(row_lower.size()), n = int(c.size());
  Pool pool(threads);
  std::optional<Workspace> w;
  std::optional<Reduced> reduced;
  without_gil([&] {
    w.emplace(Workspace{pool, Matrix(pool, m, n, starts.data(), columns.data(), values.data())});
    w->standing = standing.data();
    w->marked.assign(n, false);
    w->implied.assign(n, 0);
    const auto take_rows = [&] {
      w->rows.reserve(m);
      for (int i = 0; i < m; ++i) w->rows.push_back({{row_lower(i), row_upper(i)}});
    };
    const auto take_columns = [&] {
      w->bounds.reserve(n);
      w->c.assign(c.data(), c.data() + n);
      for (int j = 0; j < n; ++j) w->bounds.push_back({lower(j), upper(j)});
    };
    pool.both(smaller(m, n) > shared_lines, take_rows, take_columns);
    for (Side side : {by_row, by_column}) {
      w->live[side].assign(side == by_row ? m : n, true);
      w->queued[side].assign(side == by_row ? m : n, 0);
    }
    reduce(*w, stop);
    if ((w->removed || w->hint) && !stop) reduced.emplace(*w);
  });
  nb::dict found;
  if (!reduced) return found;
  Reduced& left = *reduced;
  const auto numpy = [](auto& vector) { return to_numpy(std::move(vector)); };
  found["kept"] = nb::make_tuple(numpy(left.kept[by_row]), numpy(left.kept[by_column]));
  found["csr"] = nb::make_tuple(numpy(left.values), numpy(left.columns), numpy(left.starts));
  found["bounds"] = nb::make_tuple(numpy(left.lower[by_row]), numpy(left.upper[by_row]),
                                   numpy(left.lower[by_column]), numpy(left.upper[by_column]));
  found["c"] = numpy(left.c);
  found["offset"] = w->offset;
  found["record"] = nb::cast(std::move(w->record));
  if (w->hint)
    found["hint"] = nb::make_tuple(w->hint->side == by_row, w->hint->index, w->hint->sign);
  return found;
}

// The class of each row and of each column; or nothing, where too few lines share one.
nb::object classes(int threads, View<const int> starts, View<const int> columns, Reals values,
                   Reals c, Reals row_lower, Reals row_upper, Reals lower, Reals upper, double most,
                   int rounds, const Interrupt& stop) {
  Colouring colours;
  const bool found = without_gil([&] {
    colours.rows.resize(row_lower.size());
    colours.columns.resize(c.size());
    Pool pool(threads);
    pool.each(Long(row_lower.size()), shared_lines,
              [&](Long i) { colours.rows[i] = mixed(mixed(1, row_lower(i)), row_upper(i)); });
    pool.each(Long(c.size()), shared_lines, [&](Long j) {
      colours.columns[j] = mixed(mixed(mixed(2, lower(j)), upper(j)), c(j));
    });
    return colours.refine(pool, starts.data(), columns.data(), values.data(), most, rounds, stop);
  });
  if (!found) return nb::none();
  return nb::make_tuple(to_numpy(Colouring::numbered(colours.rows).first),
                        to_numpy(Colouring::numbered(colours.columns).first));
}

}  // namespace

void define_presolve(nb::module_ module) {
  nb::class_<Record>(module, "Record")
      .def("undo", [](const Record& self, View<double> x, View<double> y, View<double> z,
                      double weight) { self.undo(x.data(), y.data(), z.data(), weight); });
  module.def("run", &run);
  module.def("classes", &classes);
}

}  // namespace gs
