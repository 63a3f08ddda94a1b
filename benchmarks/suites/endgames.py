"""Poker endgames as operators, to 0.1% of the pot, beside discounted CFR."""

import gpusaddle as gs

from ..harness.process import isolated
from ..harness.tables import by_solver, duration
from ..peers.cfr import cfr
from ..problems.endgames import builders

LIMIT, SHARE = 60.0, 1e-3


def _ours(started, game, A, goal, limit):
    before = A.products
    started()
    result = gs.solve(game, exploitability=goal, time_limit=limit)
    return {
        "solved": result.status == "optimal",
        "seconds": result.seconds,
        "products": A.products - before,
    }


def _dcfr(started, game, A, goal, limit):
    started()
    return cfr(game, A, goal, limit, predictive=False)


def rows(options):
    for name, build in options.problems(builders(options.data)).items():
        game, A, pot = build()
        facts = {"problem": "{}, {:,} × {:,}".format(name, *game.shape), "limit": options.limit}
        for solver, run in {"gpusaddle": _ours, "DCFR": _dcfr}.items():
            found = isolated(run, game, A, SHARE * pot, options.limit, limit=2 * options.limit)
            yield facts | {"solver": solver} | found


def table(rows):
    def cell(row):
        return duration(row) + (f" ({row['products']:,})" if row.get("solved") else "")

    return by_solver(rows, "Endgame; seconds (products)", cell)
