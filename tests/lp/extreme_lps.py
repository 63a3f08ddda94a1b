"""Tiny LPs with entries down to subnormal numbers and bounds up to 1e15, beside exact arithmetic.

Run as a program, it solves those of the seeds from its first argument up to its second, and prints
each fault. A hang or a crash then spares the tests' own process.
"""

import itertools
import sys
import warnings
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

WAYS = [*itertools.product(("auto", "barrier", "simplex", "split"), (True, False)), ("batch", True)]
TINY = 1e-19  # below this an entry may count as it is, or as zero
VOID = 1e-80  # and so may a whole row below this
LIMIT = 1.0  # seconds for a solve


def draw(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 5), rng.integers(1, 6)
    A = rng.integers(-3, 4, (m, n)) * rng.choice([1, 1, 0.3], (m, n))
    x, c = rng.integers(-3, 4, n), rng.integers(-3, 4, n) * rng.choice([1, 0.4])
    if rng.random() < 0.5:  # so that a whole face is optimal
        c = A[0] * rng.choice([-1, 1]) * 1.6 / 3 + c * (rng.random(n) < 0.3)
    exponents = np.where(rng.random((m, n)) < 0.4, 300, 20), 323.6
    tiny = rng.choice([-1, 1], (m, n)) * 10 ** -rng.uniform(*exponents)
    A = np.where(rng.random((m, n)) < rng.choice([0, 0.2, 0.5]), tiny, A)

    def bounds(point, far):
        room = rng.choice([0, 1, 2, far, far], (2, len(point)))
        return np.where(room == far, [[-far], [far]], point + [[-1], [1]] * room)

    far = rng.choice([np.inf, 10.0 ** rng.integers(6, 16), 1e15])
    rows = bounds(A @ x + rng.integers(-1, 2, m) * (rng.random() < 0.3), rng.choice([np.inf, far]))
    return gs.LinearProgram(c, rng.choice([np.array, sp.csr_array])(A), *rows, *bounds(x, far))


def exact(c, A, lower, upper):
    """min cᵀx with bounds on (x, Ax), by the dual simplex method in rationals, with Bland's rule.

    An infinite bound is one beyond all that the data can lead to.
    """
    (m, n), beyond = A.shape, Fraction(10) ** 3000
    low = [Fraction(v) if np.isfinite(v) else -beyond for v in lower]
    high = [Fraction(v) if np.isfinite(v) else beyond for v in upper]
    rows = [[*map(Fraction, row)] for row in (*A, c)]  # the basic variables in terms of the others
    basic, others = list(range(n, n + m)), list(range(n))
    values = [low[j] if c[j] >= 0 else high[j] for j in others]
    while True:
        *levels, objective = (sum(a * v for a, v in zip(r, values, strict=True)) for r in rows)
        wrong = [i for i in range(m) if not low[basic[i]] <= levels[i] <= high[basic[i]]]
        if not wrong:
            return ("unbounded", None) if objective < -(10**1500) else ("optimal", objective)
        i = min(wrong, key=basic.__getitem__)
        sign, goal = (1, low[basic[i]]) if levels[i] < low[basic[i]] else (-1, high[basic[i]])
        helping = [
            k for k, j in enumerate(others)
            if rows[i][k] and values[k] != (high[j] if sign * rows[i][k] > 0 else low[j])
        ]  # fmt: skip
        if not helping:
            return "infeasible", None
        k = min(helping, key=lambda k: (abs(rows[m][k] / rows[i][k]), others[k]))
        pivot = [(1 if j == k else -a) / rows[i][k] for j, a in enumerate(rows[i])]
        rows = [[(j != k) * a + r[k] * pivot[j] for j, a in enumerate(r)] for r in rows]
        rows[i], values[k], basic[i], others[k] = pivot, goal, others[k], basic[i]


def as_meant(values):
    """The short decimals and thirds that the data came from, without the tiny entries."""
    return np.frompyfunc(lambda v: Fraction(v).limit_denominator(1000), 1, 1)(values)


def truths(lp):
    """Of the LP as it is, and as it was meant; each also with rows that differ by rounding, and
    without any of the rows whose entries are all beyond the reach of units."""
    A = sp.csr_array(lp.A).toarray()
    forms = [(lp.c, A), (as_meant(lp.c), as_meant(A))]
    forms.append((as_meant(lp.c), np.where(abs(A) < TINY, A, as_meant(A))))
    sizes = abs(A).sum(axis=1)
    drops = itertools.product(*([0, np.inf] if 0 < size < VOID else [0] for size in sizes))
    for drop, (c, entries), width in itertools.product(drops, forms, (0, 1e-13, -1e-13)):
        lower, upper = (
            np.append(
                own, side + sign * (drop + width * np.nan_to_num(sizes + abs(side), posinf=0))
            )
            for own, side, sign in ((lp.lower, lp.row_lower, -1), (lp.upper, lp.row_upper, 1))
        )
        if (lower <= upper).all():
            yield exact(c, entries, lower, upper)


def solved(lp, method, presolve):
    if method == "batch":
        return gs.solve(gs.Batch(lp, c=[lp.c]), time_limit=LIMIT)[0]
    return gs.solve(lp, method, presolve=presolve, time_limit=LIMIT, max_steps=20_000)


def faults(seed, tally):
    lp = draw(seed)
    known = [*itertools.islice(truths(lp), 1)]
    for way in WAYS:
        try:
            result = solved(lp, *way)
        except Exception as error:
            yield f"{seed} {way}: {error!r}"
            continue
        tally.append(result.status.conclusive)
        if not result.status.conclusive or agrees(result, known):
            continue
        if not agrees(result, known := list(truths(lp))):
            yield f"{seed} {way}: {result.status} at {result.objective!r}, but {shown(known)}"


def agrees(result, known):
    if result.status != "optimal":
        return any(status == result.status for status, _ in known)
    found, values = Fraction(result.objective), [v for _, v in known if v is not None]
    if any(abs(found - value) <= (1 + abs(found)) / 10**6 for value in values):
        return True
    # Where rounding moves the optimum that far, the LP has no better answer than one in between.
    return bool(values) and min(values) < found < max(values) > min(values) + 1 + abs(found) / 10


def shown(known):
    return {
        status if value is None or abs(value) > 1e300 else float(value) for status, value in known
    }


if __name__ == "__main__":
    warnings.simplefilter("error")
    verdicts = []
    for seed in range(*map(int, sys.argv[1:])):
        for fault in faults(seed, verdicts):
            print(fault, flush=True)
    print(f"{sum(verdicts)} verdicts in {len(verdicts)} solves")
