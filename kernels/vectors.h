// Small general updates, each of which can ride on a product.
#pragma once
#include "common.h"

namespace gs {

template <class R>
struct Store : Kernel<> {
  R* out;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) { out[i] = t; };
  }
};

template <class R>
struct Combine : Kernel<> {
  R* out;
  double a;
  double b;
  const R* u;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) { out[i] = R(a) * t + R(b) * u[i]; };
  }
};

template <class R>
struct Scale : Kernel<> {
  R* out;
  const R* d;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) { out[i] = d[i] * t; };
  }
};

template <class R>
struct ScaleDifference : Kernel<> {
  R* out;
  const R* d;
  double a;
  const R* u;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) { out[i] = d[i] * (R(a) * t - u[i]); };
  }
};

template <class R>
struct Reciprocal : Kernel<> {
  R* out;
  double a;
  double shift;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) { out[i] = R(a) / (t + R(shift)); };
  }
};

template <class R>
struct Dot : Kernel<1> {
  const R* u;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) { term[0] = double(t) * u[i]; };
  }
};

// A line that is as good as empty keeps its factor, which could otherwise overflow.
// Term: how far any other's size is from 1, as a factor.
template <class R>
struct EvenOut : Kernel<0, 1> {
  R* factor;
  const R* sizes;
  GS_FN auto body() const {
    return [*this](Long i, R, auto& term) {
      const R size = sizes[i] > R(1e-30) ? sizes[i] : R(1);
      factor[i] /= R(root(size));
      term[0] = larger(size, 1 / size);
    };
  }
};

// Launched on one element: advances a counter that lives on the device.
template <class R>
struct Tick : Kernel<> {
  double* counter;
  double by;
  GS_FN auto body() const {
    return [*this](Long, R, auto&) { counter[0] += by; };
  }
};

}  // namespace gs
