// Counts how the threads of each warp read and write memory, in kernels that have no shuffles.
//
// GCC's sanitizer for kernels calls a function at each access, and links no library of its own. A
// warp's threads run one after another, so each one's k-th access is compared with the first's.
#include <cstdint>

#define UNTRACED __attribute__((no_sanitize("kernel-address")))

extern "C" {
long uniform_accesses, coalesced_accesses, scattered_accesses;
long thread_accesses[emulator::threads];
}

namespace emulator {

inline std::uintptr_t first_thread[1 << 22];
inline unsigned last_thread = -1, accesses;

UNTRACED inline void record(std::uintptr_t address, unsigned bytes) {
  const auto within = [](std::uintptr_t place, const void* first, std::size_t size)
                          UNTRACED { return place - std::uintptr_t(first) < size; };
  const void* stacks = fibres[0].first.uc_stack.ss_sp;
  if (!within(std::uintptr_t(__builtin_frame_address(0)), stacks, threads * stack_bytes)) return;
  if (within(address, stacks, threads * stack_bytes) || within(address, states, sizeof states) ||
      within(address, fibres, sizeof fibres))
    return;
  ++thread_accesses[threadIdx.x];
  if (last_thread != threadIdx.x) accesses = 0;
  last_thread = threadIdx.x;
  std::uintptr_t& first = first_thread[accesses++ % (1 << 22)];
  if (const unsigned lane = threadIdx.x % warp) {
    const bool next = address == first + lane * bytes;
    ++(address == first ? uniform_accesses : next ? coalesced_accesses : scattered_accesses);
  } else {
    first = address;
  }
}

}  // namespace emulator

#define TRACE(kind, bytes)                                                          \
  extern "C" UNTRACED void __asan_##kind##bytes##_noabort(std::uintptr_t address) { \
    emulator::record(address, bytes);                                               \
  }
#define TRACE_BOTH(bytes) TRACE(load, bytes) TRACE(store, bytes)
TRACE_BOTH(1)
TRACE_BOTH(2) TRACE_BOTH(4) TRACE_BOTH(8)
    TRACE_BOTH(16) extern "C" void __asan_loadN_noabort(std::uintptr_t, std::size_t) {}
extern "C" void __asan_storeN_noabort(std::uintptr_t, std::size_t) {}
extern "C" void __asan_handle_no_return() {}
extern "C" void __asan_before_dynamic_init(const char*) {}
extern "C" void __asan_after_dynamic_init() {}
