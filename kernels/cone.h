// What the routines of second-order cones share. A cone's first row is its head, and the others
// are its tail; J negates the tail.
//
// A routine's call operator takes one cone, and sets its terms, which the launcher reduces as it
// does a kernel's. A team works on the cone: one thread, or a GPU's block. All its members run the
// operator and find the same totals. So a routine reads a head before its first total, and changes
// it only after one; and in the tail, each member keeps to its own rows.
#pragma once
#include "common.h"

namespace gs {

template <int Sums = 0, int Maxima = 0>
using ConeRoutine = Kernel<Sums, Maxima>;

template <int Count>
struct Totals {
  double of[Count];
  GS_FN double& operator[](int k) { return of[k]; }
  GS_FN double operator[](int k) const { return of[k]; }
};

// A team of one. A `Size` of zero is not known when compiling.
template <int Size = 0>
struct Alone {
  Long index;
  Long head;
  Long size;

  GS_FN bool leads() const { return true; }

  template <class Visit>
  GS_FN void tail(Visit visit) const {
    for (Long k = 1; k < (Size ? Size : size); ++k) visit(head + k);
  }

  template <bool Adds>
  GS_FN double joined(double own) const {
    return own;
  }
};

// The sums over the tail of the `Totals` that `terms` returns for a row; or their maxima.
template <bool Adds = true, class Team, class Terms>
GS_FN auto over_tail(const Team& cone, Terms terms) {
  decltype(terms(0)) totals{};
  constexpr int count = sizeof totals / sizeof(double);
  cone.tail([&](Long i) {
    const auto own = terms(i);
    for (int k = 0; k < count; ++k) totals[k] = merge<Adds>(totals[k], own[k]);
  });
  for (int k = 0; k < count; ++k) totals[k] = cone.template joined<Adds>(totals[k]);
  return totals;
}

template <class Team, class Term>
GS_FN double tail_sum(const Team& cone, Term term) {
  return over_tail(cone, [&](Long i) { return Totals<1>{term(i)}; })[0];
}

// The projection onto the cone of a vector with this head, whose tail has this squared length.
struct Projected {
  double head;
  double share;  // of the tail
  double squared_distance;

  GS_FN Projected(double own, double squares) {
    const double length = root(squares);
    const bool inside = length <= own;
    head = inside ? own : larger(own + length, 0.0) / 2;
    share = inside ? 1 : quotient(head, length);
    squared_distance = square(own - head) + square(1 - share) * squares;
  }
};

// Gives each row the largest size in its cone.
struct ConeLargest : ConeRoutine<> {
  double* sizes;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const double first = sizes[cone.head];
    const auto rest = over_tail<false>(cone, [&](Long i) { return Totals<1>{sizes[i]}; });
    const double largest = larger(first, rest[0]);
    cone.tail([&](Long i) { sizes[i] = largest; });
    if (cone.leads()) sizes[cone.head] = largest;
  }
};

// As RowResiduals, for rows whose activity less b must lie in the cone.
struct ConeResiduals : ConeRoutine<3> {
  const double* activity;
  const double* y;
  const double* b;
  const double* scale;
  double weight;

  template <class Team>
  GS_FN void operator()(const Team& cone, double* term) const {
    const Long h = cone.head;
    const auto tail = over_tail(cone, [&](Long i) {
      return Totals<3>{square(activity[i] - weight * b[i]), square(y[i]), b[i] * y[i]};
    });
    term[0] = Projected(activity[h] - weight * b[h], tail[0]).squared_distance / square(scale[h]);
    term[1] = Projected(y[h], tail[1]).squared_distance * square(scale[h]);
    term[2] = b[h] * y[h] + tail[2];
  }
};

// For `split`, whose σ is s[1]. It changes the activity, so that the step of an equation with the
// right-hand side b lands on the projection of where it would have.
struct ConeActivity : ConeRoutine<> {
  double* activity;
  const double* y;
  const double* b;
  const double* s;

  template <class Team>
  GS_FN void operator()(const Team& cone, double*) const {
    const double inverse = 1 / s[1];
    const auto stepped = [&](Long i) { return y[i] * inverse + b[i] - activity[i]; };
    const double head = stepped(cone.head);
    const Projected to(head, tail_sum(cone, [&](Long i) { return square(stepped(i)); }));
    cone.tail([&](Long i) { activity[i] += (1 - to.share) * stepped(i); });
    if (cone.leads()) activity[cone.head] += head - to.head;
  }
};

}  // namespace gs
