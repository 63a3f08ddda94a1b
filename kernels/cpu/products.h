// Rows [begin, end) of a product, into a buffer that stays in the first-level cache.
#pragma once
#include <cstdint>

#include "../common.h"

// One copy of the function for each instruction set, chosen when the module loads, which is
// before the thread sanitizer is ready.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 && \
    !defined(__SANITIZE_THREAD__)
#define GS_CLONES \
  __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define GS_CLONES
#endif

// What is left as a call runs in the oldest instruction set. GCC does not flatten a lambda that
// such a function calls, so that needs the attribute too.
#ifdef __GNUC__
#define GS_INLINED __attribute__((always_inline))
#else
#define GS_INLINED
#endif
#define GS_INLINE inline GS_INLINED

namespace gs {

constexpr Long tile = 256;  // rows per pass of a kernel: its terms stay in the first-level cache

struct Operands {
  const void *starts, *indices, *values, *vector;
  Long width;   // dense: the length of a sum
  Long stride;  // dense: the distance between stored rows
};

using Producer = void (*)(const Operands&, Long begin, Long end, void* out);

// The hardware's own prefetcher stops at every page, and falls behind among gathers.
template <class... T>
GS_INLINE void read_ahead(const T*... streams) {
  (prefetch(streams, 256), ...);
}

template <class Rule, class R, class Entry>
inline R long_sum(Long count, Entry entry) {
  R sum = 0;
  if constexpr (Rule::adds) {
#pragma omp simd reduction(+ : sum)
    for (Long k = 0; k < count; ++k) sum += entry(k);
  } else {
#pragma omp simd reduction(max : sum)
    for (Long k = 0; k < count; ++k) sum = larger(sum, entry(k));
  }
  return sum;
}

template <class Rule, class R, class I>
GS_CLONES void sparse_rows(const Operands& in, Long begin, Long end, void* out) {
  // Shorter rows lose more to a vector loop's set-up than they gain from it.
  constexpr Long vector_length = 24;
  const I *starts = static_cast<const I*>(in.starts), *indices = static_cast<const I*>(in.indices);
  const R *values = static_cast<const R*>(in.values), *v = static_cast<const R*>(in.vector);
  R* __restrict t = static_cast<R*>(out);
  for (Long i = begin; i < end; ++i) {
    const Long first = starts[i], count = starts[i + 1] - first;
    const auto entry = [=](Long k) { return Rule::of(values[first + k], v[indices[first + k]]); };
    if (count >= vector_length) {
      t[i - begin] = long_sum<Rule, R>(count, entry);
      continue;
    }
    R sum = 0;
    for (Long k = 0; k < count; ++k) sum = merge<Rule::adds>(sum, entry(k));
    t[i - begin] = sum;
  }
}

// S is the stored type, so that a float32 matrix serves a float64 solve without a copy.
template <class Rule, class R, class S>
GS_CLONES void dense_rows(const Operands& in, Long begin, Long end, void* out) {
  const R* v = static_cast<const R*>(in.vector);
  for (Long i = begin; i < end; ++i) {
    const S* row = static_cast<const S*>(in.values) + i * in.stride;
    const auto entry = [=](Long k) { return Rule::of(R(row[k]), v[k]); };
    static_cast<R*>(out)[i - begin] = long_sum<Rule, R>(in.width, entry);
  }
}

// The transposed product. It skips the rows that meet a zero, as most do under a mixed strategy.
template <class Rule, class R, class S>
GS_CLONES void dense_columns(const Operands& in, Long begin, Long end, void* out) {
  constexpr int streams = 4;
  const R* v = static_cast<const R*>(in.vector);
  const S* first = static_cast<const S*>(in.values) + begin;
  R* __restrict t = static_cast<R*>(out);
  for (Long j = 0; j < end - begin; ++j) t[j] = 0;
  for (Long k = 0; k < in.width;) {
    const S* row[streams] = {first, first, first, first};
    R weight[streams] = {};
    for (int found = 0; found < streams && k < in.width; ++k)
      if (v[k] != 0) {
        row[found] = first + k * in.stride;
        weight[found++] = v[k];
      }
#pragma omp simd
    for (Long j = 0; j < end - begin; ++j) {
      const auto entry = [&](int s) { return Rule::of(R(row[s][j]), weight[s]); };
      const R pair = merge<Rule::adds>(entry(0), entry(1)),
              other = merge<Rule::adds>(entry(2), entry(3));
      t[j] = merge<Rule::adds>(t[j], merge<Rule::adds>(pair, other));
    }
  }
}

}  // namespace gs
