"""Seeded families of problems, for benchmarks and experiments.

`size` multiplies the number of nonzeros, roughly; 1 is the base size of the benchmarks. Every
problem is feasible and bounded by construction.

>>> flow2d(size=0.001).shape
(81, 288)
"""

import numpy as np
import scipy.sparse as sp

from .backends import HostArray
from .problems import validation
from .problems.linear import LinearProgram
from .problems.quadratic import QuadraticProgram

__all__ = [
    "cover",
    "flow2d",
    "flow3d",
    "game",
    "lasso",
    "mpc",
    "multi",
    "portfolio",
    "powerlaw",
    "regression",
    "staircase",
    "svm",
    "transport",
]


def _extent(base: int, size: float, power: float = 1.0, least: int = 2) -> int:
    return max(least, round(base * validation.positive("size", size) ** power))


def _incidence(tails: HostArray, heads: HostArray, nodes: int) -> sp.csr_array:
    """A column for each arc: +1 where it leaves a node, and −1 where it arrives."""
    ends, arcs = np.column_stack([tails, heads]).ravel(), len(tails)
    signs, starts = np.tile([1.0, -1.0], arcs), np.arange(0, 2 * arcs + 1, 2)
    return sp.csc_array((signs, ends, starts), shape=(nodes, arcs)).tocsr()


def _grid(*sides: int) -> sp.csr_array:
    """The incidence matrix of a grid with arcs both ways."""
    nodes = np.arange(np.prod(sides)).reshape(sides)
    axes = range(len(sides))
    low = np.concatenate([np.delete(nodes, -1, axis).ravel() for axis in axes])
    high = np.concatenate([np.delete(nodes, 0, axis).ravel() for axis in axes])
    return _incidence(np.concatenate([low, high]), np.concatenate([high, low]), nodes.size)


def _scatter(rng: np.random.Generator, values: HostArray, columns: int) -> sp.csr_array:
    """Each row of `values`, at random columns."""
    rows, per_row = values.shape
    index = np.int32 if values.size < 2**31 else np.int64
    where = rng.integers(columns, size=values.size, dtype=index)
    starts = np.arange(0, values.size + 1, per_row, dtype=index)
    A = sp.csr_array((values.ravel(), where, starts), shape=(rows, columns))
    A.sum_duplicates()
    return A


def _flow(A: sp.csr_array, rng: np.random.Generator) -> LinearProgram:
    costs, capacities = rng.uniform(1, 10, A.shape[1]), rng.uniform(1, 5, A.shape[1])
    supplies = A @ (capacities * rng.random(A.shape[1]))
    return LinearProgram(costs, A, supplies, supplies, 0, capacities)


def flow2d(size: float = 1, seed: int = 0) -> LinearProgram:
    """Min-cost flow on a 300² grid, with the supplies of a random feasible flow."""
    return _flow(_grid(*[_extent(300, size, 1 / 2)] * 2), np.random.default_rng(seed))


def flow3d(size: float = 1, seed: int = 0) -> LinearProgram:
    """The same on a 40³ grid."""
    return _flow(_grid(*[_extent(40, size, 1 / 3)] * 3), np.random.default_rng(seed))


def transport(size: float = 1, seed: int = 0) -> LinearProgram:
    """Optimal transport between 600 and 600 points of the unit square, with random masses."""
    rng, n = np.random.default_rng(seed), _extent(600, size, 1 / 2)
    sources, sinks = rng.random((2, n, 2))
    costs = np.square(sources[:, None] - sinks).sum(axis=2).ravel()
    masses = rng.random((2, n))
    masses = (masses / masses.sum(axis=1, keepdims=True)).ravel()
    ones, identity = np.ones((1, n)), sp.eye_array(n)
    A = sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)], "csr")
    return LinearProgram(costs, A, masses, masses)


def cover(size: float = 1, seed: int = 0) -> LinearProgram:
    """Ax ≥ 1, with 30,000 rows of 10 positive entries over 60,000 columns."""
    rng, m = np.random.default_rng(seed), _extent(30_000, size)
    A = _scatter(rng, rng.uniform(0.5, 1.5, (m, 10)), 2 * m)
    return LinearProgram(rng.uniform(1, 10, 2 * m), A, 1, None)


