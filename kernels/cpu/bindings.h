// What the parts of the Python module share.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "pool.h"
#include "support.h"

namespace nb = nanobind;

namespace gs {

template <class T>
using View = nb::ndarray<T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <class T, class Allocator>
nb::ndarray<nb::numpy, T> to_numpy(std::vector<T, Allocator> values) {
  auto* kept = new std::vector<T, Allocator>(std::move(values));
  kept->reserve(1);  // so that even an empty array has an address
  nb::capsule owner(kept,
                    [](void* p) noexcept { delete static_cast<std::vector<T, Allocator>*>(p); });
  return {kept->data(), {kept->size()}, owner};
}

template <class Work>
auto without_gil(Work work) {
  nb::gil_scoped_release released;
  return work();
}

using Task = std::function<void(Pool&)>;

// Launches that run back to back without the interpreter: the CPU's counterpart of a CUDA graph.
struct Program {
  std::shared_ptr<Pool> pool;
  std::vector<std::shared_ptr<const Task>> launches;
  std::vector<nb::object> owners;

  void run() const {
    nb::gil_scoped_release released;
    for (const auto& launch : launches) (*launch)(*pool);
  }
};

void define_balance(nb::module_ module);
void define_blocks(nb::module_ module);
void define_cones(nb::module_ module);
void define_games(nb::module_ module);
void define_ldl(nb::module_ module);
void define_model(nb::module_ module);
void define_presolve(nb::module_ module);
void define_routines(nb::module_ module);
void define_simplex(nb::module_ module);
void define_small_qp(nb::module_ module);

}  // namespace gs
