"""Ranges against solving again on each side of their ends."""

import numpy as np
import pytest
from lps import draw, reference

import gpusaddle as gs

INF = np.inf


def test_a_slack_row_and_the_signs_of_a_maximisation():
    lp = gs.LinearProgram([1, 4], [[1, 2], [3, 1]], None, [6, 20], maximize=True)
    ranges = gs.ranging(lp, gs.solve(lp))
    assert ranges.rows.tolist() == [[0, 40], [3, INF]]
    assert ranges.costs.tolist() == [[-INF, 2], [2, INF]]


def generic(seed):
    """Without ties, so that leaving a range changes the answer."""
    rng, (m, n) = np.random.default_rng(seed), (4, 6)
    A, x = rng.standard_normal((m, n)), rng.random(n)
    below, above = rng.random((2, m)) * [1, 1, 1, 0] + [[INF, 0, 0, 0], [0, INF, 0, 0]]
    bounds = A @ x - below, A @ x + above, [-1, 0, 0, 0, 0, -INF], [2, 2, 2, 2, 2, INF]
    return gs.LinearProgram(rng.standard_normal(n), A, *bounds, maximize=bool(seed % 2))


def probes(ends, value):
    """Pairs of a value near an end, and whether it is inside."""
    for end, outwards in zip(ends, (-1, 1), strict=True):
        if np.isinf(end):
            yield value + 100 * outwards, True
        else:
            yield end - 1e-3 * (end - value), True
            yield end + outwards * 1e-2 * (1 + abs(end)), False


def follows(changed, predicted):
    status, optimum = reference(changed)
    return status == "optimal" and abs(optimum - predicted) < 1e-9 * (1 + abs(predicted))


@pytest.mark.parametrize("seed", range(12))
def test_each_range_ends_just_where_the_answer_changes(seed):
    lp = generic(seed)
    result = gs.solve(lp)
    ranges, activity = gs.ranging(lp, result), lp.A @ result.x
    for j, ends in enumerate(ranges.costs):
        for cost, inside in probes(ends, lp.c[j]):
            c = np.where(np.arange(len(lp.c)) == j, cost, lp.c)
            assert follows(lp.replace(c=c), c @ result.x) == inside
    for i, ends in enumerate(ranges.rows):
        sides = {"row_lower": lp.row_lower, "row_upper": lp.row_upper}
        bound = min((side[i] for side in sides.values()), key=lambda b: abs(b - activity[i]))
        for value, inside in probes(ends, bound):
            mine = np.arange(len(activity)) == i
            moved = {name: np.where(mine & (b == bound), value, b) for name, b in sides.items()}
            predicted = result.objective + result.y[i] * (value - bound)
            assert follows(lp.replace(**moved), predicted) == inside


@pytest.mark.parametrize("kind", ["degenerate", "rank-deficient", "badly scaled"])
def test_with_ties_the_vertex_still_holds_inside_each_cost_range(kind):
    for seed in range(6):
        lp = draw(seed, kind)
        result = gs.solve(lp)
        for j, (least, most) in enumerate(gs.ranging(lp, result).costs):
            assert least <= lp.c[j] <= most
            for cost in np.clip([least, most], lp.c[j] - 10, lp.c[j] + 10):
                c = np.where(np.arange(len(lp.c)) == j, cost, lp.c)
                assert reference(lp.replace(c=c))[1] == pytest.approx(
                    c @ result.x + lp.offset, abs=1e-6
                )


def test_ranging_says_what_it_lacks():
    lp = generic(0)
    with pytest.raises(gs.InputError, match="vertex=True"):
        gs.ranging(lp, gs.solve(lp, vertex=False))
    with pytest.raises(gs.InputError, match="it is step_limit"):
        gs.ranging(lp, gs.solve(lp, max_steps=1))
    with pytest.raises(gs.InputError, match="not optimal for this LP"):
        gs.ranging(lp.replace(c=-lp.c), gs.solve(lp))
