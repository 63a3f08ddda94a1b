"""Model predictive control: a cart is brought to the origin, under gusts and a speed limit."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

horizon, dt = 20, 0.2
drift, push = np.array([[1, dt], [0, 1]]), np.array([[dt**2 / 2], [dt]])

# The variables are each period's position and speed, and then each period's force.
dynamics = sp.eye_array(2 * horizon) - sp.kron(sp.eye_array(horizon, k=-1), drift)
A = sp.hstack([dynamics, -sp.kron(sp.eye_array(horizon), push)])
weights = np.append(np.tile([1, 0.1], horizon), np.full(horizon, 0.05))
reach = np.append(np.tile([np.inf, 1.5], horizon), np.ones(horizon))
solver = gs.Solver(gs.QuadraticProgram(weights, 0 * weights, A, 0, 0, -reach, reach))

rng, state, sides = np.random.default_rng(0), np.array([8.0, 0]), np.zeros(2 * horizon)
print("time  position  speed  force")
for period in range(51):
    sides[:2] = drift @ state  # only the first period's equations change
    solver.update(row_lower=sides, row_upper=sides)
    force = solver.solve().x[2 * horizon]
    if period % 10 == 0:
        print(f"{period * dt:4.0f}  {state[0]:8.2f}  {state[1]:5.2f}  {force:5.2f}")
    state = drift @ state + push[:, 0] * (force + 0.1 * rng.standard_normal())
