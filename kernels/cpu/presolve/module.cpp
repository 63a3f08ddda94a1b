// Presolve's part of the Python module.
#include "../bindings.h"
#include "folded.h"
#include "reduced.h"
#include "schedule.h"

namespace gs {
namespace {

using namespace presolve;
using Reals = View<const double>;

const auto numpy = [](auto& vector) { return to_numpy(std::move(vector)); };

// Empty where there was nothing to remove.
nb::dict run(int threads, View<const int> starts, View<const int> columns, Reals values, Reals c,
             Reals row_lower, Reals row_upper, Reals lower, Reals upper,
             View<const signed char> standing, int cone_rows, const Interrupt& stop) {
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
      for (int i = m - cone_rows; i < m; ++i) w->rows[i].conic = true;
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

// Empty where too few lines share a class.
nb::dict fold(int threads, View<const int> starts, View<const int> indices, Reals values, Reals c,
              Reals row_lower, Reals row_upper, Reals lower, Reals upper, double most, int rounds,
              const Interrupt& stop) {
  const Csr<int> A{Long(row_lower.size()), Long(c.size()), starts.data(), indices.data(),
                   values.data()};
  Classes rows, columns;
  std::optional<Folded> folded;
  without_gil([&] {
    Pool pool(threads);
    rows.colours.resize(A.rows);
    columns.colours.resize(A.width);
    pool.each(A.rows, shared_lines,
              [&](Long i) { rows.colours[i] = mixed(mixed(1, row_lower(i)), row_upper(i)); });
    pool.each(A.width, shared_lines, [&](Long j) {
      columns.colours[j] = mixed(mixed(mixed(2, lower(j)), upper(j)), c(j));
    });
    if (!refine(pool, A, rows, columns, most, rounds, stop)) return;
    rows.sort();
    columns.sort();
    folded.emplace(A, rows, columns);
  });
  nb::dict found;
  if (!folded) return found;
  found["classes"] = nb::make_tuple(numpy(rows.of), numpy(columns.of));
  found["firsts"] = nb::make_tuple(numpy(rows.firsts), numpy(columns.firsts));
  found["csr"] =
      nb::make_tuple(numpy(folded->values), numpy(folded->columns), numpy(folded->starts));
  return found;
}

}  // namespace

void define_presolve(nb::module_ module) {
  nb::class_<Record>(module, "Record")
      .def("undo", [](const Record& self, View<double> x, View<double> y, View<double> z,
                      double weight) { self.undo(x.data(), y.data(), z.data(), weight); });
  module.def("run", &run);
  module.def("fold", &fold);
}

}  // namespace gs
