"""Two-stage stochastic LPs, from SMPS files with random right-hand sides."""

import itertools
import math

import numpy as np

from .model import Model


def _blocks(stoch, row_of):
    """For each independent block, its outcomes: a probability, and values by row."""
    blocks, in_blocks = {}, "BLOCKS" in stoch
    for words in (line.split() for line in stoch.splitlines() if line.startswith(" ")):
        if words[0] == "BL":
            blocks.setdefault(words[1], []).append((float(words[-1]), values := {}))
        elif in_blocks:
            values[row_of[words[1]]] = float(words[2])
        else:
            outcome = float(words[-1]), {row_of[words[1]]: float(words[2])}
            blocks.setdefault(words[1], []).append(outcome)
    return list(blocks.values())


def _scenarios(blocks, most):
    """Each block's outcome in each scenario, and the scenarios' weights."""
    chances = [np.array([p for p, _ in block]) for block in blocks]
    if math.prod(map(len, chances)) <= most:
        picks = np.array(list(itertools.product(*(range(len(p)) for p in chances)))).T
        return picks, np.prod([p[k] for p, k in zip(chances, picks, strict=True)], axis=0)
    rng = np.random.default_rng(0)
    return [rng.choice(len(p), most, p=p / p.sum()) for p in chances], np.full(most, 1 / most)


def two_stage(core, time, stoch, scenarios):
    """The deterministic equivalent of the LP `core`.

    It has every scenario if there are no more than asked for, and otherwise a seeded sample.
    """
    column, row = [line.split()[:2] for line in time.splitlines() if line.startswith(" ")][1]
    n1, m1 = core.column_names.index(column), core.row_names.index(row)
    blocks = _blocks(stoch, {name: i - m1 for i, name in enumerate(core.row_names)})
    picks, weights = _scenarios(blocks, scenarios)
    count = len(weights)
    sides = [np.tile(v[m1:], (count, 1)) for v in (core.row_lower, core.row_upper)]
    for block, picked in zip(blocks, picks, strict=True):
        for k, (_, values) in enumerate(block):
            for (i, value), side in itertools.product((block[0][1] | values).items(), sides):
                if np.isfinite(side[0, i]):
                    side[picked == k, i] = value
    model, A, c, lower, upper = Model(), core.A.tocoo(), core.c, core.lower, core.upper
    x = model.columns(n1, c[:n1], lower[:n1], upper[:n1])
    y = model.columns((count, len(c) - n1), weights[:, None] * c[n1:], lower[n1:], upper[n1:])
    first = model.rows(m1, core.row_lower[:m1], core.row_upper[:m1])
    second, late = model.rows(sides[0].shape, *sides), A.row >= m1
    model.put(first[A.row[~late]], x[A.col[~late]], A.data[~late])
    both = np.hstack([np.tile(x, (count, 1)), y])
    model.put(second[:, A.row[late] - m1], both[:, A.col[late]], A.data[late])
    return model.finished()
