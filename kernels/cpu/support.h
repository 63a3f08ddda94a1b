// What the host's long computations share.
#pragma once
#include <atomic>
#include <cstdint>
#include <memory>
#include <utility>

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

// A large array that threads will fill. It is not cleared first, and it asks for huge pages,
// because faulting in small ones takes longer than the filling.
template <class T>
class Bulk {
 public:
  explicit Bulk(Long size = 0) : data_(new T[size]) {
#ifdef MADV_HUGEPAGE
    constexpr std::uintptr_t page = 4096;
    const std::uintptr_t first = (std::uintptr_t(data()) + page) / page * page;
    if (size * sizeof(T) > 1 << 22) madvise(reinterpret_cast<void*>(first), size * sizeof(T) - page, MADV_HUGEPAGE);
#endif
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
