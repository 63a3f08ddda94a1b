// The updates of preconditioned MINRES (Paige and Saunders). Its scalars live in `s`.
#pragma once
#include "common.h"

namespace gs {

namespace minres {
enum Slot {
  alpha,
  next_beta2,
  beta,
  last_beta,
  cosine,
  sine,
  dbar,
  epsilon,
  left,
  w1,
  w2,
  w0,
  phi
};
}

// t = Kv. The Lanczos recurrence, and the preconditioner's diagonal part. Term: rᵀz.
template <class R>
struct MinresLanczos : Kernel<1> {
  R* r;
  R* last_r;
  R* z;
  const R* diagonal;
  const double* s;
  GS_FN auto body() const {
    using namespace minres;
    const R a = quotient(s[alpha], s[beta]), b = quotient(s[beta], s[last_beta]);
    return [*this, a, b](Long i, R t, auto& term) {
      const R now = r[i], next = t - a * now - b * last_r[i], smoothed = diagonal[i] * next;
      last_r[i] = now;
      r[i] = next;
      z[i] = smoothed;
      term[0] = double(next) * smoothed;
    };
  }
};

// Launched on one element: the next Givens rotation, and the weights that MinresMove needs.
template <class R>
struct MinresRotate : Kernel<> {
  double* s;
  GS_FN auto body() const {
    return [*this](Long, R, auto&) {
      using namespace minres;
      const double next = root(larger(s[next_beta2], 0.0));
      const double delta = s[cosine] * s[dbar] + s[sine] * s[alpha];
      const double gbar = s[sine] * s[dbar] - s[cosine] * s[alpha];
      const double inverse = quotient(1.0, root(gbar * gbar + next * next));
      s[w0] = inverse;
      s[w1] = -delta * inverse;
      s[w2] = -s[epsilon] * inverse;
      s[epsilon] = s[sine] * next;
      s[dbar] = -s[cosine] * next;
      s[cosine] = gbar * inverse;
      s[sine] = next * inverse;
      s[phi] = s[cosine] * s[left];
      s[left] *= s[sine];
      s[last_beta] = s[beta];
      s[beta] = next;
    };
  }
};

// t = the preconditioned residual. Moves x along the new direction, and normalises the next v.
template <class R>
struct MinresMove : Kernel<> {
  R* x;
  R* v;
  R* w;
  R* last_w;
  const double* s;
  GS_FN auto body() const {
    using namespace minres;
    const R a = s[w0], b = s[w1], c = s[w2], length = s[phi], unit = quotient(1.0, s[beta]);
    return [*this, a, b, c, length, unit](Long i, R t, auto&) {
      const R now = w[i], next = a * v[i] + b * now + c * last_w[i];
      last_w[i] = now;
      w[i] = next;
      x[i] += length * next;
      v[i] = unit * t;
    };
  }
};

}  // namespace gs
