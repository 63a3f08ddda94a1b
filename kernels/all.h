// Every kernel. gpusaddle/backends/reference holds a twin of each, under the same name.
#pragma once
#include "barrier.h"
#include "batch.h"
#include "batch_kkt.h"
#include "cone_barrier.h"
#include "finish.h"
#include "krylov.h"
#include "minres.h"
#include "payoffs.h"
#include "projection.h"
#include "repeated.h"
#include "residuals.h"
#include "smooth.h"
#include "split.h"
#include "tree.h"
#include "vectors.h"

// clang-format off
#define GS_KERNELS(X) \
  X(Store) X(Combine) X(Scale) X(ScaleDifference) X(Reciprocal) X(Dot) X(EvenOut) X(Tick) \
  X(RowResiduals) X(ColumnResiduals) \
  X(PrimalStep) X(DualStep) X(PrimalProbe) X(DualProbe) X(ProximalPoint) X(ProximalSlope) \
  X(BarrierHessian) X(BarrierBox) X(BarrierPredictor) X(BarrierMehrotra) X(BarrierGondzio) \
  X(BarrierRowsIn) X(BarrierRowsOut) \
  X(BarrierTrial) X(BarrierDirection) X(BarrierBlend) \
  X(BarrierBlockers) X(BarrierMove) X(BarrierDrift) \
  X(Residual) X(ResidualNorm) X(Curvature) X(CgMove) X(CgTurn) X(Relax) \
  X(MinresLanczos) X(MinresRotate) X(MinresMove) \
  X(SquaresHessian) X(HessianApply) X(SecantStep) X(SecantPair) \
  X(ProjectionShift) X(ProjectionCount) X(ProjectionStep) X(ProjectionProbe) X(Regret)

// Routines: structs of 8-byte fields whose call operator does one of many independent tasks.
#define GS_ROUTINES(X) \
  X(RegretUp) X(PlanDown) X(BestUp) X(BlendBest) X(BatchBarrier) X(BatchSolve) \
  X(ScatterLines) X(AddPieces) X(CollectWeights) X(PanelProduct) \
  X(BlockProduct) X(BlockFactor) X(BlockForward) X(BlockBackward)

// Routines whose task is a second-order cone. See cone.h.
#define GS_CONE_ROUTINES(X) \
  X(ConeLargest) X(ConeResiduals) X(ConeActivity) X(ConeShift) X(ConeScaling) X(ConeDirection) \
  X(ConeTrial) X(ConeMehrotra) X(ConeGondzio) X(ConeMove) X(ConeBlocks) X(ConeHessianResidual)
// clang-format on
