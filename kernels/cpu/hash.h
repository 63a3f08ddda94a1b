// Hashes of 64 bits, which may be added up where the order of the parts must not matter.
#pragma once
#include <cstdint>

namespace gs {

using Hash = std::uint64_t;

inline Hash mixed(Hash h) {
  h = (h ^ h >> 31) * 0x9e3779b97f4a7c15;
  h = (h ^ h >> 29) * 0xbf58476d1ce4e5b9;
  return h ^ h >> 32;
}

}  // namespace gs
