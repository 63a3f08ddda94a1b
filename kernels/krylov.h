// Krylov updates with their reductions. Step lengths are quotients of sums that earlier kernels
// left on the device, so an iteration never waits for the host.
#pragma once
#include "common.h"

namespace gs {

// t = Mu. Sets out = b − (M + diag(shift))u. Terms: ‖out‖², ‖b‖².
template <class R>
struct Residual : Kernel<2> {
  R* out;
  const R* b;
  const R* shift;
  const R* u;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R left = b[i] - t - shift[i] * u[i];
      term[0] = square(left);
      term[1] = square(b[i]);
      out[i] = left;
    };
  }
};

// The same, where only ‖out‖² is wanted.
template <class R>
struct ResidualNorm : Kernel<1> {
  const R* b;
  const R* shift;
  const R* u;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) { term[0] = square(b[i] - t - shift[i] * u[i]); };
  }
};

// t = Mp. Sets q = (M + diag(shift))p. Term: pᵀq.
template <class R>
struct Curvature : Kernel<1> {
  R* q;
  const R* shift;
  const R* p;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto& term) {
      const R image = t + shift[i] * p[i];
      q[i] = image;
      term[0] = double(image) * p[i];
    };
  }
};

// t = Mp again, as q. Terms: rᵀDr for the diagonal preconditioner D, and ‖r‖².
template <class R>
struct CgMove : Kernel<2> {
  R* x;
  R* r;
  R* z;
  const R* p;
  const R* diagonal;
  const double* rho;
  const double* curvature;
  GS_FN auto body() const {
    const R alpha = quotient(rho[0], curvature[0]);
    return [*this, alpha](Long i, R t, auto& term) {
      const R left = r[i] - alpha * t, smoothed = diagonal[i] * left;
      x[i] += alpha * p[i];
      r[i] = left;
      z[i] = smoothed;
      term[0] = double(left) * smoothed;
      term[1] = square(left);
    };
  }
};

// t = the preconditioned residual.
template <class R>
struct CgTurn : Kernel<> {
  R* p;
  const double* rho;
  const double* last_rho;
  GS_FN auto body() const {
    const R beta = quotient(rho[0], last_rho[0]);
    return [*this, beta](Long i, R t, auto&) { p[i] = t + beta * p[i]; };
  }
};

// t = Mx. One damped Jacobi sweep on Mx = b, into another vector.
template <class R>
struct Relax : Kernel<> {
  R* out;
  const R* x;
  const R* b;
  const R* diagonal;
  GS_FN auto body() const {
    return [*this](Long i, R t, auto&) { out[i] = x[i] + diagonal[i] * (b[i] - t); };
  }
};

}  // namespace gs