def svm(size: float = 1, seed: int = 0) -> LinearProgram:
    """An L1 support vector machine: 16,000 noisy samples, each with 20 of 4,000 features."""
    rng, features = np.random.default_rng(seed), _extent(4_000, size)
    samples = 4 * features
    X = _scatter(rng, rng.standard_normal((samples, 20)), features)
    labels = np.sign(X @ rng.standard_normal(features) + rng.standard_normal(samples))
    signed = sp.diags_array(labels) @ X
    A = sp.hstack([signed, -signed, sp.eye_array(samples)], "csr")
    return LinearProgram(np.ones(A.shape[1]), A, 1, None)


def multi(size: float = 1, seed: int = 0) -> LinearProgram:
    """20 commodities that share the capacities of a 30² grid."""
    rng, commodities = np.random.default_rng(seed), 20
    network = _grid(*[_extent(30, size, 1 / 2)] * 2)
    arcs = network.shape[1]
    flows = rng.random((commodities, arcs)) * (rng.random((commodities, arcs)) < 0.3)
    supplies = (network @ flows.T).T.ravel()
    capacities = flows.sum(axis=0) * rng.uniform(1, 1.2, arcs) + 0.1
    balance = sp.kron(sp.eye_array(commodities), network)
    A = sp.vstack([balance, sp.hstack([sp.eye_array(arcs)] * commodities)], "csr")
    lower, upper = np.append(supplies, np.full(arcs, -np.inf)), np.append(supplies, capacities)
    return LinearProgram(rng.uniform(1, 10, commodities * arcs), A, lower, upper)


def game(size: float = 1, seed: int = 0) -> LinearProgram:
    """The column player's LP of an 800 × 800 Gaussian matrix game, with a dense matrix."""
    n = _extent(800, size, 1 / 2)
    payoffs = np.random.default_rng(seed).standard_normal((n, n))
    A = np.block([[payoffs, -np.ones((n, 1))], [np.ones(n), 0]])
    last = np.eye(1, n + 1, n)[0]
    return LinearProgram(last, A, np.where(last, 1, -np.inf), last, np.where(last, -np.inf, 0))


def regression(size: float = 1, seed: int = 0) -> LinearProgram:
    """Least absolute deviations over 20,000 samples: 20 dense, free columns."""
    rng, samples = np.random.default_rng(seed), _extent(20_000, size, least=30)
    X = rng.standard_normal((samples, 20))
    targets = X @ rng.standard_normal(20) + rng.standard_t(2, samples)
    A = sp.hstack([sp.csr_array(X), sp.eye_array(samples), -sp.eye_array(samples)], "csr")
    slack = np.arange(A.shape[1]) >= 20
    return LinearProgram(slack, A, targets, targets, np.where(slack, 0, -np.inf))


def staircase(size: float = 1, seed: int = 0) -> LinearProgram:
    """Production and stock of 40 goods on 10 machines, over 1,500 periods."""
    rng, periods, goods, machines = np.random.default_rng(seed), _extent(1_500, size), 40, 10
    usage = _scatter(rng, rng.uniform(0.5, 1.5, (goods, 3)), machines).T
    season = 1 + 0.5 * np.cos(np.arange(periods) * 2 * np.pi / 52)
    demand = season[:, None] * rng.uniform(0.5, 1.5, (periods, goods))
    # Enough capacity to make, from the start, the highest average demand so far.
    pace = (demand.cumsum(axis=0) / np.arange(1, periods + 1)[:, None])[min(26, periods) - 1 :]
    capacity = np.tile(1.15 * usage @ pace.max(axis=0), (periods, 1))
    capacity[:26] = np.maximum(capacity[:26], (usage @ demand[:26].T).T)
    stock = sp.kron(sp.eye_array(periods, k=-1) - sp.eye_array(periods), sp.eye_array(goods))
    load = sp.kron(sp.eye_array(periods), usage)
    A = sp.block_array([[sp.eye_array(periods * goods), stock], [load, None]], format="csr")
    making, holding = rng.uniform(1, 3, demand.size), rng.uniform(0.02, 0.2, goods)
    costs = np.append(making, np.tile(holding, periods))
    lower = np.append(demand, np.full(capacity.size, -np.inf))
    return LinearProgram(costs, A, lower, np.append(demand, capacity))


