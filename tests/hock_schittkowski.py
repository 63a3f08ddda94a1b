"""Problems from Hock and Schittkowski's collection (1981), with the published starts and optima."""

from math import inf, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy import exp, log, sin


class Case(NamedTuple):
    f: object
    x0: tuple
    optimum: float
    equal: object = None  # = 0
    positive: object = None  # ≥ 0
    bounds: object = None


def rosenbrock(a, b):
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


CASES = {
    1: Case(rosenbrock, (-2, 1), 0, bounds=[(None, None), (-1.5, None)]),
    3: Case(lambda a, b: b + 1e-5 * (b - a) ** 2, (10, 1), 0, bounds=[(None, None), (0, None)]),
    4: Case(lambda a, b: (a + 1) ** 3 / 3 + b, (1.125, 0.125), 8 / 3, bounds=[(1, inf), (0, inf)]),
    5: Case(
        lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
        (0, 0), -sqrt(3) / 2 - pi / 3, bounds=[(-1.5, 4), (-3, 3)],
    ),
    6: Case(lambda a, b: (1 - a) ** 2, (-1.2, 1), 0, lambda a, b: 10 * (b - a * a)),
    7: Case(
        lambda a, b: log(1 + a * a) - b, (2, 2), -sqrt(3), lambda a, b: (1 + a * a) ** 2 + b * b - 4
    ),
    10: Case(
        lambda a, b: a - b, (-10, 10), -1, None, lambda a, b: -3 * a * a + 2 * a * b - b * b + 1
    ),
    11: Case(
        lambda a, b: (a - 5) ** 2 + b * b - 25, (4.9, 0.1), -8.498464223,
        None, lambda a, b: b - a * a
    ),
    12: Case(
        lambda a, b: a * a / 2 + b * b - a * b - 7 * a - 7 * b,
        (0, 0), -30, None, lambda a, b: 25 - 4 * a * a - b * b,
    ),
    14: Case(
        lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, (2, 2), 9 - 2.875 * sqrt(7),
        lambda a, b: a - 2 * b + 1, lambda a, b: 1 - a * a / 4 - b * b,
    ),
    18: Case(
        lambda a, b: 0.01 * a * a + b * b, (2, 2), 5,
        None, lambda a, b: [a * b - 25, a * a + b * b - 25], [(2, 50), (0, 50)],
    ),
    21: Case(
        lambda a, b: 0.01 * a * a + b * b - 100, (-1, -1), -99.96,
        None, lambda a, b: 10 * a - b - 10, [(2, 50), (-50, 50)],
    ),
    26: Case(
        lambda a, b, c: (a - b) ** 2 + (b - c) ** 4, (-2.6, 2, 2), 0,
        lambda a, b, c: (1 + b * b) * a + c**4 - 3,
    ),
    27: Case(
        lambda a, b, c: 0.01 * (a - 1) ** 2 + (b - a * a) ** 2, (2, 2, 2), 0.04,
        lambda a, b, c: a + c * c + 1,
    ),
    29: Case(
        lambda a, b, c: -a * b * c, (1, 1, 1), -16 * sqrt(2),
        None, lambda a, b, c: 48 - a * a - 2 * b * b - 4 * c * c,
    ),
    34: Case(
        lambda a, b, c: -a, (0, 1.05, 2.9), -log(log(10)),
        None, lambda a, b, c: [b - exp(a), c - exp(b)], [(0, 100), (0, 100), (0, 10)],
    ),
    35: Case(
        lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b * b + c * c,
        (0.5, 0.5, 0.5), 1 / 9, None, lambda a, b, c: 3 - a - b - 2 * c, [(0, None)] * 3,
    ),
    36: Case(
        lambda a, b, c: -a * b * c, (10, 10, 10), -3300,
        None, lambda a, b, c: 72 - a - 2 * b - 2 * c, [(0, 20), (0, 11), (0, 42)],
    ),
    39: Case(
        lambda a, b, c, d: -a, (2, 2, 2, 2), -1,
        lambda a, b, c, d: [b - a**3 - c * c, a * a - b - d * d],
    ),
    40: Case(
        lambda a, b, c, d: -a * b * c * d, (0.8,) * 4, -0.25,
        lambda a, b, c, d: [a**3 + b * b - 1, a * a * d - c, d * d - b],
    ),
    43: Case(
        lambda a, b, c, d: a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d,
        (0, 0, 0, 0), -44, None,
        lambda a, b, c, d: [
            8 - a * a - b * b - c * c - d * d - a + b - c + d,
            10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
            5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
        ],
    ),
    64: Case(
        lambda a, b, c: 5 * a + 5e4 / a + 20 * b + 7.2e4 / b + 10 * c + 1.44e5 / c,
        (1, 1, 1), 6299.842428,
        None, lambda a, b, c: 1 - 4 / a - 32 / b - 120 / c, [(1e-5, inf)] * 3,
    ),
    65: Case(
        lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
        (-5, 5, 0), 0.9535288567,
        None, lambda a, b, c: 48 - a * a - b * b - c * c, [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
    ),
    71: Case(
        lambda a, b, c, d: a * d * (a + b + c) + c, (1, 5, 5, 1), 17.0140173,
        lambda *x: np.dot(x, x) - 40, lambda *x: np.prod(x) - 25, [(1, 5)] * 4,
    ),
    78: Case(
        lambda *x: np.prod(x), (-2, 1.5, 2, -1, -1), -2.91970041,
        lambda a, b, c, d, e: [
            a * a + b * b + c * c + d * d + e * e - 10, b * c - 5 * d * e, a**3 + b**3 + 1,
        ],
    ),
    100: Case(
        lambda a, b, c, d, e, f, g: (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
        + 10 * e**6 + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g,
        (1, 2, 0, 4, 0, 1, 1), 680.6300573, None,
        lambda a, b, c, d, e, f, g: [
            127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
            282 - 7 * a - 3 * b - 10 * c * c - d + e,
            196 - 23 * a - b * b - 6 * f * f + 8 * g,
            -4 * a * a - b * b + 3 * a * b - 2 * c * c - 5 * f + 11 * g,
        ],
    ),
}  # fmt: skip


def arguments(case):
    kinds = {"eq": case.equal, "ineq": case.positive}
    constraints = [{"type": kind, "fun": lambda x, g=g: g(*x)} for kind, g in kinds.items() if g]
    return {
        "fun": lambda x: case.f(*x),
        "x0": case.x0,
        "bounds": case.bounds,
        "constraints": constraints,
    }
