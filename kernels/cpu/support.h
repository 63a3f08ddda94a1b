// What the host's long computations share.
#pragma once
#include <atomic>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "../common.h"

namespace gs {

template <class T>
struct Span {
  const T *first, *last;
  const T* begin() const { return first; }
  const T* end() const { return last; }
};

// Faulting in small pages takes longer than filling them, and they interrupt the prefetcher.
inline void ask_for_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t page = 4096;
  const std::uintptr_t first = (std::uintptr_t(data) + page) / page * page;
  if (bytes > 1 << 22) madvise(reinterpret_cast<void*>(first), bytes - page, MADV_HUGEPAGE);
#endif
}

template <class T>
struct HugePages {
  using value_type = T;

  HugePages() = default;
  template <class U>
  HugePages(const HugePages<U>&) {}

  T* allocate(std::size_t count) {
    T* data = std::allocator<T>().allocate(count);
    ask_for_huge_pages(data, count * sizeof(T));
    return data;
  }
  void deallocate(T* data, std::size_t count) { std::allocator<T>().deallocate(data, count); }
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
  explicit Bulk(Long size = 0) : data_(new T[size]) {
    ask_for_huge_pages(data(), size * sizeof(T));
  }
  T* data() const { return data_.get(); }
  T& operator[](Long k) const { return data_[k]; }

 private:
  std::unique_ptr<T[]> data_;
};

// Set from another thread, to make a long call return early with a result that nobody will read.
struct Interrupt {
  std::atomic<bool> raised{false};
  explicit operator bool() const { return raised.load(std::memory_order_relaxed); }
};

}  // namespace gs
