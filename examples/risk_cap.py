"""The most return from 2,000 assets under a cap on the volatility, and the price of that cap."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

rng, assets = np.random.default_rng(0), 2000
loadings, own = 0.05 * rng.standard_normal((assets, 8)) + 0.03, rng.uniform(0.01, 0.09, assets)
returns = 0.02 + loadings.sum(axis=1) / 5 + 0.01 * rng.standard_normal(assets)

# Fully invested, long only, and at most 2% in any one asset.
lp = gs.LinearProgram(returns, np.ones((1, assets)), 1, 1, upper=0.02, maximize=True)

# The covariance is RᵀR, so the volatility is ‖Rw‖. The cone says that cap ≥ ‖Rw‖.
R = sp.vstack([loadings.T, sp.diags_array(np.sqrt(own))])
G = sp.vstack([sp.csr_array((1, assets)), R])
head = np.eye(1, G.shape[0])[0]
solver = gs.Solver(gs.ConeProgram(lp, G, 0, gs.SecondOrder(G.shape[0])))

print("  cap  return  return for each further unit of risk")
for cap in (0.005, 0.05, 0.1, 0.15):
    solver.update(h=cap * head)
    result = solver.solve()
    if result.status == "optimal":
        print(f"{cap:5.1%}  {result.objective:6.1%}  {-result.z[0]:.2f}")
    else:
        print(f"{cap:5.1%}  {result.status}")
