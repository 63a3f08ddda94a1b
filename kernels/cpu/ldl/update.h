// What earlier panels take from a later one, in register tiles.
#pragma once
#include <memory>

#include "layout.h"
#include "vectors.h"

namespace gs::ldl {

template <class Real>
struct Target {
  Real* values;
  int width;
  double* terms;  // the magnitudes that each entry of its diagonal has lost
};

// target[at[i]][at[j]] −= Σₖ source[i][k]·inverse[k]·source[j][k], for i < rows and j < columns.
// Entries above the target's diagonal may or may not be updated.
template <class Real>
struct Update {
  const Real* source;
  const double* inverse;
  int rows, columns, depth;
  const int* at;
};

// Of one target, which they pass over together. Their depths come to `widest` at the most.
template <class Real>
struct Updates {
  static constexpr int most = 12;
  int count = 0;
  Update<Real> each[most];
};

template <class Real, int Bytes, int Rows>
struct Tiles {
  using V = Vectors<Real, Bytes>;
  using Vector = typename V::Vector;
  static constexpr int Lanes = V::Lanes;
  static constexpr int breadth = 2 * Lanes;  // of a tile
  static constexpr int band = 24;            // rows, which stay in the first-level cache

  // A vector's worth of the target's columns, and for each the column of a tile that it takes.
  struct Window {
    typename V::Pick picks[Lanes];
    int place;
  };

  // Columns of an update that go into one tile. Each of its vectors may be a run of the target's
  // columns, with zeros for those that the source lacks. Where that would be too many zeros, the
  // vectors are full, and are dealt out.
  struct Stripe {
    int first, count;             // its first column, and its vectors
    int places[2];                // of those in the target
    const Window *windows, *end;  // none, unless it is dealt out
    Vector* packed;               // times the reciprocals
  };

  struct Stripes {
    int count;
    int pace;  // in entries for each step, at which the tiles of a row prefetch as many rows
    Stripe each[widest / breadth + 1];
    Window windows[widest];
  };

  // Only AVX-512 can pick from two vectors in one step. Elsewhere single numbers are dealt out.
  static constexpr bool has_windows = Bytes == 64;
  static constexpr int dealing_cost = has_windows ? 2 : 10;  // in steps of a tile's depth

  // Takes columns from j on, gives each one of the `lanes`, and returns their end.
  static GS_INLINE int plan(const Update<Real>& u, int width, int j, Stripe& stripe, int* lanes,
                            Window*& window) {
    stripe = {j, 0, {}, window, window, nullptr};
    for (; stripe.count < 2 && j < u.columns; ++stripe.count) {
      const int place = stripe.places[stripe.count] = std::min(u.at[j], width - Lanes);
      for (; j < u.columns && u.at[j] < place + Lanes; ++j)
        lanes[j - stripe.first] = stripe.count * Lanes + u.at[j] - place;
    }
    const int full = std::min(breadth, u.columns - stripe.first);
    const int vectors = (full + Lanes - 1) / Lanes;
    const int padded_cost = stripe.count * u.depth * full;
    const int dealt_cost = vectors * (u.depth + dealing_cost) * (j - stripe.first);
    if (width >= Lanes && padded_cost <= dealt_cost) return j;
    stripe.count = vectors;
    for (j = stripe.first; j < stripe.first + full; ++window) {
      window->place = std::min(u.at[j], width - Lanes);
      std::fill_n(window->picks, Lanes, -1);
      for (; j < stripe.first + full && u.at[j] < window->place + Lanes; ++j)
        window->picks[u.at[j] - window->place] = lanes[j - stripe.first] = j - stripe.first;
    }
    stripe.end = window;
    return j;
  }

  // Of its columns up to `last`, each of which has one of the `lanes`.
  static GS_INLINE void pack(const Update<Real>& u, const Stripe& stripe, int last,
                             const int* lanes, double* terms) {
    static constexpr Real zeros[widest] = {};
    const Real* rows[breadth];
    std::fill_n(rows, breadth, zeros);
    for (int j = stripe.first; j < last; ++j)
      rows[lanes[j - stripe.first]] = u.source + j * u.depth;
    Real taken[breadth];
    for (int v = 0, stride = stripe.count; v < stride; ++v) {
      Vector* out = stripe.packed + v;
      to_lanes<V>(rows + v * Lanes, u.depth, out, stride);
      Vector sum{};
      for (int k = 0; k < u.depth; ++k) {
        const Vector entries = out[k * stride];
        const Vector product = entries * (out[k * stride] = entries * Real(u.inverse[k]));
        sum += product < 0 ? -product : product;
      }
      V::at(taken + v * Lanes) = sum;
    }
    for (int j = stripe.first; j < last; ++j) terms[u.at[j]] += taken[lanes[j - stripe.first]];
  }

