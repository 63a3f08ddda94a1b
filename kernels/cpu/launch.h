// The CPU launcher: a product and a kernel, fused a tile at a time and shared out among threads.
#pragma once
#include <algorithm>
#include <cstring>
#include <vector>

#include "pool.h"
#include "products.h"

namespace gs {

constexpr Long wide_tile = 2048;  // dense columns per pass: long runs for the prefetcher
constexpr int max_terms = 8;

// `terms` has a tile for each term, into whose places the elements' own are merged.
using Consumer = void (*)(const void* fields, Long begin, Long end, const void* t, double* terms);

template <class Op, class R>
GS_CLONES void apply(const void* fields, Long begin, Long end, const void* product,
                     double* __restrict terms) {
  static_assert(Op::terms <= max_terms);
  Op op;
  std::memcpy(&op, fields, sizeof op);
  const auto body = op.body();
  const R* t = static_cast<const R*>(product);
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC ivdep
#endif
  for (Long i = 0; i < end - begin; ++i) {
    double term[Op::terms + 1];
    body(begin + i, t[i], term);
#pragma GCC unroll 8
    for (int k = 0; k < Op::terms; ++k) {
      double& total = terms[k * tile + i];
      total = k < Op::sums ? total + term[k] : larger(term[k], total);
    }
  }
}

// Calls run(first, last, its terms) for each chunk, and merges those terms in order.
template <class Run>
void reduce_chunks(Pool& pool, const std::vector<Long>& edges, int sums, int terms, double* totals,
                   Run run) {
  const int chunks = int(edges.size()) - 1;
  alignas(64) double partial[Pool::max_chunks][max_terms];
  pool.run(chunks, [&](int chunk) { run(edges[chunk], edges[chunk + 1], partial[chunk]); });
  for (int k = 0; k < terms; ++k) {
    double total = 0;
    for (int chunk = 0; chunk < chunks; ++chunk)
      total = k < sums ? total + partial[chunk][k] : larger(total, partial[chunk][k]);
    totals[k] = total;
  }
}

struct Launch {
  Consumer consumer;
  std::vector<char> fields;
  int sums, terms, item_size;
  double* totals;
  Producer producer;  // null where t is operands.vector itself, or zero
  Operands operands;
  Long pass;                // rows per call of the producer
  std::vector<Long> edges;  // of the chunks; the same for any count of threads, and so are the sums

  void run(Pool& pool) const {
    reduce_chunks(pool, edges, sums, terms, totals,
                  [&](Long first, Long last, double* partial) { run_chunk(first, last, partial); });
  }

 private:
  GS_CLONES static double total(const double* terms, Long count, bool adds) {
    const auto term = [=](Long i) { return terms[i]; };
    return adds ? long_sum<Plain, double>(count, term) : long_sum<Largest, double>(count, term);
  }

  void run_chunk(Long first, Long last, double* partial) const {
    static const double zeros[wide_tile] = {};
    alignas(64) double buffer[wide_tile];
    alignas(64) double merged[max_terms][tile];
    const Long used = std::min(tile, last - first);
    for (int k = 0; k < terms; ++k) std::fill_n(merged[k], used, 0.0);
    for (Long begin = first; begin < last; begin += pass) {
      const Long end = std::min(begin + pass, last);
      const char* t = reinterpret_cast<const char*>(producer ? buffer : zeros);
      if (producer)
        producer(operands, begin, end, buffer);
      else if (operands.vector)
        t = static_cast<const char*>(operands.vector) + begin * item_size;
      for (Long i = begin; i < end; i += tile)
        consumer(fields.data(), i, std::min(i + tile, end), t + (i - begin) * item_size, *merged);
    }
    for (int k = 0; k < terms; ++k) partial[k] = total(merged[k], used, k < sums);
  }
};

// Cuts rows into chunks of about equal cost; cost(i) is the work in the rows before i.
// Chunks start at multiples of `unit`.
template <class Cost>
std::vector<Long> cut(Long rows, Long unit, Cost cost) {
  const Long most = std::clamp<Long>(rows / unit, 1, Pool::max_chunks);
  Long chunks = std::clamp<Long>(cost(rows) / grain, 1, most);
  if (chunks > 1) chunks -= chunks % 2;
  std::vector<Long> edges{0};
  for (Long chunk = 1; chunk < chunks; ++chunk) {
    Long low = edges.back(), high = rows;
    while (low < high) {
      const Long middle = (low + high) / 2;
      if (cost(middle) < cost(rows) / chunks * chunk)
        low = middle + 1;
      else
        high = middle;
    }
    edges.push_back(low / unit * unit);
  }
  edges.push_back(rows);
  return edges;
}

}  // namespace gs
