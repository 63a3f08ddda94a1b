// Presolve's order of work, and its part of the Python module.
#include "../bindings.h"
#include "dependent.h"
#include "duplicates.h"
#include "rows.h"

namespace gs {
namespace {

using namespace presolve;
using Reals = View<const double>;

// Limits on the entries visited, in passes over the matrix. Most LPs are done long before.
constexpr Long most_passes = 200, dependency_passes = 4;
constexpr double worthwhile = 0.01;  // duplicates are sought again after this share of the LP has gone

// Visits what has changed until nothing has: short rows, short columns, and then the long ones.
void settle(Workspace& w, Long most_work, const Interrupt& stop) {
  for (int turn = 0; turn < 4 && !w.hint && w.A.work < most_work && !stop;) {
    const bool is_long = turn / 2;
    const Side side = Side(turn % 2);
    std::deque<int>& queue = w.queue[is_long][side];
    turn = queue.empty() ? turn + 1 : 0;
    for (std::size_t left = queue.size(); left && !w.hint && w.A.work < most_work && !stop; --left) {
      const int line = queue.front();
      queue.pop_front(), w.queued[side][line] &= ~(1 << is_long);
      if (w.live[side][line]) side == by_row ? reduce_row(w, line) : reduce_column(w, line);
    }
  }
}

void reduce(Workspace& w, Long entries, const Interrupt& stop) {
  const Long lines = Long(w.rows.size() + w.c.size()), pass = entries + lines;
  for (Side side : {by_row, by_column})
    for (int line = 0; line < int(w.live[side].size()); ++line) w.enqueue(side, line);
  settle(w, most_passes * pass, stop);
  for (Long before = -lines; w.removed - before > worthwhile * (lines - before) && !w.hint && !stop;) {
    before = w.removed;
    parallel_rows(w), parallel_columns(w);
    settle(w, most_passes * pass, stop);
  }
  if (!w.hint && !stop) dependent_equations(w, dependency_passes * pass, stop);
  settle(w, most_passes * pass, stop);
}

// The barrier skips the ends of (x, s) that have no second bound, or none at all. So boxed columns
// go last; and boxed rows first, with the equations last.
int rank(Side side, Interval bounds) {
  const bool boxed = std::isfinite(bounds.lower) && std::isfinite(bounds.upper);
  if (side == by_column) return boxed;
  return bounds.single() ? 2 : !boxed;
}

// What is left, renumbered.
struct Reduced {
  Array<int> kept[2], starts{0}, columns;
  Array<double> values, c, lower[2], upper[2];

  explicit Reduced(Workspace& w) {
    for (Side side : {by_row, by_column})
      for (int turn = 0; turn < 3; ++turn)
        for (int line = 0; line < int(w.live[side].size()); ++line) {
          const Interval bounds = side == by_row ? w.rows[line].bounds : w.bounds[line];
          if (!w.live[side][line] || rank(side, bounds) != turn) continue;
          kept[side].push_back(line);
          lower[side].push_back(bounds.lower);
          upper[side].push_back(bounds.upper);
        }
    Array<int> number(w.c.size());
    for (int j : kept[by_column]) {
      number[j] = int(c.size());
      c.push_back(w.c[j]);
    }
    for (int i : kept[by_row]) starts.push_back(starts.back() + w.A.count(by_row, i));
    columns.reserve(starts.back());
    values.reserve(starts.back());
    const auto before = [](Term a, Term b) { return a.index < b.index; };
    Terms row;
    for (int i : kept[by_row]) {
      row.clear();
      w.A.each(by_row, i, [&](int j, double a) { row.push_back({number[j], a}); });
      if (!std::is_sorted(row.begin(), row.end(), before)) std::sort(row.begin(), row.end(), before);
      for (Term term : row) {
        columns.push_back(term.index);
        values.push_back(term.value);
      }
    }
  }
};

// Empty where there was nothing to remove.
nb::dict run(View<const int> starts, View<const int> columns, Reals values, Reals c, Reals row_lower,
             Reals row_upper, Reals lower, Reals upper, View<const signed char> standing, const Interrupt& stop) {
  const int m = int(row_lower.size()), n = int(c.size());
  std::optional<Workspace> w;
  std::optional<Reduced> reduced;
  without_gil([&] {
    w.emplace(Workspace{Matrix(m, n, starts.data(), columns.data(), values.data())});
    w->standing = standing.data();
    w->rows.reserve(m), w->bounds.reserve(n), w->c.assign(c.data(), c.data() + n);
    for (int i = 0; i < m; ++i) w->rows.push_back({{row_lower(i), row_upper(i)}});
    for (int j = 0; j < n; ++j) w->bounds.push_back({lower(j), upper(j)});
    for (Side side : {by_row, by_column})
      w->live[side].assign(side == by_row ? m : n, true), w->queued[side].assign(side == by_row ? m : n, 0);
    reduce(*w, starts(m), stop);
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
  found["c"] = numpy(left.c), found["offset"] = w->offset;
  found["record"] = nb::cast(std::move(w->record));
  if (w->hint) found["hint"] = nb::make_tuple(w->hint->side == by_row, w->hint->index, w->hint->sign);
  return found;
}

}  // namespace

void define_presolve(nb::module_ module) {
  nb::class_<Record>(module, "Record").def("undo", [](const Record& self, View<double> x, View<double> y, View<double> z, double weight) {
    self.undo(x.data(), y.data(), z.data(), weight);
  });
  module.def("run", &run);
}

}  // namespace gs
