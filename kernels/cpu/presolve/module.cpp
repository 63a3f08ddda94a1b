// Presolve's order of work, and its part of the Python module.
#include "../bindings.h"
#include "cancelling.h"
#include "dependent.h"
#include "duplicates.h"
#include "prices.h"
#include "rows.h"
#include "tightening.h"

namespace gs {
namespace {

using namespace presolve;
using Reals = View<const double>;

// Limits on the entries visited, in passes over the matrix. Most LPs are done long before.
constexpr Long most_passes = 200, dependency_passes = 4, cancelling_passes = 4;
constexpr Long small_pass = 1e5;
constexpr double worthwhile = 0.01;  // the share of the LP that a search must remove to be repeated

// Visits what has changed until nothing has: short rows, short columns, and then the long ones.
void settle(Workspace& w, Long most_work, const Interrupt& stop) {
  for (int turn = 0; turn < 4 && !w.hint && w.A.work < most_work && !stop;) {
    const bool is_long = turn / 2;
    const Side side = Side(turn % 2);
    std::deque<int>& queue = w.queue[is_long][side];
    turn = queue.empty() ? turn + 1 : 0;
    for (std::size_t left = queue.size(); left && !w.hint && w.A.work < most_work && !stop;
         --left) {
      const int line = queue.front();
      queue.pop_front();
      w.queued[side][line] &= ~(1 << is_long);
      if (w.live[side][line]) side == by_row ? reduce_row(w, line) : reduce_column(w, line);
    }
  }
}

// Searches of the whole LP. Each is repeated for as long as the rounds remove enough.
void reduce(Workspace& w, Long entries, const Interrupt& stop) {
  const Long lines = Long(w.rows.size() + w.c.size());
  const Long pass = entries + lines;
  const auto going = [&] {
    settle(w, most_passes * pass, stop);
    return !w.hint && !stop;
  };
  for (Side side : {by_row, by_column})
    for (int line = 0; line < int(w.live[side].size()); ++line) w.enqueue(side, line);
  const std::function<void(Workspace&)> searches[] = {
      use_prices, parallel_rows, parallel_columns, remove_implied_rows,
      [&](Workspace&) { cancel_entries(w, cancelling_passes * pass); }};
  bool spent[std::size(searches)] = {};
  for (bool again = true; again;) {
    again = false;
    for (std::size_t k = 0; k < std::size(searches); ++k) {
      if (spent[k] || !going()) continue;
      const Long before = w.removed;
      searches[k](w);
      going();
      const double gain = double(w.removed - before);
      // One that finds nothing is tried again only where that takes no time.
      spent[k] = gain <= worthwhile * (lines - before) && pass > small_pass;
      again |= gain > worthwhile * (lines - before);
    }
  }
  if (going()) dependent_equations(w, dependency_passes * pass, stop);
  going();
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
      if (!std::is_sorted(row.begin(), row.end(), before))
        std::sort(row.begin(), row.end(), before);
      for (Term term : row) {
        columns.push_back(term.index);
        values.push_back(term.value);
      }
    }
  }
};

// Empty where there was nothing to remove.
nb::dict run(View<const int> starts, View<const int> columns, Reals values, Reals c,
             Reals row_lower, Reals row_upper, Reals lower, Reals upper,
             View<const signed char> standing, const Interrupt& stop) {
  const int m = int(row_lower.size()), n = int(c.size());
  std::optional<Workspace> w;
  std::optional<Reduced> reduced;
  without_gil([&] {
    w.emplace(Workspace{Matrix(m, n, starts.data(), columns.data(), values.data())});
    w->standing = standing.data();
    w->marked.assign(n, false);
    w->rows.reserve(m);
    w->bounds.reserve(n);
    w->c.assign(c.data(), c.data() + n);
    for (int i = 0; i < m; ++i) w->rows.push_back({{row_lower(i), row_upper(i)}});
    for (int j = 0; j < n; ++j) w->bounds.push_back({lower(j), upper(j)});
    for (Side side : {by_row, by_column}) {
      w->live[side].assign(side == by_row ? m : n, true);
      w->queued[side].assign(side == by_row ? m : n, 0);
    }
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
  found["c"] = numpy(left.c);
  found["offset"] = w->offset;
  found["record"] = nb::cast(std::move(w->record));
  if (w->hint)
    found["hint"] = nb::make_tuple(w->hint->side == by_row, w->hint->index, w->hint->sign);
  return found;
}

// The class of each row and of each column; or nothing, where too few lines share one.
nb::object classes(View<const int> starts, View<const int> columns, Reals values, Reals c,
                   Reals row_lower, Reals row_upper, Reals lower, Reals upper, double most,
                   int rounds, const Interrupt& stop) {
  Colouring colours;
  const bool found = without_gil([&] {
    colours.rows.resize(row_lower.size());
    colours.columns.resize(c.size());
    for (std::size_t i = 0; i < row_lower.size(); ++i)
      colours.rows[i] = mixed(mixed(1, row_lower(i)), row_upper(i));
    for (std::size_t j = 0; j < c.size(); ++j)
      colours.columns[j] = mixed(mixed(mixed(2, lower(j)), upper(j)), c(j));
    return colours.refine(starts.data(), columns.data(), values.data(), most, rounds, stop);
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
