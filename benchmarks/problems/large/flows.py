"""Traffic, assignment, location and transport."""

import io
import re

import numpy as np

from .model import Model


def traffic(net, trips, origins):
    """System-optimal assignment: a commodity for each origin, and BPR costs in eight pieces."""
    lines = [line.split()[:7] for line in net.split("<END OF METADATA>")[1].splitlines()]
    links = np.array([line for line in lines if line and line[0].isdigit()], float)
    (tail, head), (capacity, _, time, b, power) = links[:, :2].T.astype(int) - 1, links[:, 2:].T
    supplies = []
    for part in trips.split("Origin")[1:]:
        supply = np.zeros(max(tail.max(), head.max()) + 1)
        for to, amount in re.findall(r"(\d+)\s*:\s*([\d.eE+-]+)", part):
            supply[int(to) - 1] -= float(amount)
        supply[int(part.split()[0]) - 1] -= supply.sum()
        supplies += [supply] * bool(supply.any())
    supplies = np.array(supplies[:origins])
    loads = np.array([0, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4])[:, None]
    slopes = np.diff(time * loads * (1 + b * loads**power), axis=0) / np.diff(loads, axis=0)
    widths = np.diff(loads, axis=0) * capacity
    widths[-1] = np.inf
    model = Model()
    flow, pieces = (
        model.columns((len(supplies), len(tail))),
        model.columns(widths.shape, slopes, 0, widths),
    )
    balance, total = model.rows(supplies.shape, supplies, supplies), model.rows(len(tail), 0, 0)
    model.put(balance[:, tail], flow)
    model.put(balance[:, head], flow, -1)
    model.put(total, flow)
    model.put(total, pieces, -1)
    return model.finished()


def assignment(text, size):
    """Adams and Johnson's relaxation of a quadratic assignment problem's first `size` sites."""
    n, *numbers = map(int, text.split())
    F, D = np.reshape(numbers[: 2 * n * n], (2, n, n))[:, :size, :size]
    n, model = len(F), Model()
    x = model.columns((n, n), np.outer(F.diagonal(), D.diagonal()))
    model.put(model.rows((n, 1), 1, 1), x)
    model.put(model.rows(n, 1, 1), x)
    i, j, k, m = np.indices((n,) * 4, "i4").reshape(4, -1)
    i, j, k, m = (v[(i < k) & (j != m)] for v in (i, j, k, m))
    y = model.columns(len(i), F[i, k] * D[j, m] + F[k, i] * D[m, j])
    by_site, by_place = (model.rows((n, n, n - 1), 0, 0) for _ in range(2))
    model.put(by_site, x[:, :, None], -1)
    model.put(by_place, x[:, :, None], -1)
    model.put(by_site[i, j, k - 1], y)
    model.put(by_site[k, m, i], y)
    model.put(by_place[i, j, m - (m > j)], y)
    model.put(by_place[k, m, j - (j > m)], y)
    return model.finished()


def median(text, size, medians=10):
    """The p-median relaxation on a TSPLIB file's first `size` points."""
    lines = text.split("NODE_COORD_SECTION")[1].replace("EOF", "").split()
    points = np.array(lines, float).reshape(-1, 3)[:size, 1:]
    n, model = len(points), Model()
    serves = model.columns((n, n), np.floor(np.linalg.norm(points[:, None] - points, axis=2)))
    opened, only_if = model.columns(n, 0, 0, 1), model.rows((n, n), upper=0)
    model.put(only_if, serves)
    model.put(only_if, opened, -1)
    model.put(model.rows((n, 1), 1, 1), serves)
    model.put(model.rows(1, medians, medians), opened)
    return model.finished()


def images(first, second, side):
    """Optimal transport between two images, for the squared distance."""
    a, b = (np.loadtxt(io.StringIO(text), delimiter=",")[:side, :side] for text in (first, second))
    pixels, model = np.indices(a.shape).reshape(2, -1).T, Model()
    plan = model.columns((a.size, a.size), ((pixels[:, None] - pixels) ** 2).sum(2))
    a, b = a.reshape(-1, 1), b.ravel() * a.sum() / b.sum()
    model.put(model.rows(a.shape, a, a), plan)
    model.put(model.rows(b.shape, b, b), plan)
    return model.finished()
