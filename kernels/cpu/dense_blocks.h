// Finds the dense blocks of a sparse matrix, and those that are multiples of each other.
//
// A block is a set of rows and columns that share no entry with the others. Two are of one kind if
// scaling the rows and the columns of one, in their order, gives the other.
#pragma once
#include <algorithm>
#include <map>
#include <numeric>
#include <tuple>
#include <vector>

#include "../payoffs.h"
#include "pool.h"
#include "support.h"

namespace gs::dense {

// The rows, or the columns, by blocks.
struct Lines {
  std::vector<int> starts;
  Array<int> numbers;
  Array<double> scales;  // from the first block of its kind to this one

  // `blocks` has each line's, or −1.
  Lines(const Array<int>& blocks, int count) : starts(count + 1) {
    for (const int block : blocks) starts[block + 1] += block >= 0;
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<int> next = starts;
    numbers.resize(starts.back());
    scales.assign(starts.back(), 1.0);
    for (int line = 0; line < int(blocks.size()); ++line)
      if (blocks[line] >= 0) numbers[next[blocks[line]]++] = line;
  }

  int size(int block) const { return starts[block + 1] - starts[block]; }
};

class Search {
 public:
  Lines rows{{}, 0};
  Lines columns{{}, 0};
  std::vector<Long> entries;  // of each block
  std::vector<int> kinds;     // the first block of each one's kind
  Array<int> ranks;           // of each column, within its block

  // `is_dense(height, width, entries)` says which blocks are of interest. Entries that agree to the
  // `tolerance` count as equal.
  template <class IsDense>
  Search(Pool& pool, const Csr<int>& A, IsDense is_dense, double tolerance)
      : A_(A), tolerance_(tolerance) {
    find_blocks(is_dense);
    std::map<std::tuple<int, int, Long>, std::vector<int>> by_size;
    for (int block = 0; block < int(entries.size()); ++block)
      by_size[{rows.size(block), columns.size(block), entries[block]}].push_back(block);
    std::vector<const std::vector<int>*> alike;
    for (const auto& sized : by_size) alike.push_back(&sized.second);
    kinds.resize(entries.size());
    pool.each(Long(alike.size()), 1, [&](Long k) { sort_into_kinds(*alike[k]); });
  }

 private:
  static constexpr int effort = 3;  // times a block's entries: what all its comparisons may read
  static constexpr double widest_scales = 0x1p24;  // a wider range would cost a float too much

  // Each column points to another of its block, and one of them to itself.
  Array<int> join_columns() const {
    Array<int> links(A_.width);
    std::iota(links.begin(), links.end(), 0);
    const auto root = [&](int j) {
      while (links[j] != j) j = links[j] = links[links[j]];
      return j;
    };
    for (Long i = 0; i < A_.rows; ++i) {
      const Span<int> row{A_.indices + A_.starts[i], A_.indices + A_.starts[i + 1]};
      if (row.first == row.last) continue;
      const int own = root(*row.first);
      for (const int j : row)
        if (links[j] != own) links[j] = links[root(j)] = own;
    }
    for (int j = 0; j < A_.width; ++j) links[j] = root(j);
    return links;
  }

  template <class IsDense>
  void find_blocks(IsDense is_dense) {
    const Array<int> roots = join_columns();
    const auto root_of_row = [&](Long i) {
      return A_.starts[i] < A_.starts[i + 1] ? roots[A_.indices[A_.starts[i]]] : -1;
    };
    struct Size {
      int height;
      int width;
      int entries;
    };
    Array<Size> sizes(A_.width);
    for (const int root : roots) ++sizes[root].width;
    for (Long i = 0; i < A_.rows; ++i) {
      if (const int root = root_of_row(i); root >= 0) {
        ++sizes[root].height;
        sizes[root].entries += A_.starts[i + 1] - A_.starts[i];
      }
    }
    Array<int> of_column(A_.width, -1);
    for (int j = 0; j < A_.width; ++j) {
      if (!sizes[j].entries || !is_dense(sizes[j].height, sizes[j].width, sizes[j].entries))
        continue;
      of_column[j] = int(entries.size());
      entries.push_back(sizes[j].entries);
    }
    if (entries.empty()) return;
    for (int j = 0; j < A_.width; ++j) of_column[j] = of_column[roots[j]];
    Array<int> of_row(A_.rows, -1);
    for (Long i = 0; i < A_.rows; ++i)
      if (const int root = root_of_row(i); root >= 0) of_row[i] = of_column[root];
    rows = Lines(of_row, int(entries.size()));
    columns = Lines(of_column, int(entries.size()));
    ranks.resize(A_.width);
    for (int k = 0; k < int(columns.numbers.size()); ++k)
      ranks[columns.numbers[k]] = k - columns.starts[of_column[columns.numbers[k]]];
  }