  // Returns the end of what it has packed.
  static GS_INLINE Vector* prepare(const Update<Real> u, const Target<Real>& to, Stripes& stripes,
                                   Vector* packed) {
    Window* window = stripes.windows;
    stripes.count = 0;
    for (int j = 0; j < u.columns;) {
      Stripe& stripe = stripes.each[stripes.count++];
      int lanes[breadth];
      j = plan(u, to.width, j, stripe, lanes, window);
      stripe.packed = packed;
      pack(u, stripe, j, lanes, to.terms);
      packed += stripe.count * u.depth;
    }
    stripes.pace = (Rows + stripes.count - 1) / stripes.count;
    return packed;
  }

  // A tile's rows, of the source and of the target.
  struct Lines {
    const Real* in[Rows];
    Real* out[Rows];
    const Real* ahead;  // runs through the source's later rows, by `pace` entries for each step
    int pace;
    bool cold;  // whether no other update has just been at the target's rows
  };

  template <int Count>
  static GS_INLINE void tile(const Update<Real>& u, int width, const Stripe& stripe, Lines& lines) {
    if (lines.cold) {
#pragma GCC unroll 12
      for (int r = 0; r < Rows; ++r)
        for (int k = breadth; k > 0; k -= 64 / sizeof(Real))
          prefetch(lines.out[r], stripe.places[0] + k - 1);
    }
    const Vector* b = stripe.packed;
    Vector sum[Rows][Count] = {};
    Long k = 0;
    do {
      prefetch(lines.ahead += lines.pace, 0);
#pragma GCC unroll 12
      for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 2
        for (int v = 0; v < Count; ++v) sum[r][v] += lines.in[r][k] * b[k * Count + v];
    } while (++k < u.depth);
    if (stripe.windows == stripe.end) {
#pragma GCC unroll 2
      for (int v = 0; v < Count; ++v) {
        const int place = stripe.places[v];
#pragma GCC unroll 12
        for (int r = 0; r < Rows; ++r) V::at(lines.out[r] + place) -= sum[r][v];
      }
    } else if (has_windows && width >= Lanes) {
      for (const Window *window = stripe.windows, *end = stripe.end; window < end; ++window) {
        const auto picks = *reinterpret_cast<const typename V::Picks*>(window->picks);
        const int first = window->place;
#pragma GCC unroll 12
        for (int r = 0; r < Rows; ++r)
          V::at(lines.out[r] + first) -= V::shuffled(sum[r][0], sum[r][Count - 1], picks);
      }
    } else {
      Real spilled[Rows][Count * Lanes];
#pragma GCC unroll 12
      for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 2
        for (int v = 0; v < Count; ++v) V::at(spilled[r] + v * Lanes) = sum[r][v];
      for (int c = 0; c < std::min(Count * Lanes, u.columns - stripe.first); ++c) {
        const int to = u.at[stripe.first + c];
#pragma GCC unroll 12
        for (int r = 0; r < Rows; ++r) lines.out[r][to] -= spilled[r][c];
      }
    }
  }

  // The tiles from row i on. What they find below the source's last row goes to `spare`.
  static GS_INLINE void update_rows(const Update<Real> u, const Target<Real> to,
                                    const Stripes& stripes, int i, Real* spare, bool cold) {
    Lines lines;
    lines.cold = cold;
#pragma GCC unroll 12
    for (int r = 0; r < Rows; ++r) {
      const int own = std::min(i + r, u.rows - 1);
      lines.in[r] = u.source + Long(own) * u.depth;
      lines.out[r] = own < i + r ? spare + r * widest : to.values + Long(u.at[own]) * to.width;
    }
    lines.ahead = lines.in[0] + band * u.depth;
    lines.pace = stripes.pace;
    for (const Stripe& stripe : Span<Stripe>{stripes.each, stripes.each + stripes.count}) {
      if (stripe.first >= i + Rows) return;
      if (stripe.count == 2) {
        tile<2>(u, to.width, stripe, lines);
      } else {
        tile<1>(u, to.width, stripe, lines);
      }
    }
  }

  // Band by band, so that the target's rows come from the memory once for all the updates.
  static GS_INLINE void update(const Updates<Real>& updates, const Target<Real>& to) {
    struct Store {  // which is too large for a stack
      alignas(64) Real packed[widest * (widest + Lanes)];
      Real spare[Rows * widest];
      Stripes stripes[Updates<Real>::most];
    };
    static thread_local const auto own = std::make_unique<Store>();
    Store& store = *own;
    Vector* packed = reinterpret_cast<Vector*>(store.packed);
    int tops[Updates<Real>::most] = {};
    for (int k = 0; k < updates.count; ++k)
      packed = prepare(updates.each[k], to, store.stripes[k], packed);
    for (int edge = 0; edge < INT_MAX;) {
      edge = INT_MAX;
      for (int k = 0; k < updates.count; ++k)
        if (tops[k] + band < updates.each[k].rows)
          edge = std::min(edge, updates.each[k].at[tops[k] + band]);
      for (int k = 0; k < updates.count; ++k) {
        const Update<Real>& u = updates.each[k];
        for (; tops[k] < u.rows && u.at[tops[k]] < edge; tops[k] += Rows)
          update_rows(u, to, store.stripes[k], tops[k], store.spare, k == 0);
      }
    }
  }
};

}  // namespace gs::ldl
