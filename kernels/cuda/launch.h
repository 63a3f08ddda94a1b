// The CUDA launchers. Every block has `block_size` threads. A grid's size depends on the problem
// alone and no sum uses atomics, so every reduction is reproducible.
#pragma once
#define GS_DEVICE  // under emulation too
#include "../all.h"

namespace gs {

constexpr int block_size = 256, warp_size = 32, warps = block_size / warp_size;
static_assert(block_size == tasks_of_block);

// Asking for only two blocks a multiprocessor leaves enough registers that nothing spills.
#define GS_BOUNDS __launch_bounds__(block_size, 2)

// The first lane of each aligned group of `lanes` gets the group's total.
template <bool Adds, class T>
GS_FN T reduce_lanes(T value, int lanes) {
  for (int offset = lanes / 2; offset > 0; offset /= 2)
    value = merge<Adds>(value, __shfl_down_sync(0xffffffffu, value, offset, lanes));
  return value;
}

// Every thread gets the block's total.
template <bool Adds, class T>
GS_FN T reduce_block(T value) {
  __shared__ T of_warp[warps];
  value = reduce_lanes<Adds>(value, warp_size);
  if (threadIdx.x % warp_size == 0) of_warp[threadIdx.x / warp_size] = value;
  __syncthreads();  // every warp has written
  value = of_warp[0];
  for (int warp = 1; warp < warps; ++warp) value = merge<Adds>(value, of_warp[warp]);
  __syncthreads();  // and every thread has read, before the next reduction writes
  return value;
}

// One thread's running reductions of a kernel's terms.
template <class Op>
struct Tally {
  double sofar[Op::terms + 1] = {};

  template <class Body, class R>
  GS_FN void visit(const Body& body, Long i, R t) {
    double term[Op::terms + 1];
    body(i, t, term);
    merge_terms<Op>(sofar, term);
  }

  // Term k of block b goes to partial[k·blocks + b]: with one block, those are the totals.
  GS_FN void publish(double* partial) {
#pragma unroll
    for (int k = 0; k < Op::terms; ++k) {
      const double value =
          k < Op::sums ? reduce_block<true>(sofar[k]) : reduce_block<false>(sofar[k]);
      if (threadIdx.x == 0) partial[Long(k) * gridDim.x + blockIdx.x] = value;
    }
  }
};

// Block k reduces term k over the blocks of the launch before it.
template <class T>
__global__ void GS_BOUNDS total(const T* partial, Long blocks, Long sums, T* totals) {
  const bool adds = blockIdx.x < sums;
  T value = 0;
  for (Long b = threadIdx.x; b < blocks; b += block_size) {
    const T part = partial[blockIdx.x * blocks + b];
    value = adds ? value + part : larger(value, part);
  }
  value = adds ? reduce_block<true>(value) : reduce_block<false>(value);
  if (threadIdx.x == 0) totals[blockIdx.x] = value;
}

// t is made of `count` vectors laid end to end: none, a plain vector, or a dense product's pieces.
template <class Op, class R>
__global__ void GS_BOUNDS elementwise(Op op, Long rows, const R* pieces, Long count, Long adds,
                                      double* partial) {
  const auto body = op.body();
  Tally<Op> tally;
  for (Long i = Long(blockIdx.x) * block_size + threadIdx.x; i < rows;
       i += Long(gridDim.x) * block_size) {
    R t = count ? pieces[i] : R(0);
    for (Long piece = 1; piece < count; ++piece)
      t = adds ? t + pieces[piece * rows + i] : larger(t, pieces[piece * rows + i]);
    tally.visit(body, i, t);
  }
  tally.publish(partial);
}

// A thread for each task of a routine.
template <class Op>
__global__ void __launch_bounds__(block_size, 1) tasks(Op op, Long count) {
  const Long task = Long(blockIdx.x) * block_size + threadIdx.x;
  if (task < count) op(task);
}

// A block, as the team of one cone.
struct Together {
  Long index;
  Long head;
  Long size;

  GS_FN bool leads() const { return threadIdx.x == 0; }

  template <class Visit>
  GS_FN void tail(Visit visit) const {
    for (Long k = 1 + threadIdx.x; k < size; k += block_size) visit(head + k);
  }