def powerlaw(size: float = 1, seed: int = 0) -> LinearProgram:
    """Min-cost flow on 30,000 nodes whose degrees follow a power law."""
    rng, nodes = np.random.default_rng(seed), _extent(30_000, size)
    weights = np.arange(1, nodes + 1) ** -0.8
    hubs = rng.choice(nodes, 3 * nodes, p=weights / weights.sum())
    others = (hubs + rng.integers(1, nodes, len(hubs))) % nodes
    return _flow(_incidence(np.append(hubs, others), np.append(others, hubs), nodes), rng)


def portfolio(size: float = 1, seed: int = 0) -> QuadraticProgram:
    """Long-only weights of 20,000 assets, under a risk model of 100 factors.

    The last columns are the exposures to the factors, which keeps Q diagonal.
    """
    rng, assets, factors = np.random.default_rng(seed), _extent(20_000, size), 100
    normal = rng.standard_normal
    loadings = sp.random_array((factors, assets), density=0.5, rng=rng, data_sampler=normal)
    A = sp.block_array([[loadings, -sp.eye_array(factors)], [np.ones((1, assets)), None]])
    risks = np.append(rng.random(assets) * factors**0.5, np.ones(factors))
    returns = np.append(rng.standard_normal(assets), np.zeros(factors))
    totals, lower = np.append(np.zeros(factors), 1), np.repeat([0, -np.inf], [assets, factors])
    return QuadraticProgram(2 * risks, -returns, A.tocsr(), totals, totals, lower)


def lasso(size: float = 1, seed: int = 0) -> QuadraticProgram:
    """½‖Xw − b‖² + λ‖w‖₁ over 20,000 samples, each with 25 of 2,000 features.

    The columns are w's positive parts, its negative parts, and the residuals.
    """
    rng, features = np.random.default_rng(seed), _extent(2_000, size)
    samples = 10 * features
    X = _scatter(rng, rng.standard_normal((samples, 25)), features)
    truth = rng.standard_normal(features) * (rng.random(features) < 0.5)
    b, counts = X @ truth + rng.standard_normal(samples), [2 * features, samples]
    A = sp.hstack([X, -X, -sp.eye_array(samples)], "csr")
    c, lower = np.repeat([np.abs(X.T @ b).max() / 10, 0], counts), np.repeat([0, -np.inf], counts)
    return QuadraticProgram(np.repeat([0, 1], counts), c, A, b, b, lower)


def mpc(size: float = 1, seed: int = 0) -> QuadraticProgram:
    """Model-predictive control: 40 states follow a wave over 420 periods, by 20 bounded inputs."""
    rng, periods, states, inputs = np.random.default_rng(seed), _extent(420, size), 40, 20
    drift = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    drift *= 0.98 / np.abs(np.linalg.eigvals(drift)).max()
    push, each = rng.standard_normal((states, inputs)), sp.eye_array(periods)
    dynamics = sp.kron(sp.eye_array(periods, k=-1), drift) - sp.eye_array(periods * states)
    A = sp.hstack([dynamics, sp.kron(each, push)], "csr")
    weights, counts = np.tile(rng.uniform(0.1, 10, states), periods), [A.shape[0], periods * inputs]
    wave = 3 * np.sin(np.arange(periods)[:, None] / 10 + rng.uniform(0, 6, states)).ravel()
    Q, c = np.append(weights, np.full(counts[1], 0.1)), np.append(-weights * wave, [0] * counts[1])
    reach = np.repeat([2.5, 0.1], counts)
    return QuadraticProgram(Q, c, A, 0, 0, -reach, reach)
