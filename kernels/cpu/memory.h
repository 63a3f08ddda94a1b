// Memory for arrays that are as large as the problem.
//
// Faulting in small pages takes many times longer than filling them, and what the heap takes back
// stays with the thread that asked for it. So a large array is mapped by itself, in huge pages.
#pragma once
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "../common.h"

namespace gs {

#if defined(MADV_HUGEPAGE) && !defined(__SANITIZE_ADDRESS__)

constexpr std::size_t small_page = 1 << 12;
constexpr std::size_t huge_page = 1 << 21;
constexpr std::size_t least_mapped = huge_page / 4;  // clearing a huge page costs as many faults

// The last huge page is taken whole only if enough of it is used.
inline std::size_t mapped_size(std::size_t bytes) {
  const std::size_t page = bytes % huge_page < least_mapped ? small_page : huge_page;
  return (bytes + page - 1) / page * page;
}

inline void* acquire(std::size_t bytes) {
  if (bytes < least_mapped) return ::operator new(bytes);
  const std::size_t size = mapped_size(bytes);
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS;
  void* found = mmap(nullptr, size + huge_page, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (found == MAP_FAILED) throw std::bad_alloc();
  const std::size_t lead = -std::uintptr_t(found) % huge_page;
  char* data = static_cast<char*>(found) + lead;
  if (lead) munmap(found, lead);
  munmap(data + size, huge_page - lead);
  madvise(data, size, MADV_HUGEPAGE);
  return data;
}

inline void release(void* data, std::size_t bytes) {
  if (bytes < least_mapped) {
    ::operator delete(data);
  } else {
    munmap(data, mapped_size(bytes));
  }
}

// Gives the system the pages within an array, which then read as zeros.
inline void discard(std::uintptr_t address, std::size_t bytes) {
  if (bytes < least_mapped) return;
  const std::uintptr_t page = sysconf(_SC_PAGESIZE);
  const std::uintptr_t first = (address + page - 1) / page * page;
  const std::uintptr_t last = (address + bytes) / page * page;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_DONTNEED);
}

#else

inline void discard(std::uintptr_t, std::size_t) {}
inline void* acquire(std::size_t bytes) { return ::operator new(bytes); }
inline void release(void* data, std::size_t) { ::operator delete(data); }

#endif

// Gives the system back the holes that NumPy's arrays have left in the heap.
inline void trim_heap() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

template <class T>
struct HugePages {
  using value_type = T;

  HugePages() = default;
  template <class U>
  HugePages(const HugePages<U>&) {}

  T* allocate(std::size_t count) {
    if constexpr (alignof(T) > alignof(std::max_align_t))
      return std::allocator<T>().allocate(count);
    return static_cast<T*>(acquire(count * sizeof(T)));
  }
  void deallocate(T* data, std::size_t count) {
    if constexpr (alignof(T) > alignof(std::max_align_t))
      return std::allocator<T>().deallocate(data, count);
    release(data, count * sizeof(T));
  }
  bool operator==(const HugePages&) const { return true; }
  bool operator!=(const HugePages&) const { return false; }
};

// A vector that may grow as large as the problem.
template <class T>
using Array = std::vector<T, HugePages<T>>;

// A large array that threads will fill, and that is not cleared first.
template <class T>
class Bulk {
 public:
  static_assert(std::is_trivially_copyable_v<T>);

  explicit Bulk(Long size = 0)
      : data_(static_cast<T*>(acquire(size * sizeof(T))), Release{size * sizeof(T)}) {}
  T* data() const { return data_.get(); }
  T& operator[](Long k) const { return data()[k]; }

 private:
  struct Release {
    std::size_t bytes;
    void operator()(T* data) const { release(data, bytes); }
  };
  std::unique_ptr<T, Release> data_;
};

}  // namespace gs
