// The threads of one solve. Nothing is shared between solves, so they may overlap or follow a fork.
#pragma once
#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#ifndef _WIN32
#include <unistd.h>
#endif

#include "memory.h"

namespace gs {

// Entries or lines. With fewer, a job is done before another thread could have taken it.
constexpr long long grain = 20000;

inline void relax() {
#if defined(__x86_64__) && defined(__GNUC__)
  __builtin_ia32_pause();
#else
  std::this_thread::yield();
#endif
}

// A long wait offers the core to a thread that may be the one awaited.
inline void await(int tries) {
  constexpr int spins = 2000;
  tries < spins ? relax() : std::this_thread::yield();
}

// Each thread works through its own share of the chunks, which keeps them in its cache, then takes
// what the others have not reached. A thread that the system has set aside holds nobody up.
class Pool {
 public:
  static constexpr int max_chunks = 256;

  explicit Pool(int threads) : threads_(threads) {}

  ~Pool() {
    stopping_ = true;
    announce(0);
    for (auto& worker : workers_) worker.join();
  }

  int threads() const { return threads_; }

  void run(int chunks, const std::function<void(int)>& job) {
    if (threads_ == 1 || chunks == 1) {
      for (int chunk = 0; chunk < chunks; ++chunk) job(chunk);
      return;
    }
    if (!std::exchange(hired_, true)) hire();
    job_ = &job;
    done_ = 0;
    work(0, announce(chunks));
    for (int tries = 0; done_.load(std::memory_order_acquire) < chunks; ++tries) await(tries);
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

  // Calls job(first, last) for up to `most` equal runs of the numbers below `count`.
  template <class Job>
  void runs(long long count, long long most, Job job) {
    const int chunks = int(std::clamp<long long>(most, 1, max_chunks));
    if (chunks == 1) return job(0, count);
    run(chunks, [&](int chunk) { job(count * chunk / chunks, count * (chunk + 1) / chunks); });
  }

  // Calls job(k) for every k below `count`, in runs of about `grain`.
  template <class Job>
  void each(long long count, long long grain, Job job) {
    runs(count, count / grain + 1, [&](long long first, long long last) {
      for (long long k = first; k < last; ++k) job(k);
    });
  }

  // The total of job(first, last) over such runs, taken in their order.
  template <class Job>
  auto total(long long count, long long grain, Job job) {
    const int chunks = int(std::min<long long>(count / grain + 1, max_chunks));
    if (chunks == 1) return job(0, count);
    decltype(job(0, 0)) parts[max_chunks];
    run(chunks, [&](int k) { parts[k] = job(count * k / chunks, count * (k + 1) / chunks); });
    for (int k = 1; k < chunks; ++k) parts[0] += parts[k];
    return parts[0];
  }

  // Two jobs, side by side if they are `large`.
  template <class First, class Second>
  void both(bool large, First first, Second second) {
    const auto job = [&](int which) { which ? second() : first(); };
    if (large) return run(2, job);
    job(0);
    job(1);
  }

 private:
  // A ticket is a serial number with the count of chunks in its low bits, read in one load.
  static constexpr int count_bits = 16;
  // Long enough to bridge the Python between launches; short enough to leave the core to BLAS.
  static constexpr std::chrono::microseconds spin_time{150};

  struct alignas(64) Claim {
    std::atomic<std::uint64_t> ticket{0};
  };

  // Where the system refuses a thread, the others take its share.
  void hire() {
    try {
      for (int id = 1; id < threads_; ++id) workers_.emplace_back([this, id] { serve(id); });
    } catch (const std::system_error&) {
    }
  }

  std::uint64_t announce(int chunks) {
    const std::uint64_t ticket = (((ticket_ >> count_bits) + 1) << count_bits) | chunks;
    ticket_ = ticket;
    if (sleepers_ > 0) {
      std::lock_guard<std::mutex> lock(mutex_);
      wake_.notify_all();
    }
    return ticket;
  }

  // A late thread's old ticket claims nothing: every chunk of that job bears it or a newer one.
  bool attempt(int chunk, std::uint64_t ticket) {
    auto& claim = claims_[chunk].ticket;
    std::uint64_t seen = claim.load(std::memory_order_relaxed);
    if (seen >= ticket || !claim.compare_exchange_strong(seen, ticket)) return false;
    try {
      (*job_)(chunk);
    } catch (...) {  // for the caller of `run`
      std::lock_guard<std::mutex> lock(mutex_);
      failure_ = std::current_exception();
    }
    return true;
  }

  void work(int id, std::uint64_t ticket) {
    const int chunks = ticket & ((1 << count_bits) - 1);
    const auto first = [&](int thread) { return chunks * thread / threads_; };
    int finished = 0;
    for (int chunk = first(id); chunk < first(id + 1); ++chunk) finished += attempt(chunk, ticket);
    for (int other = 1; other < threads_; ++other) {
      const int owner = (id + other) % threads_;
      for (int chunk = first(owner + 1) - 1; chunk >= first(owner) && attempt(chunk, ticket);
           --chunk)
        ++finished;
    }
    if (finished) done_.fetch_add(finished, std::memory_order_release);
  }

  void serve(int id) {
    for (std::uint64_t seen = 0; !stopping_;) {
      const auto patience = std::chrono::steady_clock::now() + spin_time;
      while (ticket_ == seen && std::chrono::steady_clock::now() < patience) relax();
      if (ticket_ == seen) {
        std::unique_lock<std::mutex> lock(mutex_);
        ++sleepers_;
        wake_.wait(lock, [&] { return ticket_ != seen || stopping_; });
        --sleepers_;
      }
      work(id, seen = ticket_);
    }
  }

  const int threads_;
  bool hired_ = false;
  const std::function<void(int)>* job_ = nullptr;
  std::exception_ptr failure_;
  alignas(64) std::atomic<std::uint64_t> ticket_{0};
  alignas(64) std::atomic<int> done_{0};
  alignas(64) std::atomic<int> sleepers_{0};
  std::atomic<bool> stopping_{false};
  Claim claims_[max_chunks];
  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<std::thread> workers_;
};

// Fresh pages are slow to come by, so all threads ask for them.
template <class T>
Bulk<T> filled(Pool& pool, long long size, T value = {}) {
  constexpr long long run_bytes = 4 << 20;
  Bulk<T> array(size);
  pool.runs(size, size * sizeof(T) / run_bytes, [&](long long first, long long last) {
    std::uninitialized_fill(array.data() + first, array.data() + last, value);
  });
  return array;
}

inline long process_id() {
#ifdef _WIN32
  return 0;
#else
  return getpid();
#endif
}

// A forked child inherits a pool without its threads. It must not wait for them, so it leaks it.
inline std::shared_ptr<Pool> make_pool(int threads) {
  return {new Pool(threads), [owner = process_id()](Pool* pool) {
            if (process_id() == owner) delete pool;
          }};
}

}  // namespace gs
