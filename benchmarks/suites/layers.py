"""A layer's forward and backward pass, exact and smoothed, beside Moreau and qpth."""

from functools import partial

import numpy as np

import gpusaddle as gs

from ..harness.process import best_time, isolated
from ..harness.tables import bold, duration, figure, grouped, lost, markdown
from ..peers.layers import EXACT, SMOOTHED
from ..problems.layers import programs, shortest_paths

LIMIT = 120.0
REPEATS = 5
AGREES = 1e-2  # of the largest gradient: the members' median difference, up to which a peer counts
SMOOTHING = 0.01


def dense(count):
    Q, c, G, h = programs(count)
    problem = gs.QuadraticProgram(Q[0], c[0], G[0], None, h[0], None)
    return problem, {"Q": Q, "c": c, "A": G, "row_upper": h}


def paths(count, curved):
    lp = shortest_paths(10)
    qp = gs.QuadraticProgram(np.ones(len(lp.c)), lp.c, lp.A, lp.row_lower, lp.row_upper)
    return qp if curved else lp, {"c": np.random.default_rng(0).uniform(1, 2, (count, len(lp.c)))}


CONTESTS = {
    "500 dense QPs, exact": (partial(dense, 500), 0.0),
    "32 dense QPs, exact": (partial(dense, 32), 0.0),
    "200 regularised paths, exact": (partial(paths, 200, True), 0.0),
    "500 dense QPs, smoothed": (partial(dense, 500), SMOOTHING),
    "200 paths, smoothed": (partial(paths, 200, False), SMOOTHING),
}


def _measure(started, make, problem, learnt, smoothing):
    import torch

    layer = make(problem, len(learnt["c"]), smoothing)
    seed = torch.tensor(np.random.default_rng(1).standard_normal(learnt["c"].shape))

    def both_passes():
        tensors = {name: torch.from_numpy(v).requires_grad_() for name, v in learnt.items()}
        layer(**tensors).backward(seed)
        return tensors["c"].grad.numpy()

    started()
    return {"answer": both_passes(), "seconds": best_time(both_passes, REPEATS)}


def _beside_the_solve(started, problem, learnt, smoothing):
    """Without the layer, the way to the central path counts as a part of the backward pass."""
    started()
    result = gs.solve(batch := gs.Batch(problem, **learnt))
    solve = best_time(lambda: gs.solve(batch), REPEATS)
    seed = learnt["c"]
    backward = best_time(lambda: gs.derivative(batch, result, smoothing).backward(seed), REPEATS)
    return {"solve": solve, "backward": backward}


def rows(options):
    for name, (make, smoothing) in options.problems(CONTESTS).items():
        given, answers = (*make(), smoothing), []
        for title, layer in (SMOOTHED if smoothing else EXACT).items():
            run = isolated(_measure, layer, *given, limit=options.limit)
            if "answer" in run:
                answers.append(run.pop("answer"))
                differences = abs(answers[-1] - answers[0]).max(axis=1)
                run["error"] = float(np.median(differences) / abs(answers[0]).max())
                run["solved"] = (
                    bool(smoothing) or run["error"] <= AGREES
                )  # each smooths in its own way
            if title == "gpusaddle" and smoothing:
                run |= isolated(_beside_the_solve, *given, limit=options.limit)
            yield {"problem": name, "solver": title, "limit": options.limit} | run


def table(rows):
    lines = []
    for problem, own in grouped(rows, "problem").items():
        cells, ours = {row["solver"]: duration(row, 1e-3) for row in own}, own[0]
        cells["gpusaddle"] = bold(cells["gpusaddle"], lost(own))
        share = figure(ours["backward"] / ours["solve"]) if "solve" in ours else ""
        lines.append([problem, *(cells.get(solver, "") for solver in EXACT), share])
    return markdown(["Problems; milliseconds", *EXACT, "`derivative` over `solve`"], lines)
