// Sparse matrices whose rows reach all over a vector that the cache cannot hold: how to tell one,
// and its product straight from CSR, where there is no room for another layout.
#pragma once
#include <algorithm>
#include <vector>

#include "products.h"

#ifdef __linux__
#include <unistd.h>
#endif

namespace gs {

// The bytes of a core's own cache that data can count on while a matrix streams through it.
inline Long private_cache() {
  Long size = 0;
#ifdef _SC_LEVEL2_CACHE_SIZE
  size = sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  return std::max<Long>(size, 1 << 20) / 2;
}

// Whether gathering would often miss that cache, as a direct-mapped model of it predicts. A line
// that follows one in the cache is no miss, as the prefetcher brings it.
template <class R, class I>
bool scattered(Long entries, Long width, const I* indices) {
  constexpr Long samples = 4, longest = 1 << 16;
  if (width * Long(sizeof(R)) <= private_cache()) return false;
  std::vector<I> held(private_cache() / 64, -1);
  const auto slot = [&](I line) -> I& { return held[line % held.size()]; };
  const Long length = std::min(entries / samples, longest);
  Long misses = 0;
  for (Long sample = 0; sample < samples; ++sample)
    for (Long k = 0; k < length; ++k) {
      const I line = 1 + indices[entries / samples * sample + k] / I(64 / sizeof(R));
      misses += slot(line) != line && slot(line - 1) != line - 1;
      slot(line) = line;
    }
  return 10 * misses > samples * length;
}

// Each gather is asked for well before it is needed, so that many misses overlap.
template <class Rule, class R, class I>
GS_CLONES void scattered_rows(const Operands& in, Long begin, Long end, void* out) {
  constexpr Long lead = 48;
  const I *starts = static_cast<const I*>(in.starts), *indices = static_cast<const I*>(in.indices);
  const R *values = static_cast<const R*>(in.values), *v = static_cast<const R*>(in.vector);
  const Long last = starts[end] - 1;
  for (Long i = begin; i < end; ++i) {
    R sum = 0;
    for (Long k = starts[i]; k < starts[i + 1]; ++k) {
      prefetch(v, indices[std::min(k + lead, last)]);
      read_ahead(values + k);
      sum = merge<Rule::adds>(sum, Rule::of(values[k], v[indices[k]]));
    }
    static_cast<R*>(out)[i - begin] = sum;
  }
}

}  // namespace gs
