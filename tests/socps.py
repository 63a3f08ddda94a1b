"""Seeded cone programs with a planted optimum or ray, in any units."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs
from benchmarks.harness.judge import turning

PLACES = "inside", "boundary", "tip"
KINKS = "idle boundary", "idle tip", "tip with a boundary multiplier"


def some_cones(rng, most=6):
    sizes = rng.choice([1, 2, 3, 3, 3, 4, 5, 7, 12, 30], rng.integers(1, most + 1)).tolist()
    return [
        (gs.Rotated if size > 1 and rng.random() < 0.35 else gs.SecondOrder)(size) for size in sizes
    ]


def pair(rng, size, place):
    """A slack and a multiplier of a plain cone, whose product is zero."""
    tail, (a, b) = rng.standard_normal(size - 1), rng.uniform(0.3, 2, 2)
    tail /= np.linalg.norm(tail) or 1
    edge, opposite, inner = np.append(1, tail), np.append(1, -tail), np.append(1.5, tail)
    if size == 1:
        edge = 0 * edge
    s = {"inside": inner, "boundary": edge, "idle boundary": edge}.get(place, 0 * edge)
    z = {"tip": inner, "boundary": opposite, KINKS[2]: opposite}.get(place, 0 * edge)
    return a * s, b * z


class Planted:
    """Random matrices and cones, around complementary slacks and multipliers."""

    def __init__(self, seed, places=PLACES, most=6):
        self.rng = rng = np.random.default_rng(seed)
        self.cones = some_cones(rng, most)
        pairs = [pair(rng, cone.size, rng.choice(places)) for cone in self.cones]
        self.s, self.z = (turning(self) @ np.concatenate(part) for part in zip(*pairs, strict=True))
        k = len(self.s)
        self.n, self.m = n, m = int(rng.integers(2, k + 12)), int(rng.integers(0, 8))
        density = rng.choice([0.15, 0.5, 1.0])
        shapes = (m, n), (k, n)
        self.A, self.G = (rng.standard_normal(s) * (rng.random(s) < density) for s in shapes)
        if k <= n and rng.random() < 0.3:
            self.G = np.eye(k, n)
        self.x = rng.standard_normal(n)

    def sides(self, activity):
        """Bounds around it, and multipliers that suit those."""
        rng, size = self.rng, len(activity)
        odds = {"free": 0.3, "lower": 0.2, "upper": 0.2, "idle": 0.25, "fixed": 0.05}
        kinds = rng.choice(list(odds), size, p=list(odds.values()))
        gaps = np.where(rng.random((2, size)) < 0.5, np.inf, rng.uniform(0.5, 3, (2, size)))
        gaps[:, kinds == "free"], gaps[:, kinds == "fixed"] = np.inf, 0
        gaps[0, kinds == "lower"] = gaps[1, kinds == "upper"] = 0
        signs = 1.0 * (gaps[0] == 0) - (kinds == "upper")
        return activity - gaps[0], activity + gaps[1], signs * rng.uniform(0.3, 2, size)

    def program(self, c, rows, columns, h, Q=None):
        given = c, self.A, *rows, *columns
        lp = gs.LinearProgram(*given) if Q is None else gs.QuadraticProgram(Q, *given)
        return gs.ConeProgram(lp, self.G, h, self.cones)


def feasible(seed, quadratic=False, places=PLACES + KINKS, most=6):
    """With its optimal value."""
    p = Planted(seed, places, most)
    (*rows, y), (*columns, reduced) = p.sides(p.A @ p.x), p.sides(p.x)
    root = p.rng.standard_normal((p.n, p.n if quadratic == "definite" else 3))
    Q = root @ root.T / p.n + np.eye(p.n) * (quadratic == "definite") if quadratic else None
    Qx = Q @ p.x if quadratic else 0
    c = reduced + p.A.T @ y + p.G.T @ p.z - Qx
    return p.program(c, rows, columns, p.s - p.G @ p.x, Q), (c + Qx / 2) @ p.x


def infeasible(seed, gap=1.0):
    """Its ray gains about `gap` times its size."""
    p = Planted(seed, ("boundary", "tip", "inside"))
    if not p.z.any():
        return infeasible(seed + 10**6, gap)
    (*_, y), (*columns, reduced) = (sides := p.sides(p.A @ p.x)), p.sides(p.x)
    p.G = p.G - np.outer(p.z, reduced + p.A.T @ y + p.G.T @ p.z) / (p.z @ p.z)
    p.G[abs(p.G) < 1e-14] = 0
    h = p.s - p.G @ p.x - gap * p.z / np.linalg.norm(p.z)
    inner = turning(p) @ np.concatenate([pair(p.rng, cone.size, "tip")[1] for cone in p.cones])
    c = p.G.T @ inner
    return p.program(c, sides[:2], columns, h)


def unbounded(seed, gap=1.0):
    p = Planted(seed, ("boundary", "tip", "inside"))
    d = p.rng.standard_normal(p.n)
    p.G = p.G + np.outer(p.s - p.G @ d, d) / (d @ d)
    p.G[abs(p.G) < 1e-14] = 0
    inner = turning(p) @ np.concatenate([pair(p.rng, cone.size, "inside")[0] for cone in p.cones])
    bounds = []
    for activity, move in ((p.A @ p.x, p.A @ d), (p.x, d)):
        lower, upper, _ = p.sides(activity)
        bounds.append((np.where(move < 0, -np.inf, lower), np.where(move > 0, np.inf, upper)))
    c = p.G.T @ p.z - gap * d / np.linalg.norm(d)
    return p.program(c, *bounds, inner - p.G @ p.x)


def in_units(socp, seed, decades):
    """The same program in random units; and the factors of x, of y and z, and of the objective."""
    rng = np.random.default_rng(seed)

    def units(size=None):
        return 10.0 ** rng.uniform(-decades, decades, size)

    (m, n), of_cones, objective = socp.shape, [], units()
    for cone in socp.cones:
        for _ in range(cone.count):
            own, boost = np.full(cone.size, units()), units() ** 0.5
            own[:2] *= [boost, 1 / boost] if isinstance(cone, gs.Rotated) else 1
            of_cones.append(own)
    columns, rows, of_cones = units(n), units(m), np.concatenate(of_cones)
    R, S, C = map(sp.diags_array, (rows, of_cones, 1 / columns))
    changes = {"A": R @ socp.A @ C, "G": S @ socp.G @ C, "h": of_cones * socp.h}
    changes |= {name: rows * getattr(socp, name) for name in ("row_lower", "row_upper")}
    changes |= {name: columns * getattr(socp, name) for name in ("lower", "upper")}
    changes |= {"Q": objective * (C @ socp.Q @ C)} if hasattr(socp, "Q") else {}
    changes |= {"c": objective * socp.c / columns, "offset": objective * socp.offset}
    return socp.replace(**changes), columns, objective / np.append(rows, of_cones), objective
