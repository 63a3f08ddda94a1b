// Runs __global__ functions on the CPU, with a fibre for each thread of a block.
//
// A warp runs as far as it can before the next one starts, so a missing barrier shows as a wrong
// result in one of the two thread orders. Threads that disagree about a shuffle or a barrier, which
// is undefined on a GPU, fail the launch.
#pragma once
#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstring>
#include <functional>
#include <map>
#include <string>
#include <utility>
#include <vector>

#define __global__
#define __shared__ static
#define __launch_bounds__(threads, blocks)

struct Index {
  unsigned x;
};
inline Index threadIdx, blockIdx, gridDim;

namespace emulator {

constexpr int threads = 256, warp = 32, stack_bytes = 64 << 10;
enum State { running, at_shuffle, at_barrier, finished };

struct Context {
  ucontext_t first;
  jmp_buf later;
  bool started = false;
};

// swapcontext makes a system call, so it only starts a fibre; AddressSanitizer follows nothing else.
inline void hand_over(Context& from, Context& to) {
#ifdef __SANITIZE_ADDRESS__
  swapcontext(&from.first, &to.first);
#else
  from.started = true;
  if (_setjmp(from.later)) return;
  if (to.started) _longjmp(to.later, 1);
  setcontext(&to.first);
#endif
}

inline Context scheduler, fibres[threads];
inline State states[threads];
inline int shuffles[threads];
inline double offered[2][threads];  // two sets, as a thread may offer again before another has read
inline std::function<void()> body;

inline void wait(State state) {
  states[threadIdx.x] = state;
  hand_over(fibres[threadIdx.x], scheduler);
}

// What the other thread offers.
inline double exchanged(double value, int other) {
  const int set = shuffles[threadIdx.x]++ % 2;
  offered[set][threadIdx.x] = value;
  wait(at_shuffle);
  return offered[set][other];
}

inline void serve() {
  for (;;) {
    body();
    wait(finished);
  }
}

inline void make_fibres() {
  static std::vector<char> stacks(size_t(threads) * stack_bytes);
  for (int t = 0; t < threads; ++t) {
    fibres[t].started = false;
    getcontext(&fibres[t].first);
    fibres[t].first.uc_stack = {&stacks[size_t(t) * stack_bytes], 0, stack_bytes};
    makecontext(&fibres[t].first, serve, 0);
  }
}

inline bool run_block(bool reverse) {
  const auto thread = [&](int k) { return reverse ? threads - 1 - k : k; };
  std::memset(shuffles, 0, sizeof shuffles);
  for (;;) {
    for (int first = 0; first < threads; first += warp) {
      do {
        for (int k = first; k < first + warp; ++k) {
          threadIdx.x = thread(k);
          hand_over(scheduler, fibres[thread(k)]);
          if (states[thread(k)] != states[thread(first)]) return false;
        }
      } while (states[thread(first)] == at_shuffle);
      if (states[thread(first)] != states[thread(0)]) return false;
    }
    if (states[0] == finished) return true;
  }
}

struct Entry {
  std::vector<long> sizes;  // of the parameters
  std::function<void(void**)> call;
};

template <class... Parameters, size_t... K>
Entry describe(void (*kernel)(Parameters...), std::index_sequence<K...>) {
  const auto call = [kernel](void** at) { kernel(*static_cast<Parameters*>(at[K])...); };
  return {{long(sizeof(Parameters))...}, call};
}

template <class... Parameters>
Entry entry(void (*kernel)(Parameters...)) {
  return describe(kernel, std::index_sequence_for<Parameters...>{});
}

extern const std::map<std::string, Entry> entries;

}  // namespace emulator

inline void __syncthreads() { emulator::wait(emulator::at_barrier); }

inline void __syncwarp() { emulator::wait(emulator::at_shuffle); }

template <class T>
T __shfl_xor_sync(unsigned, T value, int bits) {
  return T(emulator::exchanged(value, threadIdx.x ^ bits));
}

template <class T>
T __shfl_down_sync(unsigned, T value, int offset, int width) {
  const int me = threadIdx.x;
  return T(emulator::exchanged(value, me % width + offset < width ? me + offset : me));
}

// 0: done. 1: no such kernel. 2: the arguments do not fit it. 3: its threads diverged.
extern "C" int launch(const char* name, int blocks, int count, void** arguments, const long* sizes,
                      int reverse) {
  using namespace emulator;
  static bool ready = false;
  const auto found = entries.find(name);
  if (found == entries.end()) return 1;
  if (std::vector<long>(sizes, sizes + count) != found->second.sizes) return 2;
  if (!ready) make_fibres();
  body = [&] { found->second.call(arguments); };
  gridDim.x = blocks;
  for (int b = 0; b < blocks; ++b) {
    blockIdx.x = reverse ? blocks - 1 - b : b;
    if (!(ready = run_block(reverse))) return 3;
  }
  return 0;
}
