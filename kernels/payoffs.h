// Products with a game's payoffs that skip the zeros of the plan. The values are floats or doubles,
// as `bytes` says. The vectors are doubles.
#pragma once
#include "pack.h"

namespace gs {

// A sparse product, by the lines of the inputs. A team of tasks takes a run of those lines, and
// adds them up in a piece of its own. It is one task on the CPU, and a block on a GPU.
struct ScatterLines {
  const int* edges;  // each piece's first line
  const int* starts;
  const void* indices;
  Long index_bytes;
  const void* values;
  Long bytes;
  const double* v;
  Long outputs;
  double* pieces;

  GS_FN void operator()(Long task) const {
    if (index_bytes == 2) {
      bytes == 4 ? run<unsigned short, float>(task) : run<unsigned short, double>(task);
    } else {
      bytes == 4 ? run<int, float>(task) : run<int, double>(task);
    }
  }

  template <class I, class S>
  GS_FN void run(Long task) const {
    const I* targets = static_cast<const I*>(indices);
    const S* entries = static_cast<const S*>(values);
    const Long piece = task / tasks_of_block;
    const int own = task % tasks_of_block;
    double* sums = pieces + piece * outputs;
    for (Long i = own; i < outputs; i += tasks_of_block) sums[i] = 0;
    for (int j = edges[piece]; j < edges[piece + 1]; ++j) {
      const double weight = v[j];
      if (weight == 0) continue;
      meet_block();  // a line's outputs differ, but two lines may share some
      const Long last = starts[j + 1];
      GS_UNROLLED
      for (Long k = starts[j] + own; k < last; k += tasks_of_block)
        sums[targets[k]] += weight * entries[k];
    }
  }
};

// A task is an output.
struct AddPieces {
  const double* pieces;
  Long piece_count;
  Long outputs;
  const int* order;  // each one's number in `out`
  double* out;

  GS_FN void operator()(Long i) const {
    double total = 0;
    for (Long piece = 0; piece < piece_count; ++piece) total += pieces[piece * outputs + i];
    out[order[i]] = total;
  }
};

// Dense blocks, of which those of one kind are one matrix with its rows and columns scaled.
//
// That matrix is kept in panels: some of its outputs side by side, for one input after another.
// Each block's inputs are cut into chunks, so that a panel's part for one stays in the cache while
// the blocks of the kind take their turns.
struct DenseBlocks {
  static constexpr int panel_bytes = 256;
  static constexpr int chunk = 96;        // inputs
  static constexpr int most_blocks = 32;  // that take turns
  // Entries and weights are scaled to about 2⁴⁸, and dropped below this. So no product of two is a
  // subnormal float, which would be slow.
  static constexpr double least = 0x1p-60;

  Long bytes;
  const int* chunks;  // each one's first input, among those of all the blocks
  int* counts;        // of its nonzeros, which lie from there on in:
  int* lines;         // their numbers within the chunk
  void* weights;
};

// Finds each chunk's nonzeros.
struct CollectWeights : DenseBlocks {
  const int* inputs;
  const double* scales;
  const double* v;

  GS_FN void operator()(Long task) const { bytes == 4 ? run<float>(task) : run<double>(task); }

  template <class S>
  GS_FN void run(Long task) const {
    const int first = chunks[task];
    const int last = chunks[task + 1];
    int found = first;
    for (int j = first; j < last; ++j) {
      const double weight = scales[j] * v[inputs[j]];
      static_cast<S*>(weights)[found] = S(weight);
      lines[found] = j - first;
      found += sizeof(S) == 4 ? magnitude(weight) >= least : weight != 0;
    }
    counts[task] = found - first;
  }
};

// Left to itself, GCC may interleave two lines of a panel, and then not vectorise them.
template <class S>
struct Register {
#if defined(__GNUC__) && !defined(GS_DEVICE)
  typedef S Vector __attribute__((vector_size(32), aligned(sizeof(S))));
#else
  using Vector = S;
#endif
};

// A team of tasks takes one panel, for several blocks. It is one task on the CPU; on a GPU it has
// one for each output, and takes one block.
struct PanelProduct : DenseBlocks {
  const Long* jobs;
  const void* values;
  const int* outputs;
  const double* scales;
  double* out;

  static constexpr int fewest_sharing = 4;  // blocks, which between them read most of the lines

  struct Job {
    Long first_value;
    Long first_chunk;
    Long chunks;  // of each block
    Long blocks;
    Long first_output;
    Long height;  // the outputs of each block
    Long used;    // and those of them in this panel
  };

  GS_FN void operator()(Long task) const { bytes == 4 ? run<float>(task) : run<double>(task); }

  template <class S>
  GS_FN void run(Long task) const {
    constexpr int width = panel_bytes / sizeof(S);
    constexpr int lanes = tasks_of_block == 1 ? width : 1;
    const Job job = reinterpret_cast<const Job*>(jobs)[task * lanes / width];
    const int own = task * lanes % width;
    const S* panel = static_cast<const S*>(values) + job.first_value + own;
    double totals[lanes == 1 ? 1 : most_blocks][lanes];
    for (int b = 0; b < job.blocks; ++b)
      for (int l = 0; l < lanes; ++l) totals[b][l] = 0;
    for (Long c = 0; c < job.chunks; ++c) {
      const S* part = panel + c * chunk * width;
      for (int b = 0; b < job.blocks; ++b) {
        if (job.blocks >= fewest_sharing) read_ahead(part, b, job.blocks);
        add_chunk<S, width>(part, job.first_chunk + b * job.chunks + c, totals[b]);
      }
    }
    for (int b = 0; b < job.blocks; ++b) {
      const Long first = job.first_output + b * job.height + own;
      for (int l = 0; l < lanes && own + l < job.used; ++l)
        out[outputs[first + l]] = scales[first + l] * totals[b][l];
    }
  }

  // Asks the memory for one of several shares of the next chunk's part of the panel.
  static GS_FN void read_ahead(const void* part, int share, int shares) {
    constexpr int cache_lines = chunk * panel_bytes / 64;
    for (int k = cache_lines * share / shares; k < cache_lines * (share + 1) / shares; ++k)
      prefetch(static_cast<const char*>(part), 64 * (cache_lines + k));
  }

  // A chunk's sum is short enough for the values' own precision.
  template <class S, int Width, int Lanes>
  GS_FN void add_chunk(const S* part, Long c, double (&totals)[Lanes]) const {
    const S* weight = static_cast<const S*>(weights) + chunks[c];
    const int* line = lines + chunks[c];
    using Vector = typename Register<S>::Vector;
    constexpr int registers = Lanes * sizeof(S) / sizeof(Vector);
    Vector sums[registers] = {};
    for (Long n = 0, count = counts[c]; n < count; ++n) {
      const Vector* entries = reinterpret_cast<const Vector*>(part + Long(line[n]) * Width);
      for (int r = 0; r < registers; ++r) sums[r] += weight[n] * entries[r];
    }
    for (int l = 0; l < Lanes; ++l) totals[l] += reinterpret_cast<const S*>(sums)[l];
  }
};

}  // namespace gs
