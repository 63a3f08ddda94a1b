"""Learning how the weather sets each road's cost, from nothing but the routes that drivers took."""

import numpy as np

import gpusaddle as gs

SIDE, DAYS = 4, 100
nodes = np.arange(SIDE**2).reshape(SIDE, SIDE)
tails = np.append(nodes[:, :-1], nodes[:-1])  # the roads lead east and south
heads = np.append(nodes[:, 1:], nodes[1:])
flow = np.eye(nodes.size)[:, tails] - np.eye(nodes.size)[:, heads]
supply = np.eye(nodes.size)[0] - np.eye(nodes.size)[-1]
route = gs.LinearProgram(np.ones(len(tails)), flow, supply, supply)

rng = np.random.default_rng(0)
weather = rng.standard_normal((DAYS, 3))
seen = gs.solve(gs.Batch(route, c=weather @ rng.standard_normal((3, len(tails))))).x

effects = 0.01 * rng.standard_normal((3, len(tails)))
for epoch in range(41):
    days = gs.Batch(route, c=weather @ effects)
    result = gs.solve(days)
    if epoch % 20 == 0:
        right = np.mean(abs(result.x - seen).max(axis=1) < 0.5)
        print(f"epoch {epoch}: {right:.0%} of the routes are right")
    smooth = gs.derivative(days, result, smoothing=0.05)
    effects -= 2 / DAYS * weather.T @ smooth.backward(x=smooth.x - seen)["c"]