  // The kind that has last been met is tried first.
  void sort_into_kinds(const std::vector<int>& blocks) {
    std::vector<int> firsts;
    for (const int block : blocks) {
      Long allowed = effort * entries[block];
      auto kind = firsts.rbegin();
      while (kind != firsts.rend() && allowed > 0 && !is_multiple(block, *kind, allowed)) ++kind;
      if (kind == firsts.rend() || allowed <= 0) {
        std::fill_n(&rows.scales[rows.starts[block]], rows.size(block), 1.0);
        std::fill_n(&columns.scales[columns.starts[block]], columns.size(block), 1.0);
        firsts.push_back(block);
      } else {
        std::rotate(firsts.rbegin(), kind, kind + 1);
      }
      kinds[block] = firsts.back();
    }
  }

  // Finds the scales as it goes, with zero for those still unknown. A row waits for a later sweep
  // if none of its columns has one yet.
  bool is_multiple(int block, int first, Long& allowed) {
    const int height = rows.size(block);
    const int width = columns.size(block);
    double* const of_rows = &rows.scales[rows.starts[block]];
    double* const of_columns = &columns.scales[columns.starts[block]];
    std::fill_n(of_rows, height, 0.0);
    std::fill_n(of_columns, width, 0.0);
    allowed -= (height + width) / 4;
    of_columns[ranks[A_.indices[A_.starts[rows.numbers[rows.starts[block]]]]]] = 1;
    for (int left = height; left > 0;) {
      for (int r = 0; r < height; ++r) {
        if (--allowed <= 0) return false;
        if (of_rows[r] != 0) continue;
        const int i = rows.numbers[rows.starts[block] + r];
        const int theirs = rows.numbers[rows.starts[first] + r];
        allowed -= A_.starts[i + 1] - A_.starts[i];
        if (!agrees(i, theirs, of_rows[r], of_columns)) return false;
        left -= of_rows[r] != 0;
      }
    }
    return is_narrow(of_rows, height) && is_narrow(of_columns, width);
  }

  bool agrees(int i, int theirs, double& scale, double* of_columns) const {
    const int length = A_.starts[i + 1] - A_.starts[i];
    if (length != A_.starts[theirs + 1] - A_.starts[theirs]) return false;
    const int* const own_columns = A_.indices + A_.starts[i];
    const int* const their_columns = A_.indices + A_.starts[theirs];
    const double* const a = A_.values + A_.starts[i];
    const double* const b = A_.values + A_.starts[theirs];
    int known = 0;
    while (known < length && of_columns[ranks[own_columns[known]]] == 0) ++known;
    if (known == length) return true;
    const double own = scale = a[known] / b[known] / of_columns[ranks[own_columns[known]]];
    for (int k = 0; k < length; ++k) {
      const int rank = ranks[own_columns[k]];
      if (rank != ranks[their_columns[k]]) return false;
      if (of_columns[rank] == 0) of_columns[rank] = a[k] / b[k] / own;
      const double residual = own * of_columns[rank] * b[k] - a[k];
      if (!(std::abs(residual) <= tolerance_ * std::abs(a[k]))) return false;
    }
    return true;
  }

  static bool is_narrow(const double* scales, int count) {
    const auto by_size = [](double a, double b) { return std::abs(a) < std::abs(b); };
    const auto [least, most] = std::minmax_element(scales, scales + count, by_size);
    return std::abs(*most) <= widest_scales * std::abs(*least);
  }

  const Csr<int> A_;
  const double tolerance_;
};

// The largest magnitude in these rows, or enough to divide by.
inline double largest(const Csr<int>& A, Span<int> rows) {
  double most = 1e-200;
  for (const int i : rows) A.each(i, [&](int, double a) { most = larger(most, std::abs(a)); });
  return most;
}

// Writes one block, times `scale`, into cleared panels: those whose outputs are its rows, and those
// whose outputs are its columns. The caller may share it out by the first of these.
template <class S>
void fill_panel(const Csr<int>& A, Span<int> rows, const int* ranks, Long width, double scale,
                Long panel, S* of_rows, S* of_columns) {
  constexpr Long lanes = DenseBlocks::panel_bytes / sizeof(S);
  const Long height = rows.last - rows.first;
  for (Long r = panel * lanes; r < std::min((panel + 1) * lanes, height); ++r) {
    A.each(rows.first[r], [&](int j, double a) {
      const Long c = ranks[j];
      const S value = sizeof(S) == 4 && std::abs(scale * a) < DenseBlocks::least ? 0 : S(scale * a);
      of_rows[(panel * width + c) * lanes + r % lanes] = value;
      of_columns[(c / lanes * height + r) * lanes + c % lanes] = value;
    });
  }
}

}  // namespace gs::dense
