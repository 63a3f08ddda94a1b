"""The efficient frontier of 2,000 assets under a factor model, whose covariance is never formed."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

import gpusaddle as gs

rng, assets = np.random.default_rng(0), 2000
loadings, own = 0.05 * rng.standard_normal((assets, 8)) + 0.03, rng.uniform(0.01, 0.09, assets)
returns = 0.02 + loadings.sum(axis=1) / 5 + 0.01 * rng.standard_normal(assets)
risk = LinearOperator(
    (assets, assets), lambda w: loadings @ (loadings.T @ w) + own * w, dtype=float
)

# Fully invested, long only, and at most 2% in any one asset.
qp = gs.QuadraticProgram(risk, 0 * returns, np.ones((1, assets)), 1, 1, upper=0.02)
print("return  volatility  holdings")
for appetite in (0.01, 0.05, 0.2):
    weights = gs.solve(qp.replace(c=-appetite * returns)).x
    volatility = np.sqrt(weights @ risk.matvec(weights))
    print(f"{returns @ weights:6.1%}  {volatility:10.1%}  {np.count_nonzero(weights > 1e-6):8}")