  template <bool Adds>
  GS_FN double joined(double own) const {
    return reduce_block<Adds>(own);
  }
};

// A bundle is one large cone, which a block takes together, or a run of small ones, of which each
// thread takes its own. `bundles` has the first cone of each, and then the count of cones.
template <class Op>
__global__ void __launch_bounds__(block_size, 1)
    cones(Op op, const int* starts, const int* bundles, Long count, double* partial) {
  Tally<Op> tally;
  double term[Op::terms + 1];
  for (Long bundle = blockIdx.x; bundle < count; bundle += gridDim.x) {
    const Long first = bundles[bundle];
    const Long last = bundles[bundle + 1];
    if (last - first == 1) {
      op(Together{first, starts[first], starts[last] - starts[first]}, term);
      if (threadIdx.x == 0) merge_terms<Op>(tally.sofar, term);
    } else if (const Long own = first + threadIdx.x; own < last) {
      op(Alone<>{own, starts[own], starts[own + 1] - starts[own]}, term);
      merge_terms<Op>(tally.sofar, term);
    }
  }
  tally.publish(partial);
}

template <class R, class I>
struct SparseRows {
  const I* starts;
  const I* indices;
  const R* values;
  const R* v;
  Long rows;
  Long lanes;             // threads that share a row: a power of two, up to a warp
  Long longest;           // a longer row has been cut into segments, which `segments` has summed
  const Long* long_rows;  // in order
  const Long* first_segment;  // of each long row, and the count of all
  Long long_count;
  const Long* spans;  // each segment's first entry, and the one past its last
  R* pieces;          // each segment's total
};

// A block for each segment of a very long row.
template <class Rule, class R, class I>
__global__ void GS_BOUNDS segments(SparseRows<R, I> A) {
  R sum = 0;
  for (Long k = A.spans[2 * Long(blockIdx.x)] + threadIdx.x; k < A.spans[2 * Long(blockIdx.x) + 1];
       k += block_size)
    sum = merge<Rule::adds>(sum, Rule::of(A.values[k], A.v[A.indices[k]]));
  sum = reduce_block<Rule::adds>(sum);
  if (threadIdx.x == 0) A.pieces[blockIdx.x] = sum;
}

template <class Rule, class R, class I>
GS_FN R share_of_row(const SparseRows<R, I>& A, Long row, int lane) {
  const Long first = A.starts[row], last = A.starts[row + 1];
  R sum = 0;
  if (last - first <= A.longest) {
    for (Long k = first + lane; k < last; k += A.lanes)
      sum = merge<Rule::adds>(sum, Rule::of(A.values[k], A.v[A.indices[k]]));
    return sum;
  }
  Long low = 0, high = A.long_count - 1;
  while (low < high) {
    const Long middle = (low + high) / 2;
    if (A.long_rows[middle] < row)
      low = middle + 1;
    else
      high = middle;
  }
  for (Long s = A.first_segment[low] + lane; s < A.first_segment[low + 1]; s += A.lanes)
    sum = merge<Rule::adds>(sum, A.pieces[s]);
  return sum;
}

// Neighbouring lanes read neighbouring entries. The rows' totals then pass through shared memory,
// so that neighbouring threads also read neighbouring elements of the kernel's own vectors.
template <class Op, class Rule, class R, class I>
__global__ void GS_BOUNDS sparse_rows(Op op, SparseRows<R, I> A, double* partial) {
  __shared__ R t[block_size];
  const auto body = op.body();
  Tally<Op> tally;
  const int lanes = int(A.lanes), height = block_size / lanes;
  const int local = threadIdx.x / lanes, lane = threadIdx.x % lanes;
  for (Long top = Long(blockIdx.x) * height; top < A.rows; top += Long(gridDim.x) * height) {
    const R share = top + local < A.rows ? share_of_row<Rule>(A, top + local, lane) : R(0);
    const R sum = reduce_lanes<Rule::adds>(share, lanes);
    if (lane == 0) t[local] = sum;
    __syncthreads();  // the totals are all there
    if (int(threadIdx.x) < height && top + threadIdx.x < A.rows)
      tally.visit(body, top + threadIdx.x, t[threadIdx.x]);
    __syncthreads();  // and all used, before the next rows overwrite them
  }
  tally.publish(partial);
}

// A product with a C-ordered matrix. Each sum is cut into `count` pieces of `length` terms, so that
// a few long sums still fill the device. S is the stored type.
template <class R, class S>
struct DenseProduct {
  const S* values;
  const R* v;
  R* pieces;
  Long rows;   // of the product
  Long width;  // terms in each of its sums
  Long count;
  Long length;
};

// A warp for each piece of each row.
template <class Rule, class R, class S>
__global__ void GS_BOUNDS dense_rows(DenseProduct<R, S> A) {
  const Long task = Long(blockIdx.x) * warps + threadIdx.x / warp_size;
  const Long row = task / A.count, piece = task % A.count;
  const Long last = row < A.rows ? smaller((piece + 1) * A.length, A.width) : 0;
  R sum = 0;
  for (Long k = piece * A.length + threadIdx.x % warp_size; k < last; k += warp_size)
    sum = merge<Rule::adds>(sum, Rule::of(R(A.values[row * A.width + k]), A.v[k]));
  sum = reduce_lanes<Rule::adds>(sum, warp_size);
  if (row < A.rows && threadIdx.x % warp_size == 0) A.pieces[piece * A.rows + row] = sum;
}

// The transposed product: a thread for each piece of each column. It skips the vector's zeros.
template <class Rule, class R, class S>
__global__ void GS_BOUNDS dense_columns(DenseProduct<R, S> A) {
  const Long task = Long(blockIdx.x) * block_size + threadIdx.x;
  if (task >= A.rows * A.count) return;
  const Long column = task % A.rows, piece = task / A.rows;
  R sum = 0;
  for (Long k = piece * A.length; k < smaller((piece + 1) * A.length, A.width); ++k)
    if (A.v[k] != 0)
      sum = merge<Rule::adds>(sum, Rule::of(R(A.values[k * A.rows + column]), A.v[k]));
  A.pieces[task] = sum;
}

}  // namespace gs
