"""Benders's method: what capacity to build, before it is known which of 30 demands will come."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

rng, plants, towns, scenarios = np.random.default_rng(0), 5, 8, 30
price, freight = rng.uniform(2, 4, plants), rng.uniform(1, 9, (plants, towns))
demands = rng.uniform(5, 15, (scenarios, towns))

# The second stage ships to the towns. Its rows are the plants' output and the towns' supply.
output, supply = sp.kron(sp.eye(plants), np.ones(towns)), sp.kron(np.ones(plants), sp.eye(towns))
rows = sp.vstack([output, supply])
shipping = gs.Solver(gs.LinearProgram(freight.ravel(), rows, None, None))
# The first stage has the capacities, and a bound on the mean cost of shipping.
master = gs.Solver(gs.LinearProgram(np.append(price, 1), None, None, None))

while True:
    plan = master.solve()
    capacity, slopes, cost = plan.x[:plants], np.zeros(plants), 0.0
    for demand in demands:
        shipping.update(
            row_lower=np.append(np.full(plants, -np.inf), demand),
            row_upper=np.append(capacity, np.full(towns, np.inf)),
        )
        result = shipping.solve()
        if result.status == "infeasible":  # the ray says what the capacities must offer
            master.add_rows([*-result.ray[:plants], 0], result.ray[plants:] @ demand, None)
            break
        slopes, cost = slopes + result.y[:plants] / scenarios, cost + result.objective / scenarios
    else:
        if cost <= plan.x[-1] + 1e-7 * cost:
            break
        master.add_rows([*-slopes, 1], cost - slopes @ capacity, None)

# The same as one LP, to compare.
built = sp.vstack([-sp.eye(plants), sp.csr_array((towns, plants))] * scenarios)
whole = gs.LinearProgram(
    np.append(price, np.tile(freight.ravel() / scenarios, scenarios)),
    sp.hstack([built, sp.kron(sp.eye(scenarios), rows)]),
    np.hstack([np.full((scenarios, plants), -np.inf), demands]).ravel(),
    np.tile([0] * plants + [np.inf] * towns, scenarios),
)
print(f"by Benders's method {plan.objective:.3f}, as one LP {gs.solve(whole).objective:.3f}")
